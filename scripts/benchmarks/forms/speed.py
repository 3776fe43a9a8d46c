"""Users' own forms beside the built-in conduction, and beside dolfinx-adjoint."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import rbl_fenicsx as rbl

from ..peers.against_adjoint import has_peer, to_an_error
from ..peers.textbook import MUMPS, Square
from ..phantoms import square
from ..running import Summary, in_turns, print_table

MULTIGRID = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-6, "mg_levels_ksp_max_it": 1}
NOISE = 2e-3  # of the largest value
NEARLY = 1.03  # times our last error


class Body:
    """A ball of 4 in 1, as the shear modulus of a pressed block or as the rate of a reaction."""

    start = 1.0

    def __init__(self, is_elastic: bool, dimension: int, cells: int, boxes: int) -> None:
        make = mesh.create_unit_square if dimension == 2 else mesh.create_unit_cube
        self.mesh, self._is_elastic, self._boxes = (
            make(MPI.COMM_SELF, *[cells] * dimension),
            is_elastic,
            [boxes] * dimension,
        )
        self.space = fem.functionspace(self.mesh, ("P", 1, (dimension,)) if is_elastic else ("P", 1))
        self._parameter, v = rbl.Parameter(self.mesh, "k", self.start), ufl.TestFunction(self.space)
        self.cell_space = self._parameter.function_space
        self.options = MUMPS if is_elastic and dimension == 2 else MULTIGRID  # the fastest for each
        middles = self.cell_space.tabulate_dof_coordinates()[:, :dimension]
        self.subdomain = (middles * boxes).astype(int) @ boxes ** np.arange(dimension)
        floor = fem.locate_dofs_geometrical(self.space, lambda x: x[1] < 1e-9)
        self.bcs = [fem.dirichletbc(np.zeros(dimension), floor, self.space)] if is_elastic else []
        top = mesh.locate_entities_boundary(self.mesh, dimension - 1, lambda x: x[1] > 0.999)
        pressed = ufl.ds(1, subdomain_data=mesh.meshtags(self.mesh, dimension - 1, top, 1))
        self.load = -v[1] * pressed if is_elastic else v * ufl.dx
        self._parameter.x.array[:] = 1 + 3 * (np.linalg.norm(middles - [0.4, 0.55, 0.5][:dimension], axis=1) < 0.22)
        form, keys = self.stiffness(self._parameter), {"petsc_options": self.options, "petsc_options_prefix": "true_"}
        self._measured = LinearProblem(form, self.load, bcs=self.bcs, **keys).solve()
        self.data = self._measured.x.array
        self.data += np.random.default_rng(0).normal(0, NOISE * np.abs(self.data).max(), len(self.data))

    def stiffness(self, sigma: fem.Function) -> ufl.Form:
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        if not self._is_elastic:
            return (0.05 * ufl.inner(ufl.grad(u), ufl.grad(v)) + sigma * u * v) * ufl.dx
        return (
            2 * sigma * ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v))) + 2 * ufl.div(u) * ufl.div(v)
        ) * ufl.dx

    def problem(self) -> rbl.Problem:
        own = rbl.FormExperiment(self.stiffness(self._parameter), self.load, self.bcs, data=rbl.Field(self._measured))
        return rbl.Problem(self.mesh, own, subdomains=self._boxes, truth=self._parameter)


BODIES = {
    "Elastography in 2D": (True, 2, 120, 30),
    "Elastography in 3D": (True, 3, 24, 12),
    "A reaction": (False, 2, 150, 30),
}


def as_a_form(folder: Path) -> tuple[dict[str, Summary], float]:
    """Return the runs of the paper's problem, and the largest relative difference of their images."""
    model, images = Square(square(folder).with_suffix(".csv")), {}
    data, sigma = fem.Function(model.space), rbl.Parameter(model.mesh, "sigma", model.start)
    data.x.array[:] = model.data
    built_in = rbl.Experiment(source=-1.0, boundary=[rbl.Value("all", 0.0)], data=rbl.Field(data))
    own = rbl.FormExperiment(model.stiffness(sigma), model.load, model.bcs, data=rbl.Field(data))

    def run(experiment: rbl.Experiment | rbl.FormExperiment, **keys: float) -> Summary:
        result = rbl.reconstruct(rbl.Problem(model.mesh, experiment, subdomains=[30, 30], **keys))
        images[experiment] = result.conductivity.x.array
        return result.summary

    runs = in_turns({"Experiment": lambda: run(built_in, start=model.start), "FormExperiment": lambda: run(own)}, 5)
    return runs, float(np.abs(images[own] / images[built_in] - 1).max())


def report(folder: Path) -> None:
    runs, difference = as_a_form(folder)
    rows = [{"as": name, "PDE solves": found["pde_solves"], **found["seconds"]} for name, found in runs.items()]
    print_table(f"The paper's problem, in seconds. The images differ by at most {difference:.1g}.", rows)
    for name, sizes in BODIES.items() if has_peer() else ():
        problem = (body := Body(*sizes)).problem()
        good = NEARLY * rbl.reconstruct(problem).summary["error"]
        to_an_error(problem, body, good, f"{name}, {len(body.data):,} unknowns. ")
