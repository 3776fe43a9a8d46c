"""Pictures are checked by what they show."""

import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from cases.surveys import WELLS, survey_problem
from matplotlib import colormaps
from PIL import Image
from scipy import ndimage

import rbl_fenicsx as rbl
from rbl_fenicsx.io.results.stored import StoredResult
from rbl_fenicsx.plot import views, with_matplotlib, with_pyvista
from rbl_fenicsx.plot.in_notebooks import has_opengl
from rbl_fenicsx.plot.scales import Scale

from support import DATA, cli, make_problem, problem_of, python, sets


def upper_left(x):
    return 1 + 2.0 * (x[0] > 0.15) * (x[0] < 0.35) * (x[1] > 0.65) * (x[1] < 0.85)


def pixels(path):
    return np.asarray(Image.open(path).convert("RGB")).astype(int)


def panels(image, colours):
    """Return the large coloured squares from left to right, as positions on the colour scale."""
    coloured = ndimage.binary_opening(image.min(axis=2) < 225, np.ones((5, 5)))
    boxes = [box for box in ndimage.find_objects(ndimage.label(coloured)[0]) if min(image[box].shape[:2]) > 150]
    scale = colormaps[colours](np.linspace(0, 1, 32))[:, :3] * 255
    ordered = sorted(boxes, key=lambda box: box[1].start)
    return [np.abs(image[box][:, :, None] - scale).sum(axis=3).argmin(axis=2) / 31 for box in ordered]


def place_of(mask):
    """Return the middle of some pixels as x and y in the unit square, with y up."""
    row, column = ndimage.center_of_mass(mask)
    return column / mask.shape[1], 1 - row / mask.shape[0]


@pytest.mark.parametrize("opengl", [True, False])
@pytest.mark.slow
def test_the_inclusion_is_where_it_should_be(opengl, monkeypatch):
    problem = make_problem("field", truth=upper_left, cells=[20, 20], subdomains=[20, 20])
    rbl.reconstruct(problem, method="gauss-newton", penalty="tv").save("out")
    if not opengl:  # a process that cannot start stands in for one that VTK takes down
        monkeypatch.setenv("PYTHONHOME", "nowhere")
    drawn_by = rbl.draw("out", animate=True)
    assert drawn_by == ("pyvista" if opengl and has_opengl() else "matplotlib")
    start, found, truth = panels(pixels("out/conductivity.png"), "viridis")
    assert start.mean() < 0.15
    for panel in (found, truth):
        assert place_of(panel > 0.6) == pytest.approx((0.25, 0.75), abs=0.03)
    with Image.open("out/iteration.gif") as film:
        assert film.n_frames > 2
        assert panels(np.asarray(film.convert("RGB")).astype(int), "viridis")[0].mean() < 0.2
        film.seek(film.n_frames - 1)
        (last,) = panels(np.asarray(film.convert("RGB")).astype(int), "viridis")
        assert place_of(last > 0.6) == pytest.approx((0.25, 0.75), abs=0.03)


@pytest.mark.slow
def test_the_observed_region_is_outlined_and_the_rest_is_dark():
    rbl.reconstruct(make_problem("part of a field", cells=[24, 24], subdomains=[12, 12], noise=0.02)).save("out")
    rbl.draw("out")
    image = pixels("out/sensitivity.png")
    red = (image[:, :, 0] > 230) & (image[:, :, 1:].max(axis=2) < 40)
    assert 0.002 < red.mean() < 0.03
    seen = panels(image, "cividis")[0]
    half = len(seen) // 2
    assert seen[:half, half:].mean() < 0.25 < 0.6 < seen[half:, :half].mean()


@pytest.mark.parametrize("seed", range(5))
def test_slices_pass_through_the_heart_of_the_larger_body_and_not_a_stray_peak(seed):
    random = np.random.default_rng(seed)
    places, middle = random.random((20_000, 3)), random.uniform(0.25, 0.35, 3)
    distance, other = (np.linalg.norm(places - centre, axis=1) for centre in (middle, 1 - middle))
    change = random.normal(1, 0.05, len(places)) * ((distance < 0.2) | (other < 0.12))
    change[np.argmin(abs(distance - 0.21))] = 1.6
    assert distance[views.middle_of_strongest(places, change, np.ones(len(places)))] < 0.1


def test_a_steady_result_has_no_curves():
    rbl.reconstruct(make_problem("field"), max_steps=1).save("out")
    with pytest.raises(rbl.InputError, match="no readings in time"):
        rbl.view("out", "curves")


def test_a_solid_is_sliced_through_its_inclusion_and_sensors_are_marked():
    def corner(x):
        return 1 + 3.0 * (x[0] > 0.5) * (x[1] < 0.5) * (x[2] > 0.5)

    result = rbl.reconstruct(make_problem("hexahedra", truth=corner, subdomains=[2, 2, 2]))
    result.save("out")
    figure = views.figure(StoredResult(Path("out")), "conductivity")
    assert corner(figure.focus) == 4
    assert (corner(figure.grid.cell_centers().points.T) == 1 + 3 * figure.rows[0][-1].solid).all()
    assert len(figure.sensors) == 60
    found = panels(with_matplotlib.render(figure).astype(int), "viridis")[1]
    assert place_of(found > 0.6) == pytest.approx((0.75, 0.25), abs=0.06)
    assert result.view("state", off_screen=True).renderers.shape == (1, 3)


def test_every_experiment_has_a_row():
    rbl.reconstruct(problem_of("experiments"), tau=5).save("out")
    rows = views.figure(StoredResult(Path("out")), "state").rows
    assert [isinstance(row[1].place, str) for row in rows] == [False, True, True]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_the_report_stands_alone_and_names_stay_text():
    Path("m.msh").write_text((DATA / "disc_41.msh").read_text().replace('"rim"', '"<b>&"'))
    Path("<i>&.toml").write_text(cli("init", "m.msh").out.replace("u.csv", "<u>.csv"))
    assert cli("simulate", "<i>&.toml", "--out", "<u>.csv", *sets("conductivity.truth=2 + x")).status == 0
    with Path("<u>.csv").open("a") as file:
        file.write("0.01,0.01,\n")
    done = python(
        2, "-m", "rbl_fenicsx", "solve", "<i>&.toml", "--out", "out", *sets("solver.max_steps=2", "solver.method=rbl")
    )
    page = Page("out/report.html")
    assert done.status == 3
    assert not page.tags & {"b", "i", "u", "script", "link"}
    for words in ("<b>&", "<i>&.toml", "Warning: <u>.csv", "Did not converge", "max_steps", "Where the time went"):
        assert words in page.text
    assert [source[:14] for source in page.sources].count("data:image/png") == 3
    assert all(source.startswith("data:") for source in page.sources)
    assert len(page.sources) == 5


@pytest.mark.slow
def test_plot_draws_an_old_result_and_a_new_solve_removes_stale_pictures():
    shutil.copytree(DATA / "format_1", "old")
    assert cli("plot", "old").status == 0
    assert "Did not converge" in Page("old/report.html").text
    assert cli("solve", "old/problem.toml", "--out", "old", "--no-plot").status == 0
    assert not list(Path("old").glob("*.png")) + list(Path("old").glob("*.html"))


@pytest.mark.slow
def test_a_survey_has_numbered_electrodes_and_a_chart_of_its_readings():
    rbl.reconstruct(survey_problem("mixed")).save("out")
    result = StoredResult(Path("out"))
    figure = views.figure(result, "conductivity")
    assert [text for text, _ in figure.labels] == [
        f"{s}:{n}" for s, count in ((1, 4), (2, 5)) for n in range(1, count + 1)
    ]
    np.testing.assert_allclose([place[:2] for _, place in figure.labels[:4]], WELLS[:4], atol=0.05)
    for render in (with_matplotlib.render, with_pyvista.render)[: 1 + (rbl.draw("out") == "pyvista")]:
        dark = [
            np.sum(render(shown).max(axis=2) < 60) for shown in (figure, replace(figure, labels=[("", np.zeros(3))]))
        ]
        assert dark[0] > dark[1] + 50
    assert [len(row) for row in views.figure(result, "state").rows] == [3, 1, 1]
    assert "Measured against fitted readings" in Page("out/report.html").text


def test_every_colour_bar_has_round_ticks_between_its_ends():
    random = np.random.default_rng(0)
    for low, ratio in zip(10 ** random.uniform(-9, 9, 100), 1 + 10 ** random.uniform(-4, 9, 100), strict=True):
        for scale in (Scale("u", -low, low * ratio), *(Scale("σ", low, low * ratio, "turbo", log) for log in (0, 1))):
            ticks = scale.ticks
            assert 3 <= len(ticks) <= 7
            assert scale.low * (1 - 1e-8 * np.sign(scale.low)) <= ticks[0] < ticks[-1] <= scale.high * (1 + 1e-8)
            assert [float(scale.tick_format % tick) for tick in ticks] == pytest.approx(ticks, rel=1e-9, abs=1e-9 * low)
            assert ("log" in scale.title) == scale.logarithmic
