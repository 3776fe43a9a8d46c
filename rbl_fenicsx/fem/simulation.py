"""Solving forward with a known conductivity, and making noisy data from the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from dolfinx import fem, mesh
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array, keyed_uniform
from rbl_fenicsx.fem.discretisation import Discretisation
from rbl_fenicsx.fem.experiment import Experiment, Origin
from rbl_fenicsx.fem.forms.boundary import place_entries, prescribed_values
from rbl_fenicsx.fem.forms.coefficients import Anisotropy, Coefficient
from rbl_fenicsx.fem.forms.resolution import warn_if_unresolved
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain, as_domain
from rbl_fenicsx.fem.geometry.locate import locate
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.fem.model import FullModel
from rbl_fenicsx.fem.solvers.petsc_options import Options
from rbl_fenicsx.parallel import gather_rows, one_blas_thread


def solve_forward(
    space: Space,
    experiments: Sequence[Experiment],
    conductivity: Coefficient,
    petsc: Options,
    anisotropy: Anisotropy | None = None,
) -> Array:
    """Return u, a row for each experiment. The conductivity is read at the quadrature points."""
    whole = Subdomains(space.domain, [1] * space.domain.dimension)
    bare = [replace(experiment, data=None, noise=None) for experiment in experiments]
    discretisation = Discretisation(space, whole, bare, conductivity, anisotropy)
    for number, experiment in enumerate(experiments, start=1):
        warn_if_unresolved(space, experiment, f"experiment[{number}]")
    with one_blas_thread(), FullModel(discretisation, petsc) as model:
        return discretisation.physical(model.evaluate(np.ones(len(whole.parameters.ids))).state)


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


def simulate(
    mesh: mesh.Mesh | Domain,
    experiments: Experiment | Sequence[Experiment],
    *,
    conductivity: Coefficient,
    degree: int = 1,
    noise: float = 0.0,
    seed: int = 0,
    anisotropy: Anisotropy | None = None,
    axisymmetric: bool = False,
    tags: Sequence[mesh.MeshTags] = (),
    names: Mapping[str, tuple[int, int]] | None = None,
    petsc: Options | None = None,
) -> list[fem.Function]:
    """Solve each experiment with a known conductivity. Collective.

    Args:
        noise: Adds uniform noise of this size relative to u in L2, where u is not prescribed.
        seed: Fixes the noise, whatever the number of ranks.
        petsc: Options for the KSP. The other arguments are those of `Problem`.

    Returns:
        A Function for each experiment. Where nothing fixes its level, its mean is zero.
    """
    experiments = [experiments] if isinstance(experiments, Experiment) else list(experiments)
    space = Space(as_domain(mesh, tags, names, axisymmetric), degree)
    states = solve_forward(space, experiments, conductivity, petsc or {}, anisotropy)
    for number, experiment in enumerate(experiments if noise else []):
        states[number] = with_nodal_noise(space, experiment, states[number], noise, seed, number)
    return [space.function(state, "u") for state in states]
