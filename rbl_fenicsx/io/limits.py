"""Refusing problems that cannot fit, before any memory is spent on them."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from rbl_fenicsx.errors import InputError

NODES_A_CELL = {
    "interval": (2, 3),
    "triangle": (3, 6),
    "quadrilateral": (4, 9),
    "tetrahedron": (4, 10),
    "hexahedron": (8, 27),
}
UNKNOWNS_A_CELL = {"interval": 1, "triangle": 1 / 2, "quadrilateral": 1, "tetrahedron": 1 / 6, "hexahedron": 1}
MOST_UNKNOWNS = 2**31 - 1


def machine_memory() -> float:
    """Return the bytes of this machine, or of the job's control group or the process if those may use fewer."""
    memory = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        memory = min(memory, float(allowed))
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().strip().rpartition(":/")[2])
        for folder in (group, *group.parents):
            for limit in (
                Path("/sys/fs/cgroup", folder, "memory.max"),
                Path("/sys/fs/cgroup/memory", folder, "memory.limit_in_bytes"),
            ):
                with suppress(OSError, ValueError):
                    memory = min(memory, float(limit.read_text()))
    return memory


def check_file_size(path: Path) -> None:
    size, allowed = path.stat().st_size, machine_memory() / 20
    if size > allowed:
        raise InputError(
            f"{path}: at {size / 1e9:.1f} GB it is past the limit of {allowed / 1e9:.1f} GB, a twentieth of the "
            "memory. Save meshes and fields as XDMF, of which several ranks each read a share, and other data as NPZ."
        )


def check_picture_size(path: Path) -> None:
    """VTK takes several times the file's size for a mesh and its cuts, beside what the run still holds."""
    if 10 * path.stat().st_size > machine_memory():
        raise InputError("one process draws them, and this machine has too little memory for that while the run lasts")


def check_point_count(count: int) -> None:
    """Refuse a grid whose file is small, but which does not fit once its points and cells are listed."""
    allowed = machine_memory() / 500
    if count > allowed:
        raise InputError(
            f"its {count:.3g} points are past the limit of {allowed:.3g} for this memory. Coarsen it, or save it as "
            "XDMF with NaN for missing readings, of which several ranks each read a share."
        )


def check_whole_mesh(cells: int, cell_type: str, degree: int) -> None:
    """Refuse a mesh that one rank must read and tidy, if its own machine cannot hold that."""
    needed = cells * (150 + 100 * NODES_A_CELL[cell_type][min(degree, 2) - 1])
    if needed > machine_memory():
        raise InputError(
            f"one rank would have to hold all of its {cells:.3g} cells, in about {needed / 1e9:.3g} GB, and its "
            f"machine has {machine_memory() / 1e9:.3g}. Save it as XDMF with one kind of cell, and without seams, "
            "repeated cells or unused nodes; each rank then reads a share."
        )


def check_pattern_size(readings: int, electrodes: int) -> None:
    """A survey has a current and a pair for each reading and electrode, in about ten arrays."""
    allowed = machine_memory() / 80
    if readings * electrodes > allowed:
        raise InputError(
            f"it has {readings:,} readings on {electrodes:,} electrodes, and the limit for their product is "
            f"{allowed:.3g} in this memory. Cut it into shorter surveys."
        )


def check_problem_size(cells: int, cell_type: str, degree: int, memory: float) -> None:
    """Refuse a mesh that would need more than `memory` bytes, or more unknowns than PETSc can number."""
    dimension = {"interval": 1, "tetrahedron": 3, "hexahedron": 3}.get(cell_type, 2)
    count = float(min(cells, 10**100))
    unknowns = count * UNKNOWNS_A_CELL[cell_type] * degree**dimension
    needed = count * (200 + 15 * NODES_A_CELL[cell_type][degree - 1] ** 2) + 1000 * unknowns
    if needed > memory or unknowns > MOST_UNKNOWNS:
        raise InputError(
            f"{count:.3g} cells of degree {degree} are too many: they need about {needed / 1e9:.3g} GB for "
            f"{unknowns:.3g} unknowns, and the limits are {memory / 1e9:.3g} GB and {MOST_UNKNOWNS:.3g}. "
            "Use a coarser mesh, or more machines."
        )
