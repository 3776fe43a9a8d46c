"""The grids in a file of the VTK family, which may list other files, times and blocks."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.limits import check_point_count
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.io.vtu_grid import READERS, VtkFile, check_ending

_BLOCKS = (".vtm", ".vtmb", ".vtpd", ".vtpc")
SUFFIXES = (*READERS, *_BLOCKS, ".pvd")

TimeChoice = Callable[[Sequence[float]], float | None]


class Part(NamedTuple):
    """A PyVista grid, the name of its block, and whether it was put together from pieces."""

    grid: Any
    name: str | None
    in_pieces: bool


def _listed(path: Path, name: str, suffixes: Sequence[str]) -> Path:
    listed = path.parent / name.replace("\\", "/")
    if listed.suffix.lower() not in suffixes:
        raise InputError(f"it lists {name}, which is not one of {', '.join(suffixes)}. Save it again.")
    return listed


def _entries(element: Element, name: str | None = None) -> Iterator[tuple[Element, str | None]]:
    """Yield the entries that name a file, each with its block's name. Pieces take the name of their whole."""
    for child in element:
        own = name if element.tag in ("Piece", "Partitions") else child.get("name") or name
        yield from [(child, own)] if child.get("file") else _entries(child, own)


def _leaves(data: Any, name: str | None = None) -> Iterator[tuple[Any, str | None]]:
    import pyvista

    if isinstance(data, pyvista.DataSet):
        yield data, name
    elif isinstance(data, pyvista.MultiBlock):
        for key, block in zip(data.keys(), data, strict=True):
            yield from _leaves(block, key or name)
    elif isinstance(data, pyvista.PartitionedDataSet):
        yield from ((piece, name) for piece in data if piece is not None)
    elif data is not None:
        raise InputError(f"it holds a {data.GetClassName()}, which is not read. Merge its blocks, and save it as VTU.")


def _parts(path: Path, choose: TimeChoice) -> Iterator[Part]:
    suffix = path.suffix.lower()
    with reading(path, f"a {suffix[1:].upper()} file"):
        if suffix in READERS:
            if suffix.startswith(".p"):
                for piece in ElementTree.parse(path).iter("Piece"):
                    check_ending(_listed(path, piece.attrib["Source"], [suffix.replace(".p", ".")]))
            file = VtkFile(path)
            data = file.read(choose(file.times))
            yield from (Part(grid, name, file.piece_count > 1) for grid, name in _leaves(data))
            return
        entries = list(_entries(ElementTree.parse(path).getroot()))
        times = {entry: float(entry.attrib["timestep"]) for entry, _ in entries if entry.get("timestep")}
        time = choose(list(times.values()))
        for entry, name in entries:
            if times.get(entry, time) == time:
                listed = _listed(path, entry.attrib["file"], [*READERS, *(_BLOCKS if suffix == ".pvd" else ())])
                yield from (part._replace(name=part.name or name) for part in _parts(listed, lambda _: None))


def read_times(path: Path) -> list[float]:
    if path.suffix.lower() in READERS:
        return list(VtkFile(path).times)
    entries = _entries(ElementTree.parse(path).getroot())
    return [float(entry.attrib["timestep"]) for entry, _ in entries if entry.get("timestep")]


def read_parts(path: Path, choose: TimeChoice) -> list[Part]:
    """Return the grids that have points, at the time that `choose` picks."""
    parts = [part for part in _parts(path, choose) if part.grid.n_points]
    if not parts:
        raise InputError("it holds no points, so it is empty, cut off or damaged. Save or copy it again.")
    check_point_count(sum(part.grid.n_points for part in parts))
    return parts
