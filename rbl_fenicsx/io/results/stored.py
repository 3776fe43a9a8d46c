"""The files of a result folder, and reading them back. Needs no DOLFINx."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.io.vtu_grid import read_grid

FORMAT = 1
OPTIONAL_FILES: tuple[str, ...] = ("sensors.csv", "sensitivity.csv", "uncertainty.csv", "survey.csv", "electrodes.csv")
OPTIONAL_FILES += ("series.csv", "series.pvd", "series.data/first.json", "conductivity.csv", "parameters.csv")
OPTIONAL_FILES += ("section.csv", "curves.csv")
DRAWN_FILES = (
    "conductivity.png",
    "state.png",
    "sensitivity.png",
    "uncertainty.png",
    "pseudosection.png",
    "iteration.gif",
    "series.gif",
    "report.html",
)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would take a label such as =1+1 or @noon for a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula and not re.fullmatch(r"-[\d.]+(e[+-]\d+)?", cell) else cell


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]] | Array) -> bytes:
    """Return a table in which every number reads back exactly."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_text, header))
    writer.writerows(rows.tolist() if isinstance(rows, np.ndarray) else (map(_as_text, row) for row in rows))
    return text.getvalue().encode()


def collection(files: Iterable[tuple[float, str]]) -> bytes:
    """Return a PVD file, from each frame's time and file."""
    entries = [f'<DataSet timestep="{time}" part="0" file={quoteattr(name)}/>' for time, name in files]
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0" byte_order="LittleEndian">\n<Collection>'
    return "\n".join([head, *entries, "</Collection>\n</VTKFile>\n"]).encode()


def frame_file(number: int) -> str:
    """Return the file of a series' frame, counted from 1."""
    return f"series/frame_{number:05d}.vtu"


def numbered(name: str, experiment: int, count: int) -> str:
    """Return the name of an array of `experiment`, counted from 1."""
    return name if count == 1 else f"{name}{experiment}"


def of_image(name: str | None, array: str) -> str:
    """Return what a Parameter calls an array of conduction. None is the conductivity."""
    return array if name is None else name if array == "conductivity" else f"{name}_{array}"


@dataclass(frozen=True)
class StoredResult:
    folder: Path

    @cached_property
    def summary(self) -> dict[str, Any]:
        path = self.folder / "summary.json"
        with reading(path, "a summary"):
            summary = json.loads(path.read_bytes())
            if summary["format"] > FORMAT:
                raise InputError(f"its format {summary['format']} comes from a newer release. Upgrade rbl-fenicsx.")
        return summary

    @cached_property
    def grid(self) -> Any:
        with reading(self.folder / "result.vtu", "a VTU file"):
            return read_grid(self.folder / "result.vtu")[0]

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The flat arrays of result.vtu as `write_vtu` lays them out, without the second that VTK takes to load."""
        with reading(self.folder / "result.vtu", "a VTU file"):
            head, _, body = (self.folder / "result.vtu").read_bytes().partition(b'<AppendedData encoding="raw">_')
            arrays = {}
            for kind, name, offset in re.findall(r'type="(\w+)" Name="(\w+)"[^>]* offset="(\d+)"', head.decode()):
                dtype, size = np.dtype(kind.lower()), int(np.frombuffer(body, "<u8", 1, int(offset))[0])
                arrays[name] = np.frombuffer(body, dtype, size // dtype.itemsize, int(offset) + 8)
            return arrays

    @cached_property
    def is_of_the_field(self) -> bool:
        """Whether it is a resistivity survey of the ground, or of a trunk."""
        return self.electrodes is not None and "resistivity" in self.arrays

    def table(self, name: str) -> dict[str, Any]:
        with reading(self.folder / name, "a table"):
            header, *rows = csv.reader((self.folder / name).read_text("utf-8").splitlines(keepends=True))
            columns = {key: [row[i] for row in rows] for i, key in enumerate(header)}
            return {
                key: np.array(cells if key in ("model", "sensor") else [float(cell or "nan") for cell in cells])
                for key, cells in columns.items()
            }

    def _optional(self, name: str) -> dict[str, Array] | None:
        return self.table(name) if (self.folder / name).exists() else None

    @cached_property
    def history(self) -> dict[str, Any]:
        return self.table("history.csv")

    @cached_property
    def sensors(self) -> dict[str, Array] | None:
        return self._optional("sensors.csv")

    @cached_property
    def curves(self) -> dict[str, Array] | None:
        return self._optional("curves.csv")

    @cached_property
    def survey(self) -> dict[str, Array] | None:
        return self._optional("survey.csv")

    @cached_property
    def electrodes(self) -> dict[str, Array] | None:
        return self._optional("electrodes.csv")

    @cached_property
    def iterates(self) -> tuple[Array, Array]:
        """The steps of a few iterates, and their conductivities as [iterate, subdomain]."""
        with (
            reading(self.folder / "iterates.npz", "an NPZ file"),
            np.load(self.folder / "iterates.npz") as file,
        ):
            return file["steps"], file["conductivity"]
