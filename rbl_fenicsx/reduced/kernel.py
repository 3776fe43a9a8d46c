"""Plain reduced Landweber steps, compiled. Importing this module loads Numba."""

import numba
import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.cache import cache_folder

# Every fast-math licence but those that assume finite numbers.
_FAST = {"contract", "reassoc", "arcp", "nsz"}


@numba.njit(fastmath=_FAST, error_model="numpy", inline="always")
def _solve(packed: Array, first: int, work: Array, x: Array) -> bool:
    """Overwrite x with A⁻¹x by L D Lᵀ. A's upper triangle lies row by row in `packed[first:]`."""
    size = len(x)
    for i in range(size):
        for j in range(i, size):
            work[i, j] = packed[first + j - i]
        first += size - i
    for k in range(size):
        if not work[k, k] > 0:
            return False
        inverse = 1 / work[k, k]
        for i in range(k + 1, size):
            factor = work[k, i] * inverse
            for j in range(i, size):
                work[i, j] -= factor * work[k, j]
            x[i] -= factor * x[k]
        work[k, k] = inverse
    for k in range(size - 1, -1, -1):
        total = x[k]
        for j in range(k + 1, size):
            total -= work[k, j] * x[j]
        x[k] = total * work[k, k]
    return True


def _take_steps(
    count: int,
    matrices: Array,
    products: Array,
    motion: Array,
    load: Array,
    centre: Array,
    centre_misfit_squared: float,
    centre_slope: Array,
    centre_dual_load: Array,
    data_gram: Array,
    data_coupling: Array,
    target_squared: float,
    growth: float,
) -> int:
    """Take `count` steps in place. Return the number of the first iterate that fails, or count + 1.

    An iterate fails if it meets the target, if its squared misfit is `growth` times that of the
    one before, or if a matrix is not positive definite. The arrays then hold that iterate.
    """
    primal_size, dual_size = len(centre), len(centre_dual_load)
    a, z, shift = np.ones(primal_size), np.empty(dual_size), np.empty(primal_size)
    product = np.empty(primal_size * dual_size)
    work = np.empty((max(primal_size, dual_size), max(primal_size, dual_size)))
    unknowns = a[1:]
    previous = np.inf
    for step in range(count + 1):
        for i in range(1, primal_size):
            a[i] = load[i] - matrices[i]
        if not _solve(matrices, primal_size, work, unknowns):
            return step
        for i in range(primal_size):
            shift[i] = a[i] - centre[i]
        squared = centre_misfit_squared
        for i in range(primal_size):
            total = -2 * centre_slope[i]
            for j in range(primal_size):
                total += data_gram[i, j] * shift[j]
            squared += total * shift[i]
        if not target_squared < squared <= growth * previous:
            return step
        if step == count:
            break
        previous = squared
        for i in range(dual_size):
            total = centre_dual_load[i]
            for j in range(primal_size):
                total += data_coupling[i, j] * shift[j]
            z[i] = total
        if not _solve(matrices, primal_size * (primal_size + 1) // 2, work, z):
            return step
        for i in range(primal_size):
            for j in range(dual_size):
                product[i * dual_size + j] = a[i] * z[j]
        for j in range(len(product)):
            products[j] += product[j]
        for i in range(len(matrices)):
            total = 0.0
            for j in range(len(product)):
                total += motion[i, j] * product[j]
            matrices[i] += total
    return count + 1


# Numba fixes the cache's place when it wraps a function; the package's own folder may be read-only.
_users_choice = numba.config.CACHE_DIR
numba.config.CACHE_DIR = _users_choice or str(cache_folder("numba"))
take_steps = numba.njit(cache=True, fastmath=_FAST, error_model="numpy")(_take_steps)
numba.config.CACHE_DIR = _users_choice
