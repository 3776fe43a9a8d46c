"""Plain reduced Landweber steps, compiled. Importing this module loads Numba."""

import numba
import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.cache import cache_folder

# Every fast-math licence but those that assume finite numbers.
_FAST = {"contract", "reassoc", "arcp", "nsz"}


_inlined = numba.njit(fastmath=_FAST, error_model="numpy", inline="always")

REMEMBERED = 8
NOVELTY = 1e-11


@_inlined
def _solve(packed: Array, offset: int, work: Array, x: Array) -> bool:
    """Overwrite x with A⁻¹x by L D Lᵀ. A's upper triangle lies row by row in `packed[offset:]`."""
    # Unsigned indices spare Numba its tests for negative ones.
    size, entry, one = np.uint64(len(x)), np.uint64(offset), np.uint64(1)
    for i in range(size):
        for j in range(i, size):
            work[i, j] = packed[entry]
            entry += one
    for k in range(size):
        if not work[k, k] > 0:
            return False
        inverse = 1 / work[k, k]
        for i in range(k + one, size):
            factor = work[k, i] * inverse
            for j in range(i, size):
                work[i, j] -= factor * work[k, j]
            x[i] -= factor * x[k]
        work[k, k] = inverse
    for from_end in range(size):
        row = size - one - from_end
        total = x[row]
        for j in range(row + one, size):
            total -= work[row, j] * x[j]
        x[row] = total * work[row, row]
    return True


@_inlined
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@_inlined
def _add_multiple(target: Array, factor: float, vector: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * vector[i]


@_inlined
def _add_motion(matrices: Array, motion: Array, product: Array, seen: Array, images: Array, count: int) -> int:
    """Add `motion @ product` to `matrices`, using up `product`. Return the new `count`.

    Successive products lie in a space of few dimensions. `seen[:count]` is an orthonormal basis
    of it and `images` holds `motion` times each, so `motion`, which is too large for the
    processor's cache, is read only when a product leaves that space by more than `NOVELTY`.
    """
    threshold = NOVELTY**2 * _dot(product, product)
    rest = 0.0
    for _ in range(2):  # before a direction is added, a second pass makes it orthogonal
        for k in range(count):
            share = _dot(seen[k], product)
            _add_multiple(product, -share, seen[k])
            _add_multiple(matrices, share, images[k])
        rest = _dot(product, product)
        if rest <= threshold:
            return count
    length = np.sqrt(rest)
    for j in range(len(product)):
        seen[count, j] = product[j] / length
    for i in range(len(matrices)):
        images[count, i] = _dot(motion[i], seen[count])
    _add_multiple(matrices, length, images[count])
    return (count + 1) % REMEMBERED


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
    seen, images = np.empty((REMEMBERED, len(product))), np.empty((REMEMBERED, len(matrices)))
    unknowns, remembered = a[1:], 0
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
            squared += (_dot(data_gram[i], shift) - 2 * centre_slope[i]) * shift[i]
        if not target_squared < squared <= growth * previous:
            return step
        if step == count:
            break
        previous = squared
        for i in range(dual_size):
            z[i] = centre_dual_load[i] + _dot(data_coupling[i], shift)
        if not _solve(matrices, primal_size * (primal_size + 1) // 2, work, z):
            return step
        for i in range(primal_size):
            for j in range(dual_size):
                product[i * dual_size + j] = a[i] * z[j]
        _add_multiple(products, 1.0, product)
        remembered = _add_motion(matrices, motion, product, seen, images, remembered)
    return count + 1


# Numba fixes the cache's place when it wraps a function; the package's own folder may be read-only.
_users_choice = numba.config.CACHE_DIR
numba.config.CACHE_DIR = _users_choice or str(cache_folder("numba"))
take_steps = numba.njit(cache=True, fastmath=_FAST, error_model="numpy")(_take_steps)
numba.config.CACHE_DIR = _users_choice
