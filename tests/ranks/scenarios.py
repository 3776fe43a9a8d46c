"""Work for several ranks. `scenarios.py NAME...` prints the results of those functions from rank 0."""

import ctypes
import gc
import json
import sys
from unittest import mock

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
import threadpoolctl
from dolfinx import cpp, fem, mesh

import rbl_fenicsx as rbl
from rbl_fenicsx.exchange import Redistribution
from rbl_fenicsx.fem.solvers import graph_solver
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.parallel import from_root, gather_rows

from support import HEATED, SMALL, blocks, bump, make_problem

WORLD = MPI.COMM_WORLD


def outcome(problem, **settings):
    result = rbl.reconstruct(problem, **settings)
    cells = problem.mesh.topology.index_map(problem.mesh.topology.dim).size_local
    rows = np.column_stack([result.conductivity.x.array[:cells], result.sensitivity.x.array[:cells]])
    keys, rows = (
        np.concatenate(problem.mesh.comm.allgather(part)) for part in (problem.subdomains.domain.cell_keys, rows)
    )
    return [result.stop_reason, result.summary["outer_steps"], rows[np.argsort(keys)].tolist()]


def paper_and_default(comm=WORLD):
    small = rbl.load_problem(SMALL, comm=comm)[0]
    return {"paper": outcome(small, preset="paper"), "default": outcome(small)}


def features(comm=WORLD):
    tv = {"method": "gauss-newton", "penalty": "tv"}
    return {
        "experiments": outcome(make_problem("experiments", comm, 0.02, blocks), penalty="smooth"),
        "solid": outcome(make_problem("tetrahedra", comm, 0.02, subdomains="cells"), **tv),
        "swept": outcome(make_problem("field", comm, 0.05, cells=[50, 50], subdomains="cells")),
        "ghost cells": outcome(users_problem(mesh.create_unit_square(comm, 9, 9), degree=2), **tv),
    }


def reduced_newton(comm=WORLD):
    newton = {"method": "reduced-newton"}
    bounded = make_problem("tetrahedra", comm, 0.02, subdomains="cells", bounds=(0.7, 1.5))
    return {
        "experiments": outcome(
            make_problem("experiments", comm, 0.02, blocks, fixed=[lambda x: x[1] < 0.25]), **newton
        ),
        "solid": outcome(bounded, **newton, max_basis=6),
        "ghost cells": outcome(users_problem(mesh.create_unit_square(comm, 9, 9), degree=2), **newton),
    }


def disc_problem(comm, subdomains="auto", partitioner=None):
    square = mesh.create_unit_square(comm, 40, 40, partitioner=partitioner)
    setup = {"source": 1.0, "boundary": [rbl.Value("left", 0.0), rbl.Transfer("top", rbl.Unknown(5.0))]}
    truth = {"conductivity": lambda x: 1 + 2.0 * (np.hypot(x[0] - 0.33, x[1] - 0.37) < 0.17), "noise": 0.003}
    (u,) = rbl.simulate(square, rbl.Experiment(**setup), **truth)
    return rbl.Problem(square, rbl.Experiment(**setup, data=rbl.Field(u)), subdomains=subdomains)


def divided(comm=WORLD):
    """The last two have their graph spread over the ranks, and in the last the first rank has no cells."""
    found = {"whole": outcome(disc_problem(comm))}
    with mock.patch.dict(graph_solver.LARGEST_WHOLE, {2: 0}):
        found["spread"] = outcome(disc_problem(comm))
        found["no cells"] = outcome(disc_problem(comm, "cells", skip_first_rank if comm.size > 1 else None))
    return found


def cut_short():
    late = rbl.reconstruct(disc_problem(WORLD)).summary["outer_steps"] - 3
    return rbl.reconstruct(disc_problem(WORLD), checkpoint="cut", max_outer_steps=late).summary["parameters"]


def resumed():
    return outcome(disc_problem(WORLD), checkpoint="cut", resume=True)


def users_problem(square, subdomains=(3, 3), sensors=False, degree=1):
    (u,) = rbl.simulate(square, rbl.Experiment(**HEATED), conductivity=bump, noise=0.02, degree=degree)
    data = rbl.Sensors([[0.3, 0.3], [0.35, 0.3]], [0.03, 0.035]) if sensors else rbl.Field(u)
    experiment = rbl.Experiment(**HEATED, data=data, noise=rbl.Noise(relative=0.05))
    return rbl.Problem(square, experiment, subdomains=subdomains, start=1.0, degree=degree)


def skip_first_rank(comm, count, cell_types, vertices):
    cells = np.arange(len(vertices[0]) // 3)
    return cpp.graph.AdjacencyList_int32((count - 1 - cells % max(count - 1, 1)).astype(np.int32)[:, None])


def awkward_layouts(comm=WORLD):
    lopsided = mesh.create_unit_square(comm, 6, 6, partitioner=skip_first_rank if comm.size > 1 else None)
    found = {
        "one subdomain": outcome(users_problem(mesh.create_unit_square(comm, 6, 6), (1, 1), sensors=True)),
        "no cells": outcome(users_problem(lopsided), penalty="smooth"),
        "no cells, paper": outcome(users_problem(lopsided), preset="paper", tau=1.2, trust=0.5, step=30.0),
        "no cells, sensors": outcome(users_problem(lopsided, "cells", sensors=True), petsc={"pc_type": "gamg"}),
    }
    problem = users_problem(lopsided)
    rbl.reconstruct(problem, checkpoint="lopsided", max_steps=1)
    rbl.reconstruct(problem, checkpoint="lopsided", resume=True).save("lopsided")
    return found


def sub_communicators():
    """The last rank works on its own while the others work together."""
    comm = WORLD.Split(WORLD.rank == WORLD.size - 1)
    settings = {"method": "landweber"} if comm.size == 1 else {}
    found = outcome(rbl.load_problem(SMALL, comm=comm)[0], **settings, checkpoint=f"of-{comm.size}")
    return WORLD.gather(found)


def large_messages():
    """With MPI's largest count lowered from 2³¹ bytes to 1,000, return the counts used for 8,000 bytes or more."""
    limit, counts = pkl5._bigmpi.blocksize, []
    describe = type(pkl5._bigmpi).__call__

    def counting(self, buffer):
        message = describe(self, buffer)
        counts.extend([message[1]] * (message[0].nbytes >= 8000))
        return message

    def check(work, expected):
        counts.clear()
        np.testing.assert_array_equal(work(), expected)
        return counts.copy()

    keys = np.arange(5000 * WORLD.size)
    rows, own = np.column_stack([keys, -keys]), slice(5000 * WORLD.rank, 5000 * (WORLD.rank + 1))
    with mock.patch.object(type(pkl5._bigmpi), "__call__", counting):
        pkl5._bigmpi.blocksize = 1000
        found = [
            check(lambda: gather_rows(WORLD, rows[own]), rows[: 0 if WORLD.rank else None]),
            check(lambda: gather_rows(WORLD, rows[own, 1]), -keys[: 0 if WORLD.rank else None]),
            check(lambda: from_root(WORLD, lambda: rows), rows),
            check(lambda: Redistribution(WORLD, keys[own], keys[::-1])(0.5 * keys[own]), 0.5 * keys[::-1]),
        ]
    pkl5._bigmpi.blocksize = limit
    return found


def blas_threads():
    seen = set()
    rbl.reconstruct(
        rbl.load_problem(SMALL)[0],
        callback=lambda row: seen.update(pool["num_threads"] for pool in threadpoolctl.threadpool_info()) or True,
    )
    return sorted(seen)


class HeapUse(ctypes.Structure):
    """glibc's mallinfo2, whose fields 4 and 7 are the bytes in use in mapped and in ordinary blocks."""

    _fields_ = (("fields", ctypes.c_size_t * 10),)


def leaks():
    """Return the growth in kilobytes a call and in communicators, for pairs of solves and for reconstructions."""
    heap = ctypes.CDLL(None).mallinfo2
    heap.restype = HeapUse

    def state():
        gc.collect()
        handles = [WORLD.Dup() for _ in range(200)]  # MPI hands out the lowest free handles
        highest = max(handle.py2f() & 0xFFFFFF for handle in handles)
        for handle in handles:
            handle.Free()
        # Bytes in use show a leak within a few calls, where the resident size would need hundreds.
        use = heap().fields
        return np.array([(use[4] + use[7] + 64 * sys.getallocatedblocks()) / 1e3, highest])

    def growth(work, count):
        for number in range(count // 2):
            work(number)
        before = state()
        for number in range(count):
            work(number)
        return ((state() - before) / [count, 1]).tolist()

    def reconstruction(number):
        settings = [{}, {"penalty": "smooth", "estimator": "residual"}, {"method": "gauss-newton", "penalty": "tv"}]
        problem = rbl.load_problem(SMALL)[0]
        result = rbl.reconstruct(problem, **settings[number % 3], tau=2.5, sensitivity_probes=1)
        assert isinstance(result.conductivity, fem.Function)

    small = rbl.load_problem(SMALL)[0]
    with FullModel(small.discretisation) as model:
        solves = growth(lambda number: model.evaluate(small.start * (1 + number % 7)).gradient(), 70)
    return [solves, growth(reconstruction, 6)]


if __name__ == "__main__":
    found = {name: globals()[name]() for name in sys.argv[1:]}
    if WORLD.rank == 0:
        print(json.dumps(found))
