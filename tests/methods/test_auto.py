"""What the reduced Newton method finds by itself: subdomains, start, penalty and weight."""

import functools

from mpi4py import MPI

import numpy as np
import pytest

import rbl_fenicsx as rbl
from rbl_fenicsx.api import reconstruction
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.fem.solvers import graph_solver

from support import HEATED, ROOT, sigma_of, table


def disc(x):
    return 1 + 2.0 * (np.hypot(x[0] - 0.33, x[1] - 0.37) < 0.17)


def hill(x):
    return np.exp(0.6 * np.sin(3 * x[0] + 1) * np.cos(2 * x[1]) + 0.5 * x[1])


def tiles(x):
    return 1 + 2.0 * ((x[0] > 0.25) & (x[0] < 0.5) & (x[1] > 0.125) & (x[1] < 0.625))


@functools.cache
def simulated(truth, cells=64, size=1.0):
    domain = box(MPI.COMM_WORLD, [cells] * 2, [size] * 2, "triangle")
    (u,) = rbl.simulate(domain, rbl.Experiment(**HEATED), conductivity=lambda x: truth(x / size), noise=0.003)
    return domain, u


def problem_of(truth, cells=64, size=1.0, **keys):
    domain, u = simulated(truth, cells, size)
    return rbl.Problem(domain, rbl.Experiment(**HEATED, data=rbl.Field(u)), truth=lambda x: truth(x / size), **keys)


@functools.cache
def found(truth):
    return rbl.reconstruct(problem_of(truth))


def test_subdomains_are_divided_along_the_edge_and_nowhere_else():
    result, coarse = found(disc), rbl.reconstruct(problem_of(disc, subdomains=(32, 32))).summary
    result.save("out")
    x, y, size, _ = table("out/conductivity.csv").T
    gap = np.abs(np.hypot(x - 0.33, y - 0.37) - 0.17)
    assert (result.stop_reason, result.summary["parameters"]) == ("settled", len(x))
    assert size.sum() == pytest.approx(1)
    assert size[gap < 0.01].max() <= 1.01 / 64**2
    assert np.median(size[gap > 0.15]) == pytest.approx(1 / 32**2)
    assert result.summary["error"] < 0.85 * coarse["error"]
    assert np.load("out/iterates.npz")["conductivity"].shape[1] == len(x)


def test_the_data_choose_the_penalty():
    on_borders = rbl.reconstruct(problem_of(tiles, subdomains=(16, 16))).summary
    assert [found(hill).summary["penalty"], on_borders["penalty"]] == ["smooth", "sharp"]
    assert on_borders["error"] < 0.02
    assert rbl.reconstruct(problem_of(hill, 32), penalty="tv").summary["penalty"] == "tv"


@pytest.mark.parametrize("truth", [disc, hill])
def test_two_deviations_hold_the_truth_on_most_of_the_area(truth):
    result = found(truth)
    gap = np.log(result.conductivity.x.array / truth(result.conductivity.function_space.tabulate_dof_coordinates().T))
    assert np.mean(np.abs(gap) < 2 * result.uncertainty.x.array) > 0.85
    assert np.linalg.norm(result.uncertainty.x.array) < 4 * np.linalg.norm(gap)


def test_units_change_nothing():
    metres, millimetres = (sigma_of(rbl.reconstruct(problem_of(disc, 24, size))) for size in (1.0, 1000.0))
    assert np.std(np.log(metres / millimetres)) < 0.01


@pytest.mark.parametrize("weight", [1 / 3, 3])
def test_another_weight_changes_little(weight):
    assert rbl.reconstruct(problem_of(disc), weight=weight).summary["error"] < 1.25 * found(disc).summary["error"]


def test_a_fit_that_its_weight_holds_far_above_the_noise_has_not_converged():
    result = rbl.reconstruct(problem_of(disc, 32), weight=3000)
    assert (result.converged, "Lower the weight" in result.summary["message"]) == (False, True)


@pytest.mark.parametrize("level", [1e-6, 3e4])
def test_the_start_is_the_uniform_conductivity_that_fits(level):
    domain = box(MPI.COMM_WORLD, [8, 8], [1, 1], "triangle")
    cooled = {"source": 1.0, "boundary": [rbl.Transfer("top", 5 * level, 2.0)]}
    plates = {"electrodes": ["left", "right", "top", "bottom"], "contact": 0.3 / level}
    (u,), (readings,) = (
        rbl.simulate(domain, each, conductivity=level) for each in (rbl.Experiment(**cooled), rbl.Survey(**plates))
    )
    for entry in (rbl.Experiment(**cooled, data=rbl.Field(u)), rbl.Survey(**plates, data=readings)):
        np.testing.assert_allclose(rbl.Problem(domain, entry).start, level, rtol=0.01)


def test_too_many_subdomains_are_refused_with_the_ranks_that_they_need(monkeypatch):
    monkeypatch.setattr(reconstruction, "MOST_SUBDOMAINS", 500)
    with pytest.raises(rbl.InputError, match="or 3 ranks"):
        rbl.reconstruct(problem_of(disc, 24, subdomains="cells"))


def test_fixed_cells_need_a_start():
    with pytest.raises(rbl.InputError, match="Give a start"):
        problem_of(disc, 24, fixed=[lambda x: x[0] > 0.9])


def test_fixed_cells_a_start_by_groups_and_bounds_hold():
    def rim(x):
        return x[0] + x[1] > 1.61

    problem = problem_of(disc, 40, start={rim: 1.2, (lambda x: ~rim(x)): 1.0}, fixed=[rim], bounds=(0.9, 2.0))
    result, in_rim = rbl.reconstruct(problem), rim(problem.subdomains.domain.centroids.T)
    assert result.summary["parameters"] > problem.subdomain_count
    np.testing.assert_allclose(sigma_of(result)[in_rim], 1.2)
    assert (sigma_of(result).max(), sigma_of(result).min() >= 0.9) == (pytest.approx(2.0), True)


def test_another_method_keeps_the_first_subdomains():
    domain, u = simulated(disc)
    problem = rbl.Problem(domain, rbl.Experiment(**HEATED, data=rbl.Field(u), noise=rbl.Noise(relative=0.005)))
    summary = rbl.reconstruct(problem, method="gauss-newton").summary
    assert (summary["converged"], summary["parameters"]) == (True, 1024)


@pytest.mark.slow
def test_a_run_resumes_on_its_divided_subdomains_and_lends_its_bases():
    whole, problem = found(disc), problem_of(disc)
    late = whole.summary["outer_steps"] - 2
    cut = rbl.reconstruct(problem, checkpoint="c", callback=lambda row: row.outer_step >= late).summary
    resumed = rbl.reconstruct(problem, checkpoint="c", resume=True).summary
    assert (cut["stop_reason"], resumed["stop_reason"]) == ("callback", "settled")
    assert resumed["parameters"] >= cut["parameters"] > 1024
    assert resumed["error"] == pytest.approx(whole.summary["error"], rel=0.05)
    warm = rbl.reconstruct(problem_of(disc, start=whole.conductivity), bases=whole.bases).summary
    assert warm["pde_solves"] < 0.7 * whole.summary["pde_solves"]


@pytest.mark.slow
def test_the_way_through_coarse_subdomains_and_multigrid_end_at_the_plain_image(monkeypatch):
    problem = problem_of(disc, 40, subdomains="cells")
    plain = rbl.reconstruct(problem)
    monkeypatch.setattr(reconstruction, "FINE", 0)
    monkeypatch.setitem(graph_solver.LARGEST_WHOLE, 2, 0)
    early = rbl.reconstruct(problem, checkpoint="c", max_outer_steps=3)
    fast = rbl.reconstruct(problem, checkpoint="c", resume=True)
    assert [each.summary["parameters"] for each in (early, fast)] == [3200, 3200]
    assert fast.summary["error"] == pytest.approx(plain.summary["error"], rel=0.1)
    assert np.median(fast.uncertainty.x.array) == pytest.approx(np.median(plain.uncertainty.x.array), rel=0.5)


def padded_line(padding):
    outside = np.geomspace(0.5, 14 * padding, 6)
    places = (
        np.r_[-outside[::-1], np.linspace(0, 14, 29), 14 + outside],
        np.r_[-4 - outside[::-1], np.linspace(-4, 0, 9)],
    )
    msh = box(MPI.COMM_WORLD, [len(axis) - 1 for axis in places], [1, 1], "triangle").mesh
    for column, axis in zip(msh.geometry.x.T, places, strict=False):
        column[:] = axis[np.rint(column * (len(axis) - 1)).astype(int)]
    abmn = [[a + 1, a, m, m + 1] for a in range(1, 15) for m in range(a + 2, min(a + 8, 15))]
    electrodes = [[x, 0.0] for x in range(15)]
    plan = rbl.Survey(electrodes, data=rbl.Readings.from_table(15, abmn))
    (exact,) = rbl.simulate(msh, plan, conductivity=lambda x: 1 + 9 * (np.hypot(x[0] - 6, x[1] + 2) < 1.2), degree=2)
    noisy = exact.voltages * (1 + 0.02 * np.random.default_rng(0).normal(size=len(abmn)))
    survey = rbl.Survey(electrodes, data=rbl.Readings.from_table(15, abmn, noisy), noise=rbl.Noise(each=0.02))
    return rbl.Problem(msh, survey, subdomains="cells", degree=2, profile=False)


@pytest.mark.slow
def test_padding_changes_neither_the_fit_nor_the_body():
    peaks = []
    for padding in (0.5, 30):
        result = rbl.reconstruct(problem := padded_line(padding))
        inside = np.hypot(*(problem.subdomains.domain.centroids - [6, -2]).T) < 1.2
        assert result.summary["residual"] < 1.3 * result.summary["delta"]
        assert result.summary["warnings"] == []
        peaks.append(np.log(sigma_of(result)[inside]).mean())
    assert peaks[0] == pytest.approx(peaks[1], rel=0.15)
    assert peaks[0] > 1.2


@pytest.mark.slow
def test_strong_bodies_in_a_tank_count_as_seen():
    result = rbl.reconstruct(rbl.load_problem(ROOT / "examples" / "tank.toml")[0])
    assert result.summary["warnings"] == []
    assert result.sensitivity.x.array.min() > result.summary["unseen_below"]
