"""Results on one mesh, side by side with their truth."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rbl_fenicsx.io.files import replace_file
from rbl_fenicsx.io.results.stored import StoredResult
from rbl_fenicsx.plot.png_files import png_bytes
from rbl_fenicsx.plot.scales import Scale
from rbl_fenicsx.plot.views import Panel, figure
from rbl_fenicsx.plot.with_matplotlib import render

_NAMES = {"rbl": "RBL", "reduced-newton": "reduced Newton", "gauss-newton": "Gauss–Newton", "landweber": "Landweber"}


def _title(result: StoredResult) -> str:
    summary = result.summary
    solves = summary["pde_solves"] - summary["sensitivity_solves"]
    return f"{_NAMES[summary['method']]}: error {summary['error']:.2f}, {solves} solves"


def save_comparison(folders: Sequence[Path], path: Path) -> None:
    results = [StoredResult(folder) for folder in folders]
    images = [(_title(result), result.grid.cell_data["conductivity"]) for result in results]
    images.append(("truth", results[0].grid.cell_data["truth"]))
    scale = Scale.spanning("σ", *(values for _, values in images), positive=True)
    row = [Panel(title, values, "cells", scale) for title, values in images]
    replace_file(path, png_bytes(render(replace(figure(results[0], "conductivity"), rows=[row]))), durable=False)
