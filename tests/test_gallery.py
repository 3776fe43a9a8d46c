"""Each page of the gallery runs as its notebook, shows its pictures in the cells, and finds what it says."""

import io
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from rbl_fenicsx.io.results.stored import StoredResult
from rbl_fenicsx.plot.in_notebooks import has_opengl

from manual.markup import PICTURE, gallery
from support import ROOT, finish, start, summary, table

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_a_copy_of_the_checkout")]


def error_of(name):
    """Return the deviation of the image's logarithm from the truth's, over the truth's own."""
    assert summary(f"{name}-result")["converged"]
    cells = StoredResult(Path(f"{name}-result")).grid.cell_data
    found, truth = np.log([cells["conductivity"], cells["truth"]])
    return np.std(found - truth) / np.std(truth)


# A result keeps the truth's means over the cells, which an image matches more easily than its values at their middles.
AT_MIDDLES = """
truth = np.log({truth}(result.conductivity.function_space.tabulate_dof_coordinates().T))
assert np.std(np.log(result.conductivity.x.array) - truth) < {error} * np.std(truth)
"""
LAST_CELLS = {
    "elastography": AT_MIDDLES.format(truth="truths['mu']", error=0.35),
    "tomography": AT_MIDDLES.format(truth="truth", error=0.4),
    "film": AT_MIDDLES.format(truth="truth", error=0.7),
}


def paper():
    blurred, sharp = summary("rbl-result"), summary("reduced-newton-result")
    assert (blurred["stop_reason"], sharp["stop_reason"]) == ("discrepancy", "settled")
    assert blurred["error"] <= 0.43 and sharp["error"] <= 0.16
    assert max(found["pde_solves"] - found["sensitivity_solves"] for found in (blurred, sharp)) <= 55


def sheet():
    (transfer,) = summary("sheet-result")["unknowns"].values()
    assert abs(transfer["value"] - 24000) < 2 * transfer["std"] < 2400
    x, y, _, sigma = table("sheet-result/conductivity.csv").T
    distance = np.hypot(x - 0.04, y - 0.03)
    assert np.median(sigma[distance < 0.008]) == pytest.approx(20, rel=0.05)
    assert np.median(sigma[distance > 0.012]) == pytest.approx(50, rel=0.03)


def pumping():
    found = [interval["value"] for interval in summary("pumping-result")["intervals"]]
    assert found == pytest.approx([350, 2e-4], rel=0.03)


def in_time(name):
    assert summary(f"{name}-result")["pde_solves"] <= 400
    assert 'alt="curves"' in Path(f"{name}-result/report.html").read_text()


def elastography():
    assert len(Path("examples/elastography.py").read_text().splitlines()) < 40


def line():
    x, z, resistivity, _ = table("line-result/section.csv").T
    lens, soil, rock = np.hypot((x - 22) / 4, z - 97.5) < 1, (abs(x - 40) < 5) & (z > 98), (abs(x - 40) < 9) & (z < 93)
    assert [np.median(resistivity[part]) for part in (lens, soil)] == pytest.approx([20, 100], rel=0.25)
    assert 250 < np.median(resistivity[rock]) < 500


def tank():
    assert error_of("tank") < 0.4


def block():
    assert summary("block-result")["error"] < 0.5 * 15 * 1.357e-6**0.5  # the start's: 15 on the core's volume


def cluster():
    assert error_of("cluster") < 0.35


FINDINGS = {check.__name__: check for check in (paper, sheet, pumping, elastography, line, tank, block, cluster)}
FINDINGS |= {"tomography": lambda: in_time("tomography"), "film": lambda: in_time("film")}


def colours_of(picture):
    """Return the share of the pixels in each of 64 classes of colour."""
    pixels = np.asarray(Image.open(picture).convert("RGB")).reshape(-1, 3) // 64
    return np.bincount(pixels @ [16, 4, 1], minlength=64) / len(pixels)


@pytest.mark.parametrize("page", gallery(), ids=lambda page: page.stem)
def test_a_notebook(page):
    from nbformat.v4 import new_code_cell

    from manual import notebooks

    book, names = notebooks.notebook(page), PICTURE.findall(page.read_text())
    if page.stem == "block" and not has_opengl():  # its last cell and picture need it
        del book.cells[-1], names[-1]
    if page.stem in LAST_CELLS:
        book.cells.append(new_code_cell(LAST_CELLS[page.stem]))
    outputs = notebooks.run(book, Path.cwd())
    assert {summary(folder)["converged"] for folder in Path().glob("*-result")} == {True}
    FINDINGS[page.stem]()
    for name, shown in zip(names, notebooks.pictures_in(outputs), strict=True):
        now, published = colours_of(io.BytesIO(shown)), colours_of(page.parent / name)
        assert now.max() < 0.99, "the picture is blank"
        if has_opengl():  # a renderer's fonts and a scale's ends move a few pixels to another class
            assert np.abs(now - published).sum() / 2 < 0.3, f"{name} is out of date: scripts/site --pictures"


def test_a_cell_shows_the_image_without_opengl(monkeypatch):
    from nbformat.v4 import new_code_cell

    from manual import notebooks

    monkeypatch.setenv("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", "none")
    book = notebooks.notebook(ROOT / "docs" / "gallery" / "sheet.md")
    book.cells += [
        new_code_cell("rbl.view('sheet-result').show()"),
        new_code_cell("rbl.plot.in_notebooks.has_opengl()"),
    ]
    *outputs, last = notebooks.run(book, Path.cwd())
    assert last.data["text/plain"] == "False"
    bare, shown = notebooks.pictures_in(outputs)
    patch, steel = colours_of(io.BytesIO(bare))[[0b010001, 0b011101]]
    assert bare == shown and 0 < patch < steel


def test_the_job_runs_on_two_ranks_and_goes_on_when_it_is_submitted_again():
    if not Path(sys.executable).with_name("mpirun").exists():
        pytest.skip("the job is written for the environment of scripts/setup")
    Path(".venv").symlink_to(Path(sys.executable).parents[1])
    script = Path("examples/cluster.py")
    script.write_text(script.read_text().replace("CELLS = 24", "CELLS = 12"))
    first, second = (finish(start(["bash", "examples/cluster.sbatch"], 2, {"SLURM_NTASKS": "2"})) for _ in range(2))
    assert first.out.startswith("Ranks: 2. The fit has settled") and second.status == 0, first.err + second.err
    assert "begins at the start" in first.err and "begins at the start" not in second.err
    assert error_of("cluster") < 0.5
