"""pyEIT's methods on the KTC2023 data, on our mesh, with a point electrode at the middle of each real one."""

import time
from collections.abc import Iterator

import meshio
import numpy as np
from pyeit.eit.bp import BP
from pyeit.eit.greit import GREIT
from pyeit.eit.jac import JAC
from pyeit.eit.protocol import PyEITProtocol
from pyeit.mesh import PyEITMesh

from .measured import KTC, KTC_WATER, ktc_matrices, ktc_score

# The best scores on the training targets themselves, in a search over: p from 0 to 1 and λ in powers of ten;
# normalised readings or not; readings at driven electrodes or not; a peak of 1, 3 or 6; 1 to 5 Gauss–Newton steps.
# The linear methods were scored on all targets at levels 1, 3, 5 and 7, and the iteration on each at one of them.
# Its second step was its best, apart from the first, which is JAC.
LINEAR = {
    "JAC": (JAC, {"p": 0.5, "lamb": 1e-3}),
    "GREIT": (GREIT, {"p": 0.0, "lamb": 1e-7}),
    "BP": (BP, {}),
}
ITERATION = {"p": 0.5, "lamb": 1e-2}
PEAK = 3.0  # of ln σ; the score needs a conductivity, and these methods give a change, on a scale of their own


def tank() -> PyEITMesh:
    raw = meshio.read(KTC / "tank.msh", "gmsh")
    nodes, cells, lines = raw.points[:, :2], raw.get_cells_type("triangle"), raw.get_cells_type("line")
    clockwise = np.linalg.det(nodes[cells[:, 1:]] - nodes[cells[:, :1]]) < 0
    cells[clockwise] = cells[clockwise, ::-1]
    groups = raw.get_cell_data("gmsh:physical", "line")
    middles = [nodes[lines[groups == number]].mean(axis=(0, 1)) for number in range(1, 33)]
    *electrodes, centre = (int(np.linalg.norm(nodes - place, axis=1).argmin()) for place in [*middles, 0])
    return PyEITMesh(nodes, cells, np.ones(len(cells)), np.array(electrodes), centre)


def readings(target: int, level: int, driven: bool) -> tuple[PyEITProtocol, np.ndarray, np.ndarray]:
    """Return the protocol, the data and the reference, for unit currents and water of σ = 1.

    Without `driven`, readings at an electrode that carries current are left out, as is usual with point electrodes.
    pyEIT needs equally many under each injection, so a few others are then repeated.
    """
    given = ktc_matrices(target, level)
    injections, pairs = (np.array([m.argmax(axis=0), m.argmin(axis=0)]).T for m in (given.currents, given.pairs))
    kept = [np.flatnonzero(driven | ~np.isin(pairs, ends).any(axis=1)) for ends in injections]
    chosen = np.array([np.resize(some, max(map(len, kept))) for some in kept])
    scale = KTC_WATER / given.currents.max(axis=0)[:, None]
    data, reference = (np.take_along_axis(scale * v, chosen, axis=1).ravel() for v in (given.voltages, given.reference))
    return PyEITProtocol(injections, pairs[chosen], np.ones(chosen.size, dtype=bool)), data, reference


def _score(target: int, points: np.ndarray, change: np.ndarray) -> float:
    return ktc_score(target, points[:, :2], np.exp(PEAK * change / np.abs(change).max()))


def linear(name: str, level: int) -> tuple[list[float], float]:
    """Return the score of each target, and the seconds of the set-up that serves them all."""
    mesh, (method, settings), back_projects = tank(), LINEAR[name], name == "BP"
    cases = [readings(target, level, driven=back_projects) for target in range(1, 5)]
    began = time.perf_counter()
    solver = method(mesh, cases[0][0])
    solver.setup(**settings)
    seconds, points, inside = (
        time.perf_counter() - began,
        mesh.node if back_projects else mesh.elem_centers,
        slice(None),
    )
    if name == "GREIT":
        inside = ~solver.mask
        points = np.column_stack([solver.xg.ravel(), solver.yg.ravel()])[inside]
    changes = [solver.solve(data, reference, normalize=back_projects)[inside] for _, data, reference in cases]
    return [_score(target, points, change) for target, change in enumerate(changes, start=1)], seconds


def gauss_newton(target: int, level: int, steps: int) -> Iterator[tuple[float, float]]:
    """Yield the score and the seconds so far after each step of JAC.gn, which fits data − reference + F(start)."""
    mesh, (protocol, data, reference) = tank(), readings(target, level, driven=False)
    solver, seconds = JAC(mesh, protocol), 0.0
    solver.is_ready = True  # spares it a set-up that the iteration does not use
    fitted = data - reference + solver.fwd.solve_eit()
    began = time.perf_counter()
    for sigma in solver.gn(fitted, maxiter=steps, gtol=0, generator=True, **ITERATION):
        seconds += time.perf_counter() - began
        # After many steps σ itself scored better than its scaled change; it gets the better of the two.
        plain = ktc_score(target, mesh.elem_centers[:, :2], np.maximum(sigma, 0.05))
        yield max(plain, _score(target, mesh.elem_centers, sigma - 1)), seconds
        began = time.perf_counter()
