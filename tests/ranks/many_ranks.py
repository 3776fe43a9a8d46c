"""Problems in which some ranks own no sensor, boundary, subdomain or reading. Prints each image's moments as JSON."""

import json
from unittest import mock

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

import rbl_fenicsx as rbl
from rbl_fenicsx.examination import bad_readings
from rbl_fenicsx.fem.geometry import subdomains
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.fem.observations import field, handed_over, nearby
from rbl_fenicsx.fem.solvers import graph_solver

WORLD = MPI.COMM_WORLD
HEATED = {"source": 1.0, "boundary": [rbl.Value("left", 0.0)]}
CORNER = np.random.default_rng(0).uniform(0, 0.3, (12, 2))


def halves(x):
    return 1.0 + (x[0] > 0.5)


def disc(x):
    return 1.0 + (np.hypot(x[0] - 0.4, x[1] - 0.5) < 0.2)


def square(cells):
    return mesh.create_unit_square(WORLD, cells, cells)


def outcome(problem, **settings):
    result = rbl.reconstruct(problem, **settings)
    result.save("out")
    x = result.conductivity.function_space.tabulate_dof_coordinates()
    own = slice(result.conductivity.function_space.dofmap.index_map.size_local)
    sums = [
        WORLD.allreduce(np.sum(result.conductivity.x.array[own] * part[own])) for part in (1 + 0 * x[:, 0], *x.T[:2])
    ]
    found = result.summary
    return [found["stop_reason"], len(found["outliers"]), found["misfit_looks_like_noise"], [*sums, found["delta"]]]


def sensors_in_a_corner():
    values = CORNER[:, 0] - CORNER[:, 0] ** 2 / 2 + 1e-4 * np.cos(50 * CORNER[:, 1])
    return outcome(
        rbl.Problem(square(16), rbl.Experiment(**HEATED, data=rbl.Sensors(CORNER, values)), subdomains=[1, 1])
    )


def fewer_cells_than_ranks():
    line = box(WORLD, [6], [1.0], "interval").mesh
    (u,) = rbl.simulate(line, rbl.Experiment(**HEATED), conductivity=halves, noise=1e-3)
    return outcome(rbl.Problem(line, rbl.Experiment(**HEATED, data=rbl.Field(u)), subdomains=[2]))


def a_box_of_tetrahedra():
    cube = box(WORLD, [5, 4, 3], [1.0, 0.8, 0.6], "tetrahedron").mesh
    (u,) = rbl.simulate(cube, rbl.Experiment(**HEATED), conductivity=halves, degree=2, noise=1e-3)
    return outcome(rbl.Problem(cube, rbl.Experiment(**HEATED, data=rbl.Field(u)), subdomains=[5, 2, 2], degree=2))


def in_time():
    plate, setup, times = square(12), {"initial": 0.0, "boundary": [rbl.Flux("left", 1.0)]}, np.linspace(0.1, 1, 10)
    (frames,) = rbl.simulate(plate, rbl.Experiment(**setup), conductivity=halves, capacity=1.0, times=times, noise=1e-3)
    data = rbl.Field(frames, times=times, region=lambda x: x[1] < 0.3)
    return outcome(rbl.Problem(plate, rbl.Experiment(**setup, data=data), capacity=1.0, subdomains=[2, 1]))


def a_survey():
    tank, ring = square(12), [[x, y] for x in (0, 1 / 6, 1 / 3) for y in (0, 1 / 6, 1 / 3)]
    (data,) = rbl.simulate(tank, rbl.Survey(ring), conductivity=halves, noise=1e-3)
    return outcome(rbl.Problem(tank, rbl.Survey(ring, data=data), subdomains=[2, 1]))


def as_if_large(kind):
    """With the limits so low, fields stay in shares, samples stand for the whole, and neighbours exchange."""
    (u,) = rbl.simulate(square(61), rbl.Experiment(**HEATED), conductivity=disc, noise=1e-3)
    x = u.function_space.tabulate_dof_coordinates()
    u.x.array[np.hypot(x[:, 0] - 30 / 61, x[:, 1] - 40 / 61) < 1e-3] += 0.1 * (kind == "spike")
    if kind == "by cell":
        u, nodal = fem.Function(fem.functionspace(u.function_space.mesh, ("DG", 0))), u
        u.interpolate(nodal)
    data = rbl.Field(u, region=(lambda x: x[1] < 0.8) if kind == "finer" else None)
    patches = [mock.patch.object(module, "MANY", 1500) for module in (nearby, field, handed_over, bad_readings)]
    patches += [mock.patch.object(subdomains, "FEW_CUT", 0), mock.patch.object(nearby, "BLOCK", 100)]
    patches += [mock.patch.dict(graph_solver.LARGEST_WHOLE, {2: 0})] * (kind == "finer")
    for patch in patches:
        patch.start()
    experiment = rbl.Experiment(**HEATED, data=data, noise="estimate" if kind == "spike" else None)
    found = outcome(
        rbl.Problem(square(61 if kind == "spike" else 24), experiment, subdomains=[8, 8]), max_outer_steps=30
    )
    mock.patch.stopall()
    return found


def everything():
    found = {
        each.__name__: each()
        for each in (sensors_in_a_corner, fewer_cells_than_ranks, a_box_of_tetrahedra, in_time, a_survey)
    }
    return found | {kind: as_if_large(kind) for kind in ("finer", "by cell", "spike")}


if __name__ == "__main__":
    found = everything()
    if WORLD.rank == 0:
        print(json.dumps(found))
