"""Opening a mesh file on all ranks."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.arrays import Indices, scramble
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.joints import find_contacts
from rbl_fenicsx.fem.geometry.meshing import CELL_DIMENSION, MeshArrays, TagLayer, UnusedNodes, distribute
from rbl_fenicsx.fem.mpi_sums import rank_sums
from rbl_fenicsx.io.account import accounted, counted, used
from rbl_fenicsx.io.limits import NODES_A_CELL, check_problem_size, check_whole_mesh, machine_memory
from rbl_fenicsx.io.meshes import dolfin_xml, vtk_parts, xdmf
from rbl_fenicsx.io.meshes.abaqus import read_abaqus
from rbl_fenicsx.io.meshes.gmsh import read_gmsh
from rbl_fenicsx.io.meshes.med import read_med
from rbl_fenicsx.io.meshes.raw_mesh import RawMesh, plane_or_space, tidy
from rbl_fenicsx.io.meshes.seams import Merged
from rbl_fenicsx.io.meshes.tag_arrays import side_files
from rbl_fenicsx.io.meshes.vtu import read_vtk
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.notices import log
from rbl_fenicsx.parallel import even_share, from_root, on_root, together

_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_gmsh,
    ".med": read_med,
    ".inp": read_abaqus,
    **dict.fromkeys(vtk_parts.SUFFIXES, read_vtk),
}
_WITH_SIDE_FILES: dict[str, Callable[[Path, Sequence[Path]], RawMesh]] = dict.fromkeys(xdmf.SUFFIXES, xdmf.read_xdmf)
_WITH_SIDE_FILES |= dict.fromkeys(dolfin_xml.SUFFIXES, dolfin_xml.read_dolfin_xml)
MESH_SUFFIXES = (*_READERS, *_WITH_SIDE_FILES)
PARALLEL_FROM = 100_000  # cells

SizeCheck = Callable[[int, str], None]
Seams = Literal["merge", "keep"]


class FileDomain(Domain):
    """A mesh from a file, with what was merged in it and where it still touches itself."""

    def __init__(self, domain: Domain, merged: Merged) -> None:
        super().__init__(domain.mesh, domain.groups)
        self.check_cells()
        self.merged, self.contacts = merged, find_contacts(self)

    @property
    def fault(self) -> str | None:
        """What keeps the mesh from being one body where it looks like one."""
        seams, overlaps = self.contacts
        if overlaps.number:
            return (
                f"at least {overlaps.number} of its cells overlap others, one at {overlaps.place}. Mesh each part "
                "once, with shared borders (in Gmsh: BooleanFragments)."
            )
        if seams.number:
            return (
                f"it has a seam whose nodes do not match, and nothing would flow across it: {seams.number} boundary "
                f"facets lie against other cells, one at {seams.place}. Mesh the parts with shared borders (in Gmsh: "
                "BooleanFragments)."
            )
        return None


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


def _has_repeats(comm: MPI.Comm, cells: Indices) -> bool:
    """Tell, by their hashes, whether two cells on any ranks have the same nodes. Collective."""
    hashes = scramble(cells).sum(axis=1)
    office = hashes % np.uint64(comm.size)
    held = np.concatenate(comm.alltoall([hashes[office == rank] for rank in range(comm.size)]))
    return rank_sums(comm).any(len(np.unique(held)) < len(held))


def _read_shares(comm: MPI.Comm, path: Path, tag_files: Sequence[Path]) -> Domain | None:
    """Let each rank read its own rows. Return None for a mesh that needs tidying as a whole."""
    with together(comm), reading(path, "an XDMF file"):
        raw = xdmf.read_xdmf(path, tag_files, partial(even_share, comm))
    cells, ranks = raw.blocks[0], rank_sums(comm)
    node_count = comm.allreduce(len(raw.points))
    if ranks.any(
        any(block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < node_count for block in raw.blocks)
    ) or _has_repeats(comm, cells.vertices):
        return None
    extent = ranks.max(raw.points.max(axis=0, initial=-np.inf)) + ranks.max(-raw.points.min(axis=0, initial=np.inf))
    with at(path):
        points = plane_or_space(raw.points, cells.dimension, extent)
    layers = [TagLayer(block.dimension, block.vertices, block.tags) for block in raw.blocks if block.tags is not None]
    try:
        return distribute(comm, MeshArrays(cells.cell_type, cells.degree, points, cells.nodes, layers))
    except UnusedNodes:
        return None


def _read_whole(comm: MPI.Comm, path: Path, read: Callable[[], RawMesh], check: SizeCheck, merge: bool) -> FileDomain:
    def tidied() -> tuple[MeshArrays, Merged]:
        with reading(path, f"a {path.suffix.lower()} mesh"):
            arrays, merged = tidy(read(), merge)
            check(len(arrays.cells), arrays.cell_type)
            check_whole_mesh(len(arrays.cells), arrays.cell_type, arrays.degree)
            return arrays, merged

    whole = on_root(comm, tidied)
    empty, merged = comm.bcast(whole and (whole[0].without_rows(), whole[1]))
    with at(path):
        return FileDomain(distribute(comm, whole[0] if whole else empty), merged)


def open_mesh(
    comm: MPI.Comm, path: Path, check: SizeCheck, tag_files: Sequence[Path] | None = None, seams: Seams | None = None
) -> FileDomain:
    """Read and partition a mesh. Collective.

    Args:
        tag_files: Files of tags; by default those that lie beside the mesh.
        seams: What becomes of nodes that lie on each other; by default they are merged with a warning.
    """
    with accounted(path):
        domain = _open(comm, path, check, tag_files, seams)
        cells = domain.mesh.topology.index_map(domain.dimension).size_global
        used(f"{counted(cells, 'cell')} in {domain.dimension}D with {counted(len(domain.groups), 'group')}", first=True)
    return domain


def _open(
    comm: MPI.Comm, path: Path, check: SizeCheck, tag_files: Sequence[Path] | None, seams: Seams | None
) -> FileDomain:
    suffix = next((suffix for suffix in MESH_SUFFIXES if path.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise InputError(f"{path}: meshes are read from {', '.join(MESH_SUFFIXES)} files. Convert it to one of them.")
    if tag_files and suffix in _READERS:
        raise InputError(f"{path}: only XDMF and DOLFIN XML meshes take side files of tags. Remove mesh.tags.")
    sides = from_root(comm, lambda: side_files(path, len(suffix))) if tag_files is None else tag_files
    large = suffix in xdmf.SUFFIXES and from_root(comm, lambda: _announced_cells(path, check)) >= PARALLEL_FROM
    if large and comm.size > 1 and (shared := _read_shares(comm, path, sides)):
        with at(path):
            domain = FileDomain(shared, Merged())
        if seams == "keep" or not domain.fault:
            return domain
    if large:
        on_root(comm, lambda: _announced_cells(path, lambda cells, kind: check_whole_mesh(cells, kind, 1)))
    read = partial(_READERS[suffix], path) if suffix in _READERS else partial(_WITH_SIDE_FILES[suffix], path, sides)
    domain = _read_whole(comm, path, read, check, seams != "keep")
    if domain.merged.nodes and seams is None:
        nodes, cells, place = domain.merged
        dropped = f", and {cells} repeated cells were dropped" if cells else ""
        log.warning(
            f"{path}: {nodes} nodes lay on others, one at {place}. They were merged to close the seam{dropped}. "
            'In [mesh], seams = "keep" leaves an insulating crack there, and seams = "merge" ends this warning.'
        )
    return domain
