"""Draws the manual's pictures anew. Those of a page are, in order, what its notebook shows."""

import io
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from nbformat.v4 import new_code_cell
from PIL import Image

from rbl_fenicsx.io.results.stored import StoredResult
from rbl_fenicsx.plot.views import edges_of

from . import notebooks
from .markup import DOCS, PICTURE, ROOT, gallery

README = ROOT / "README.md"
# These pages are for a terminal, and leave their picture in a result.
LAST_CELLS = {
    README: 'rbl.view("my-result")',
    DOCS / "tutorial.md": 'import rbl_fenicsx as rbl\nrbl.view("plate-result")',
}


def _save(content: bytes, path: Path) -> None:
    Image.open(io.BytesIO(content)).convert("RGB").save(path, optimize=True)
    print(path.resolve().relative_to(ROOT))


def _steps(result: StoredResult) -> bytes:
    """Show early iterates of the README's result, and its last with the subdomains' borders."""
    (steps, iterates), grid = result.iterates, result.grid
    subdomain, canvas = grid.cell_data["k_subdomain"], Figure(figsize=(12, 3.2), layout="constrained")
    look = {"vmin": iterates[-1].min(), "vmax": iterates[-1].max()}
    chosen = [len(steps) // 5, len(steps) // 2, -1, -1]
    for axes, index in zip(canvas.subplots(1, 4), chosen, strict=True):
        axes.tripcolor(*grid.points[:, :2].T, grid.cells.reshape(-1, 4)[:, 1:], iterates[index][subdomain], **look)
        axes.set(title=f"step {steps[index]}", aspect="equal", xlim=grid.bounds[:2], ylim=grid.bounds[2:4])
        axes.set_axis_off()
    for number in np.unique(subdomain):
        border = edges_of(grid.extract_cells(subdomain == number), 2)
        ends = border.points[border.lines.reshape(-1, 3)[:, 1:], :2]
        axes.add_collection(LineCollection(ends, colors="white", linewidths=0.3))
    axes.set_title("its subdomains")
    canvas.savefig(content := io.BytesIO(), format="png")
    return content.getvalue()


def redraw(page: Path, folder: Path) -> None:
    text, book = page.read_text("utf-8"), notebooks.notebook(page)
    for name in notebooks.INPUTS:
        shutil.copytree(ROOT / name, folder / name)
    book.cells += [new_code_cell(LAST_CELLS[page])] if page in LAST_CELLS else []
    for name, content in zip(PICTURE.findall(text), notebooks.pictures_in(notebooks.run(book, folder)), strict=True):
        _save(content, page.parent / name)
    if page == README:
        _save(_steps(StoredResult(folder / "my-result")), DOCS / "images" / "steps.png")


if __name__ == "__main__":
    for page in [*LAST_CELLS, DOCS / "diagnostics.md", *gallery()]:
        if page.stem in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                redraw(page, Path(scratch))
