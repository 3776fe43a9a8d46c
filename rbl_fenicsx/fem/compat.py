"""The calls that differ between versions of DOLFINx and PETSc."""

import ctypes
import inspect
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import cpp, fem, graph, mesh
from petsc4py import PETSc

from rbl_fenicsx.arrays import Array, Indices

_POINTS_FIRST = list(inspect.signature(mesh.create_mesh).parameters)[2] == "x"  # DOLFINx 0.9
TAKES_TOPOLOGY = dolfinx.__version__.startswith("0.11")  # through a constructor that is not public
HAS_COO = hasattr(PETSc.Mat, "setPreallocationCOO")  # from petsc4py 3.23.5


def create_mesh(comm: MPI.Comm, cells: Indices, element: Any, points: Array) -> mesh.Mesh:
    arguments = (points, element) if _POINTS_FIRST else (element, points)
    return mesh.create_mesh(comm, cells, *arguments, partitioner=_partitioner() if comm.size > 1 else None)


def _partitioner() -> Any:
    """SCOTCH where there is a choice: ParMETIS, the default, hangs if a rank has no cells that touch."""
    if not hasattr(graph, "partitioner_scotch"):
        return None
    parts = graph.partitioner_scotch(), mesh.GhostMode.none
    try:
        return mesh.create_cell_partitioner(*parts, 2)
    except TypeError:  # before DOLFINx 0.11
        return mesh.create_cell_partitioner(*parts)


def entities_to_geometry(msh: mesh.Mesh, dimension: int, entities: Indices) -> Indices:
    """Return each entity's nodes. DOLFINx 0.9 divides by their number, and so ends the process if there are none."""
    if len(entities):
        return mesh.entities_to_geometry(msh, dimension, entities)
    corners = 2**dimension if msh.topology.cell_type.name in ("quadrilateral", "hexahedron") else dimension + 1
    return np.zeros((0, corners), dtype=np.int32)


def renumbered(whole: fem.FunctionSpace, dofmap: Any) -> fem.FunctionSpace:
    """Return the space with another numbering."""
    wrapped = hasattr(whole.element, "_cpp_object")  # from DOLFINx 0.10, whose elements know their shape
    parts = (whole.element._cpp_object, dofmap) if wrapped else (whole.element, dofmap, whole.value_shape)
    compiled = cpp.fem.FunctionSpace_float64(whole.mesh._cpp_object, *parts)
    return fem.FunctionSpace(whole.mesh, whole.ufl_element(), compiled)


def option_was_used(name: str) -> bool:
    if hasattr(PETSc.Options, "used"):
        return bool(PETSc.Options().used(name))
    flag = ctypes.c_int()  # PETSc itself has had the call for longer than petsc4py
    failed = ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(flag))
    return bool(failed or flag.value)


class _SummedRows:
    """Stands in for COO assembly: sums this rank's entries to compressed rows, and lets PETSc send them on."""

    def __init__(self, comm: MPI.Comm, matrix: PETSc.Mat, owned_count: int, rows: Indices, columns: Indices) -> None:
        starts = np.cumsum([0, *comm.allgather(owned_count)])
        size, self._matrix, self._kept = max(int(starts[-1]), 1), matrix, (rows >= 0) & (columns >= 0)
        keys = rows[self._kept].astype(np.int64) * size + columns[self._kept]
        places, self._slots = np.unique(keys, return_inverse=True)
        rows, columns = np.divmod(places, size)
        touched, firsts = np.unique(rows, return_index=True)
        self._rows, self._offsets, self._columns = (
            part.astype(PETSc.IntType) for part in (touched, np.append(firsts, len(rows)), columns)
        )
        shares = comm.alltoall(np.split(places, np.searchsorted(rows, starts[1:-1])))
        own_rows, own_columns = np.divmod(np.unique(np.concatenate(shares)), size)
        low, high = starts[comm.rank : comm.rank + 2]
        inner = (own_columns >= low) & (own_columns < high)
        counts = (np.bincount(own_rows[part] - low, minlength=owned_count) for part in (inner, ~inner))
        matrix.setPreallocationNNZ(tuple(count.astype(PETSc.IntType) for count in counts) if owned_count else 0)
        self.set_values(np.zeros(len(self._kept)))

    def set_values(self, values: Array) -> None:
        summed = np.bincount(self._slots, values[self._kept], len(self._columns))
        self._matrix.zeroEntries()
        if len(summed):
            self._matrix.setValuesIJV(self._offsets, self._columns, summed, PETSc.InsertMode.ADD_VALUES, self._rows)
        self._matrix.assemble()


class EntryMatrix:
    """A square PETSc `matrix` with entries at fixed places, which add up. All methods are collective.

    Args:
        rows, columns: The global place of each entry that this rank contributes; negative ones are ignored.
    """

    def __init__(self, comm: MPI.Comm, owned_count: int, rows: Indices, columns: Indices, block: int = 1) -> None:
        self.matrix = PETSc.Mat().create(comm)
        self.matrix.setSizes(((owned_count, comm.allreduce(owned_count)),) * 2, block)
        self.matrix.setType(PETSc.Mat.Type.AIJ)
        self._summed = None if HAS_COO else _SummedRows(comm, self.matrix, owned_count, rows, columns)
        if HAS_COO:
            self.matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))

    def set_values(self, values: Array) -> None:
        if self._summed:
            self._summed.set_values(values)
        else:
            self.matrix.setValuesCOO(values)
