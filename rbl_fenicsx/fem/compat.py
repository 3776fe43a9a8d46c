"""The calls that differ between versions of DOLFINx and PETSc."""

from typing import Any

from mpi4py import MPI

from dolfinx import cpp, fem, mesh
from petsc4py import PETSc

from rbl_fenicsx.arrays import Array, Indices


def create_mesh(comm: MPI.Comm, cells: Indices, element: Any, points: Array) -> mesh.Mesh:
    return mesh.create_mesh(comm, cells, element, points)


def renumbered(whole: fem.FunctionSpace, dofmap: Any) -> fem.FunctionSpace:
    """Return the space with another numbering."""
    compiled = cpp.fem.FunctionSpace_float64(whole.mesh._cpp_object, whole.element._cpp_object, dofmap)
    return fem.FunctionSpace(whole.mesh, whole.ufl_element(), compiled)


def option_was_used(name: str) -> bool:
    return bool(PETSc.Options().used(name))


class EntryMatrix:
    """A square PETSc `matrix` with entries at fixed places, which add up. All methods are collective.

    Args:
        rows, columns: The global place of each entry that this rank contributes; negative ones are ignored.
    """

    def __init__(self, comm: MPI.Comm, owned_count: int, rows: Indices, columns: Indices) -> None:
        self.matrix = PETSc.Mat().create(comm)
        self.matrix.setSizes(((owned_count, comm.allreduce(owned_count)),) * 2)
        self.matrix.setType(PETSc.Mat.Type.AIJ)
        self.matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))

    def set_values(self, values: Array) -> None:
        self.matrix.setValuesCOO(values)
