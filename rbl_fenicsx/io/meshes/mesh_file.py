"""Opening a mesh file on all ranks."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.meshing import CELL_DIMENSION, MeshArrays, TagLayer, UnusedNodes, distribute
from rbl_fenicsx.fem.mpi_sums import rank_sums
from rbl_fenicsx.io.limits import NODES_A_CELL, check_problem_size, machine_memory
from rbl_fenicsx.io.meshes import xdmf
from rbl_fenicsx.io.meshes.gmsh import read_gmsh
from rbl_fenicsx.io.meshes.raw_mesh import plane_or_space, tidy
from rbl_fenicsx.io.meshes.vtu import read_vtu
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.parallel import even_share, from_root, on_root, together

MESH_SUFFIXES = (".msh", ".xdmf", ".xmf", ".vtu", ".pvtu")
PARALLEL_FROM = 100_000  # cells

SizeCheck = Callable[[int, str], None]


def size_check(comm: MPI.Comm, degree: int, refinements: int = 0) -> SizeCheck:
    """Return a check, local to a rank, of a cell count against the memory of all machines. Collective."""
    memory = sum(dict(comm.allgather((MPI.Get_processor_name(), machine_memory()))).values())

    def check(cells: int, cell_type: str) -> None:
        check_problem_size(cells * 2 ** (CELL_DIMENSION[cell_type] * min(refinements, 40)), cell_type, degree, memory)

    return check


def _announced_cells(path: Path, check: SizeCheck) -> int:
    """Return the cell count of an XDMF mesh that can be read in shares, or else 0."""
    with reading(path, "an XDMF file"):
        file = xdmf.XdmfFile(path)
        if file.main is None or file.kind(file.main) not in NODES_A_CELL:
            return 0
        check(file.row_count(file.main), file.kind(file.main))
        return 0 if any(file.kind(grid) == "mixed" for grid in file.with_cells) else file.row_count(file.main)


def _read_shares(comm: MPI.Comm, path: Path, tag_files: Sequence[Path]) -> Domain | None:
    """Let each rank read its own rows. Return None for a mesh that needs tidying as a whole."""
    with together(comm), reading(path, "an XDMF file"):
        raw = xdmf.read_xdmf(path, tag_files, partial(even_share, comm))
    cells, ranks = raw.blocks[0], rank_sums(comm)
    node_count = comm.allreduce(len(raw.points))
    if ranks.any(
        any(block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < node_count for block in raw.blocks)
    ):
        return None
    extent = ranks.max(raw.points.max(axis=0, initial=-np.inf)) + ranks.max(-raw.points.min(axis=0, initial=np.inf))
    with at(path):
        points = plane_or_space(raw.points, cells.dimension, extent)
    layers = [TagLayer(block.dimension, block.vertices, block.tags) for block in raw.blocks if block.tags is not None]
    try:
        return distribute(comm, MeshArrays(cells.cell_type, cells.degree, points, cells.nodes, layers))
    except UnusedNodes:
        return None


def open_mesh(comm: MPI.Comm, path: Path, check: SizeCheck, tag_files: Sequence[Path] | None = None) -> Domain:
    """Read and partition a mesh. Collective.

    Args:
        tag_files: XDMF files of tags; by default those that lie beside the mesh.
    """
    suffix = path.suffix.lower()
    if suffix not in MESH_SUFFIXES:
        raise InputError(f"{path}: meshes are read from {', '.join(MESH_SUFFIXES)} files. Convert it to one of them.")
    is_xdmf = suffix in (".xdmf", ".xmf")
    if tag_files and not is_xdmf:
        raise InputError(f"{path}: only an XDMF mesh takes side files of tags. Remove mesh.tags.")
    sides = from_root(comm, lambda: xdmf.side_files(path)) if tag_files is None else tag_files
    domain = None
    if is_xdmf and from_root(comm, lambda: _announced_cells(path, check)) >= PARALLEL_FROM and comm.size > 1:
        domain = _read_shares(comm, path, sides)

    def read() -> MeshArrays:
        with reading(path, f"a {suffix} mesh"):
            arrays = tidy(
                xdmf.read_xdmf(path, sides) if is_xdmf else read_gmsh(path) if suffix == ".msh" else read_vtu(path)
            )
            check(len(arrays.cells), arrays.cell_type)
            return arrays

    if domain is None:
        arrays = on_root(comm, read)
        empty = comm.bcast(arrays and arrays.without_rows())
        domain = distribute(comm, arrays or empty)
    with at(path):
        domain.check_cells()
    return domain
