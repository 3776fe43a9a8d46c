"""Prints a profile's readings, weights, misfit and gradient from rank 0, with dipoles and with poles."""

import json

from mpi4py import MPI

import numpy as np
from cases.surveys import dipole_dipole

import rbl_fenicsx as rbl
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.surveys.ground.meshing import ground_mesh


def figures():
    found, x = [], np.arange(19.0)
    for poles in (False, True):
        ground = ground_mesh(np.column_stack([x, np.sin(x / 2)]), poles=poles)
        plan = rbl.Readings.from_table(19, [[a, b * (not poles), m, n] for a, b, m, n in dipole_dipole(19, 3)])
        keys = {"boundary": [rbl.Value("far", 0.0)] * poles}
        (data,) = rbl.simulate(
            ground,
            rbl.Survey(ground.electrodes, data=plan, **keys),
            conductivity=ground.cell_function(2 + np.sin(ground.centroids[:, 0])),
            degree=2,
        )
        data.voltages[5] *= 3  # so that the weights change
        problem = rbl.Problem(
            ground, rbl.Survey(ground.electrodes, data=data, **keys), subdomains="cells", start=1.0, degree=2
        )
        with FullModel(problem.discretisation) as model:
            state = model.evaluate(2 + np.sin(problem.subdomains.centroids[:, 0])).state
            model.switch_to(problem.discretisation.reweighed(state).repartitioned(problem.subdomains))
            point = model.surrogate(4, 100).evaluate(2 * problem.start, np.zeros(0))
            parameters = model.system.parameters
            gradient = parameters.everywhere(parameters.assemble(point.derivative().backward(point.residual)[0]))
            found += [data.voltages, model.discretisation.surveys[0].deviations, [point.misfit], gradient]
    return [np.asarray(part).tolist() for part in found]


if __name__ == "__main__":
    result = figures()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
