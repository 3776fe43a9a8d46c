"""The paper's problem as a DOLFINx user would set it up, for the baseline and the peer."""

from pathlib import Path
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.spatial import KDTree

# What rbl-fenicsx takes on one rank at this size.
CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
MUMPS = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_7": 2}


class Textbook(Protocol):
    """`subdomain` has each cell's, and `options` are PETSc's."""

    space: fem.FunctionSpace
    cell_space: fem.FunctionSpace
    load: ufl.Form
    bcs: list[fem.DirichletBC]
    data: np.ndarray
    subdomain: np.ndarray
    start: float
    options: dict[str, Any]

    def stiffness(self, sigma: fem.Function) -> ufl.Form: ...


class Square:
    """150 x 150 cells, 30 x 30 subdomains, and the data of a table at the nodes."""

    def __init__(self, table: Path) -> None:
        self.mesh = mesh.create_unit_square(MPI.COMM_SELF, 150, 150)
        self.space = fem.functionspace(self.mesh, ("Lagrange", 1))
        self.cell_space = fem.functionspace(self.mesh, ("DG", 0))
        self.mesh.topology.create_connectivity(1, 2)
        edge = fem.locate_dofs_topological(self.space, 1, mesh.exterior_facet_indices(self.mesh.topology))
        self.bcs = [fem.dirichletbc(0.0, edge, self.space)]
        rows = np.loadtxt(table, delimiter=",", skiprows=1)
        self.data = rows[KDTree(rows[:, :2]).query(self.space.tabulate_dof_coordinates()[:, :2])[1], 2]
        self.subdomain = (self.cell_space.tabulate_dof_coordinates()[:, :2] * 30).astype(int) @ [1, 30]
        self.trial, self.test = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self.load, self.start, self.options = -self.test * ufl.dx, 3.0, CHOLESKY

    def stiffness(self, sigma: fem.Function) -> ufl.Form:
        return sigma * ufl.inner(ufl.grad(self.trial), ufl.grad(self.test)) * ufl.dx
