"""Solving forward with a known conductivity, and making noisy data from the result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx import mesh
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array, keyed_uniform
from rbl_fenicsx.conduction.boundary import place_entries, prescribed_values
from rbl_fenicsx.conduction.drives import in_space
from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.conduction.forms import Conduction, ConductionInTime, depends_on_time
from rbl_fenicsx.conduction.resolution import warn_if_unresolved
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.coefficients import Anisotropy, Coefficient, cell_statistics
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain, as_domain
from rbl_fenicsx.fem.geometry.locate import locate
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.fem.measured import Field, Noise, Origin
from rbl_fenicsx.fem.observations.in_time import times_of
from rbl_fenicsx.fem.solvers.petsc_options import Options
from rbl_fenicsx.model.contacts import require_sound_contacts
from rbl_fenicsx.model.discretisation import Discretisation
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.model.in_time.simulation import MOST_FUNCTIONS, Frames, Functions, solve_in_time
from rbl_fenicsx.parallel import gather_rows, one_blas_thread
from rbl_fenicsx.surveys.description import Readings, Survey


def _calibrate(discretisation: Discretisation, conductivity: Coefficient, petsc: Options, plain: Conduction) -> None:
    """Correct point electrodes as a reconstruction on this mesh does."""
    uniform, domain = discretisation.repartitioned(discretisation.subdomains, plain), discretisation.domain
    level = domain.ranks.sum(float(cell_statistics(domain, conductivity, 1)[0] @ domain.cell_sizes)) / domain.size
    with FullModel(uniform, petsc) as model:
        uniform.calibrate(level, model.evaluate(np.full(len(model.system.parameters.ids), level)).state)
    discretisation.surveys = uniform.surveys


def _solved(
    space: Space,
    bare: Sequence[Experiment | Survey],
    conductivity: Coefficient,
    petsc: Options,
    anisotropy: Anisotropy | None,
) -> tuple[Discretisation, Array]:
    """The conductivity is read at the quadrature points."""
    whole = Subdomains(space.domain, [1] * space.domain.dimension)
    with one_blas_thread():
        discretisation = Discretisation(Conduction(space, bare, anisotropy, conductivity), whole, bare)
        sigma = np.ones(len(whole.parameters.ids))
        require_sound_contacts(discretisation, sigma)
        if discretisation.needs_calibration:
            _calibrate(discretisation, conductivity, petsc, Conduction(space, [], anisotropy))
        with FullModel(discretisation, petsc) as model:
            return discretisation, model.evaluate(sigma).state


def solve_forward(
    space: Space,
    experiments: Sequence[Experiment],
    conductivity: Coefficient,
    petsc: Options,
    anisotropy: Anisotropy | None = None,
) -> Array:
    """Return u, a row for each experiment."""
    bare = [replace(experiment, data=None, noise=None) for experiment in experiments]
    discretisation, state = _solved(space, bare, conductivity, petsc, anisotropy)
    for number, experiment in enumerate(experiments, start=1):
        warn_if_unresolved(space, experiment, f"experiment[{number}]")
    return discretisation.physical(state)


def as_plan(survey: Survey) -> Survey:
    """Return the survey with its patterns, and nothing that was measured."""
    data = replace(survey.data, voltages=None, std=None) if isinstance(survey.data, Readings) else survey.data
    return replace(survey, data=data, reference=None, noise=None)


def take_readings(
    space: Space,
    surveys: Sequence[Survey],
    conductivity: Coefficient,
    petsc: Options,
    anisotropy: Anisotropy | None,
    noise: float,
    seed: int,
) -> list[Readings]:
    """Return each survey's readings on all ranks, with noise of the relative size `noise`."""
    discretisation, state = _solved(space, list(map(as_plan, surveys)), conductivity, petsc, anisotropy)
    return [
        Readings(s.table.currents, s.table.pairs, _with_survey_noise(s.voltages(state), own.noise, noise, seed, -1 - n))
        for n, (s, own) in enumerate(zip(discretisation.surveys, surveys, strict=True))
    ]


def _with_survey_noise(voltages: Array, stated: Noise | None, relative: float, *seeds: int) -> Array:
    if not isinstance(stated, Noise) or stated.each is None:
        return with_point_noise(voltages, relative, *seeds)
    sizes = np.abs(voltages) + (stated.std or 0.0) / stated.each
    return voltages + relative * sizes * 3**0.5 * keyed_uniform(np.arange(len(voltages)), *seeds)


def at_points(space: Space, states: Array, points: Array, origin: Origin) -> Array:
    """Return the states at `points`, as [point, experiment], on rank 0. All ranks pass the points."""
    located, comm = locate(space, points, origin), space.domain.comm
    return gather_rows(comm, located.matrix @ states.T)[np.argsort(gather_rows(comm, located.rows))]


def at_nodes(fine: Space, states: Array, coarse: Space) -> Array:
    """Return the states of a refined mesh at the nodes of the coarse one, a row for each experiment."""
    comm, own = fine.domain.comm, slice(fine.owned_count)
    points, values = gather_rows(comm, fine.coordinates[own]), gather_rows(comm, states.T[own])
    wanted = comm.gather(coarse.coordinates)
    # Every coarse node is a fine node too.
    tree = KDTree(points, balanced_tree=False)
    return comm.scatter(wanted and [values[tree.query(nodes)[1]].T for nodes in wanted])


def with_nodal_noise(space: Space, experiment: Experiment, state: Array, relative: float, *seeds: int) -> Array:
    """Add uniform noise of L2 norm `relative` ‖u‖ at the nodes where u is not prescribed. Collective."""
    prescribed, _ = prescribed_values(space, place_entries(space.domain, experiment.boundary))
    noise = keyed_uniform(space.keys, *seeds) * ~prescribed
    size, noise_size = space.domain.ranks.sum(np.array([v @ (space.mass @ v) for v in (state, noise)])) ** 0.5
    return state + relative * size / noise_size * noise


def with_point_noise(values: Array, relative: float, *seeds: int) -> Array:
    """Add uniform noise of Euclidean norm `relative` ‖values‖."""
    noise = keyed_uniform(np.arange(len(values)), *seeds)
    return values + relative * np.linalg.norm(values) / np.linalg.norm(noise) * noise


def frames_of(space: Space, experiments: Sequence[Experiment], body: Any, times: Any, petsc: Options) -> list[Frames]:
    """`body` has the conductivity, the capacity and the anisotropy."""
    conductivity, capacity, anisotropy = body
    if times is None and any(getattr(each.data, "times", None) is None for each in experiments):
        raise InputError("an experiment in time needs the times at which u is wanted. Give times.")
    found = []
    with one_blas_thread():
        for group in [experiments] if times is not None else [[each] for each in experiments]:
            own = times_of(space, group[0].data if times is None else Field(None, times=times, origin=Origin("u")))
            forms = ConductionInTime(space, group, capacity, anisotropy, conductivity)
            found += solve_in_time(forms, group, own, petsc, cell_statistics(space.domain, conductivity, 1)[0])
    for number, experiment in enumerate(experiments, start=1):
        warn_if_unresolved(space, in_space(experiment), f"experiment[{number}]")
    return found


def _as_functions(space: Space, experiment: Experiment, frames: Frames, noise: float, *seeds: int) -> Sequence[Any]:
    """All frames get noise of one size."""
    functions = Functions(space, len(frames.times), frames.at)
    if noise:
        size = space.domain.ranks.sum(float(np.sum(frames.fields.T * (space.mass @ frames.fields.T))))
        level = np.full(space.length, (size / len(frames.times) / space.domain.size) ** 0.5)

        def noisy(i: int) -> Array:
            return frames.at(i) + with_nodal_noise(space, in_space(experiment), level, noise, *seeds, i) - level

        functions = Functions(space, len(frames.times), noisy)
    return list(functions) if space.domain.comm.size == 1 or len(functions) <= MOST_FUNCTIONS else functions


def simulate(
    mesh: mesh.Mesh | Domain,
    experiments: Experiment | Survey | Sequence[Experiment | Survey],
    *,
    conductivity: Coefficient,
    capacity: Coefficient | None = None,
    times: ArrayLike | None = None,
    degree: int = 1,
    noise: float = 0.0,
    seed: int = 0,
    anisotropy: Anisotropy | None = None,
    axisymmetric: bool = False,
    profile: bool | None = None,
    tags: Sequence[mesh.MeshTags] = (),
    names: Mapping[str, tuple[int, int]] | None = None,
    petsc: Options | None = None,
) -> list[Any]:
    """Solve each experiment and survey with a known conductivity.

    Args:
        mesh: As for `Problem`.
        experiments: One `Experiment` or `Survey`, or a list of them.
        conductivity: A coefficient.
        capacity: A coefficient, for experiments in time.
        times: When those are read; by default, at the times of their data.
        degree, anisotropy, axisymmetric, profile, tags, names: As for `Problem`.
        noise: Adds uniform noise of this size relative to u in L2, where u is not prescribed, or to a
            survey's readings. Where a survey's `Noise` has `each`, it is a share of each reading instead.
        seed: Fixes the noise, whatever the number of ranks.
        petsc: Options for the KSP.

    Returns:
        A Function for each experiment. Where nothing fixes its level, its mean is zero. For one in time, a
        list of them, one for each time; on several ranks, those of a long list are made when they are asked for.
        `Readings` for each survey, with the patterns of its data or else adjacent ones.

    Example:
        >>> (exact,) = rbl.simulate(square, rbl.Experiment(**heating), conductivity=1.0, degree=2)
        >>> print(f"{exact.x.array.max():.4f}")
        0.0737
    """
    given = list(experiments) if isinstance(experiments, Iterable) else [experiments]
    if not all(isinstance(entry, Experiment | Survey) for entry in given):
        raise InputError("simulate takes Experiments and Surveys. Solve a form of your own with DOLFINx.")
    plain, surveys = [e for e in given if not isinstance(e, Survey)], [e for e in given if isinstance(e, Survey)]
    space = Space(as_domain(mesh, tags, names, axisymmetric, profile), degree)
    if depends_on_time(given, capacity):
        found = frames_of(space, plain, (conductivity, capacity, anisotropy), times, petsc or {})
        return [_as_functions(space, *pair, noise, seed, n) for n, pair in enumerate(zip(plain, found, strict=True))]
    if times is not None:
        raise InputError("times have no meaning for a steady experiment. Give it an initial state, or leave them out.")
    states = list(solve_forward(space, plain, conductivity, petsc or {}, anisotropy)) if plain or not surveys else []
    for number, experiment in enumerate(plain if noise else []):
        states[number] = with_nodal_noise(space, experiment, states[number], noise, seed, number)
    readings = take_readings(space, surveys, conductivity, petsc or {}, anisotropy, noise, seed) if surveys else []
    return [readings.pop(0) if isinstance(entry, Survey) else space.function(states.pop(0), "u") for entry in given]
