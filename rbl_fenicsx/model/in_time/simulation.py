"""u in time, for a known conductivity and capacity. All functions are collective."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
from dolfinx import fem

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.conduction.forms import ConductionInTime
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.fem.solvers.petsc_options import Options
from rbl_fenicsx.model.in_time.discretisation import InTime
from rbl_fenicsx.model.in_time.full import MOST_SWEEPS, TransientModel

STILL = 1e-6  # of u's largest change in time or space
MOST_FUNCTIONS = 100  # that are made at once on several ranks
COARSE = 0.5  # a length of diffusion over the distance of nodes, below which the mesh cannot follow


class Frames(NamedTuple):
    """u at some times, as `shapes` @ `fields`."""

    times: Array
    shapes: Array
    fields: Array

    def at(self, index: int) -> Array:
        return self.shapes[index] @ self.fields


class Courses(NamedTuple):
    """One experiment's u, and on all ranks its curves at some places, as [time, place]."""

    frames: Frames
    names: list[str]
    places: Array
    measured: Array
    fitted: Array


class Functions(Sequence[fem.Function]):
    """Makes a frame's Function when it is asked for: each holds MPI communicators, and MPICH has 2,048."""

    def __init__(self, space: Space, count: int, frame: Callable[[int], Array]) -> None:
        self._space, self._count, self._frame = space, count, frame

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> fem.Function: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[fem.Function]: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        return self._space.function(self._frame(range(self._count)[index]), "u")


def warn_if_coarse(discretisation: InTime, diffusivities: Array) -> None:
    """Compare how far u spreads between a switch and the next reading with the cells in which the switch acts."""
    space, domain = discretisation.space, discretisation.domain
    gaps = np.ptp(domain.nodes[domain.cell_nodes], axis=1).min(axis=1, where=domain.spread_axes, initial=np.inf)
    for e, (drives, shapes) in enumerate(zip(discretisation.drives, discretisation.shapes, strict=True)):
        acts = np.zeros(space.length, bool)
        for drive in (drive for drive in drives if drive.course is not None):
            own = (space.total(np.abs(drive.load)) > 0) | (drive.lift != 0)
            acts |= own * (
                domain.ranks.sum(float(np.sum(own & space.owned))) < space.global_count
            )  # else it has no edge
        cells = acts[space.cell_dofs].any(axis=1)
        needed = domain.ranks.largest((COARSE * gaps / space.degree)[cells] ** 2 / diffusivities[cells])
        if needed > shapes.lag:
            domain.warn(
                f"experiment[{e + 1}]: where it is driven, the mesh is too coarse for the first {needed:.2g} after a "
                f"switch, and there is a time after {shapes.lag:.2g}. Make the cells there "
                f"{np.ceil((needed / shapes.lag) ** 0.5):.0f} times smaller, or leave the first times out."
            )


def solve_in_time(
    forms: ConductionInTime, experiments: Sequence[Any], times: Array, petsc: Options, sigma: Array
) -> list[Frames]:
    """The forms have the conductivity as their profile, and `sigma` has its mean in each cell."""
    whole = Subdomains(forms.space.domain, [1] * forms.space.domain.dimension)
    discretisation = InTime(forms, whole, experiments, times)
    warn_if_coarse(discretisation, sigma / forms.capacities)
    ranks, ones = discretisation.domain.ranks, np.ones(len(whole.parameters.ids))
    with TransientModel(discretisation, petsc) as model:
        point, found, calm = model.point_at(ones, np.ones(len(model.system.unknowns))), list[Array](), 0
        for _ in range(4 * MOST_SWEEPS):
            point = model.sweep(point)
            before, found = found, [point.prediction.fields(e) for e in range(len(experiments))]
            spans = [ranks.largest(np.abs(own[1:])) + ranks.largest(own[0]) - ranks.smallest(own[0]) for own in found]
            sizes = [max(span, 1e-5 * ranks.largest(np.abs(own))) for span, own in zip(spans, found, strict=True)]
            is_still = before and all(
                ranks.largest(np.abs(a - b)) <= STILL * s for a, b, s in zip(found, before, sizes, strict=False)
            )
            if (calm := calm + 1 if is_still else 0) == 2:
                return [Frames(times, each.shapes, own) for each, own in zip(discretisation.shapes, found, strict=True)]
    raise LinearSolveError("u in time does not converge. Simulate the early and the late times apart")
