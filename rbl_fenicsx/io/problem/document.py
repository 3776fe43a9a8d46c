"""The keys of a problem, from a problem file or from a file of readings that stands for one."""

import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.series import is_pattern
from rbl_fenicsx.io.meshes.mesh_file import MESH_SUFFIXES
from rbl_fenicsx.io.problem.overrides import apply_override
from rbl_fenicsx.io.text import read_text

_OTHER_MESHES = (".stl", ".obj", ".ply", ".step", ".stp", ".geo", ".mesh", ".unv", ".exo", ".e", ".bdf", ".cgns", ".h5")
_A_TABLE = re.compile(rb"^\W*(mesh|conductivity|experiment|survey)\s*(\]|\.\w+\s*=|=\s*[\[{])", re.M)


def is_problem(path: Path) -> bool:
    """Tell a problem file, or a file of readings, from a mesh."""
    return not path.name.lower().endswith((*MESH_SUFFIXES, *_OTHER_MESHES))


def holds_readings(path: Path) -> bool:
    """A problem file may have any name, so the content decides."""
    with suppress(OSError, ValueError):
        if path.suffix.lower() != ".toml" and path.is_file():
            with path.open("rb") as file:
                return not _A_TABLE.search(file.read(100_000).replace(b"\0", b""))
    return False


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        with suppress(ValueError):
            return tomllib.loads(text)
        return tomllib.loads(text.replace("\u00a0", " "))  # text copied from a page has no-break spaces
    except (ValueError, RecursionError) as error:
        hint = " Use straight quotes." if any(mark in text for mark in "“”„‘’") else ""
        hint += " Write paths with / or in single quotes." if "\\" in text else ""
        raise InputError(f"{path}: it is not valid TOML: {error}. Correct that line.{hint}") from None


def _located(value: Any, folder: Path, key: str = "") -> Any:
    """Return the keys with their paths as seen from here. A file is sought in `folder` first."""
    if isinstance(value, dict):
        return {name: _located(inner, folder, name) for name, inner in value.items()}
    if isinstance(value, list):
        return [_located(inner, folder) for inner in value]
    with suppress(OSError):
        if isinstance(value, str) and key in ("file", "electrodes", "start", "truth") and (folder / value).exists():
            return str(folder / value)
    return value


def read_document(path: Path, overrides: Sequence[str], text: str | None) -> tuple[dict[str, Any], Path]:
    """Return the keys, and the folder that their paths start from."""
    is_series = text is None and path.suffix.lower() != ".toml" and is_pattern(Path(), str(path))
    is_readings = is_series or (text is None and holds_readings(path))
    if is_readings and not is_problem(path):
        raise InputError(f"{path} is a mesh, and no problem. Begin one with: rbl-fenicsx init {path} > problem.toml")
    name = str(path) if is_series else path.name
    document = {"survey": [{"data": {"file": name}}]} if is_readings else _parse(path, text or read_text(path))
    for override in overrides:
        apply_override(document, override)
    return (_located(document, path.parent), Path()) if is_readings else (document, path.parent)
