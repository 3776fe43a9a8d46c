"""Fits of measurements in time."""

import json
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from cases.in_time import (
    GRID,
    PULSE,
    RAMP,
    TIMES,
    all_terms,
    derivative_errors,
    disc,
    graded,
    square,
    wells,
    with_sensors,
)
from dolfinx import mesh
from scipy import optimize, special

import rbl_fenicsx as rbl

from support import ROOT, python


def judged(result, truth, name="conductivity"):
    image = result.parameters[name]
    truth = np.log(truth(image.function_space.tabulate_dof_coordinates().T))
    gaps = np.log(image.x.array) - truth
    return np.sqrt(np.mean(gaps**2)) / truth.std(), np.mean(np.abs(gaps) < 2 * result.uncertainties[name].x.array)


@pytest.mark.parametrize("kind", ["given", "steady", "film"])
def test_the_adjoint_and_the_taylor_remainder(kind):
    adjoint, order = derivative_errors(all_terms(kind))
    assert adjoint < 1e-10
    assert order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("kind", ["given", "steady", "film"])
def test_every_kind_of_unknown_number_is_found(kind):
    result = rbl.reconstruct(all_terms(kind))
    assert result.converged
    for name, found in result.summary["unknowns"].items():
        assert (
            abs(found["value"] - {"h": 2, "q": 3, "u0": 0.5, "c": 2}[name]) < 3.5 * found["std"] < 0.3 * found["value"]
        )


def test_a_pumping_test_gives_the_values_and_deviations_of_a_fit_of_theis():
    times, radii = np.geomspace(1e-3, 0.5, 30), np.array([30.0, 90.0])

    def theis(_, T, S):
        return (-800 / (4 * np.pi * T) * special.exp1(radii**2 * S / (4 * T * times[:, None]))).ravel()

    heads = theis(None, 450, 2e-4) + np.random.default_rng(0).normal(0, 0.02, 60)
    heads[[1, 3, 58]] = np.nan
    best, covariance = optimize.curve_fit(
        lambda x, *p: theis(x, *p)[~np.isnan(heads)], None, heads[~np.isnan(heads)], [400, 1e-4]
    )
    data = rbl.Sensors(radii, heads.reshape(-1, 2), times=times)
    test = rbl.Experiment(initial=0.0, points=[rbl.PointSource(0.0, -800.0)], data=data)
    keys = {"capacity": rbl.Unknown(1e-2, "S"), "subdomains": [1], "axisymmetric": True, "degree": 2}
    summary = rbl.reconstruct(rbl.Problem(graded(0.1, 3e4, 100), test, **keys)).summary
    assert [row["value"] for row in summary["intervals"]] == pytest.approx(best, rel=2e-3)
    assert [row["std"] for row in summary["intervals"]] == pytest.approx(np.diag(covariance) ** 0.5, rel=0.03)
    assert (summary["readings"], summary["misfit_looks_like_noise"]) == (57, True)


@pytest.mark.parametrize("gaps", [0.0, 0.3])
def test_wells_show_a_body_and_the_full_model_confirms_the_misfit(gaps):
    experiments, msh = wells(gaps=gaps), square(16)
    result = rbl.reconstruct(rbl.Problem(msh, experiments, capacity=1.0))
    error, covered = judged(result, disc([0.4, 0.55], 4.0))
    assert result.converged
    assert error < 0.4
    assert covered > 0.9
    again = with_sensors(msh, experiments, GRID, TIMES, 0.0, conductivity=result.conductivity, capacity=1.0)
    gaps = [own.data.values - other.data.values for own, other in zip(experiments, again, strict=True)]
    assert result.summary["residual"] == pytest.approx(np.nansum(np.square(gaps)) ** 0.5, rel=1e-3)


def test_the_capacity_is_a_second_image():
    msh, stores = square(16), disc([0.65, 0.4], 3.0)
    result = rbl.reconstruct(rbl.Problem(msh, wells(noise=3e-4, capacity=stores), capacity=rbl.Parameter(msh, "c")))
    for name, truth in (("conductivity", disc([0.4, 0.55], 4.0)), ("capacity", stores)):
        error, covered = judged(result, truth, name)
        assert error < 0.5
        assert covered > 0.85


@pytest.mark.parametrize("kind", ["functions", "pixels"])
def test_a_film_in_kelvin_shows_a_defect_and_tells_its_own_noise(kind):
    times, truth = np.linspace(0.02, 1, 50), disc([0.55, 0.5], 0.2)
    heated = rbl.Experiment(initial=293.0, boundary=[rbl.Flux("left", 1.0)])
    (frames,) = rbl.simulate(square(32), heated, conductivity=truth, capacity=1.0, times=times)
    for u in frames:
        u.x.array[:] += np.random.default_rng(int(u.x.array.sum())).normal(0, 2e-3, len(u.x.array))
    points, stack = u.function_space.tabulate_dof_coordinates(), np.array([u.x.array for u in frames])
    data = (
        rbl.Field(frames, times=times)
        if kind == "functions"
        else rbl.Field(stack, points=points, pixels=True, times=times)
    )
    result = rbl.reconstruct(rbl.Problem(square(16), replace(heated, data=data, noise="estimate"), capacity=1.0))
    assert result.converged
    assert judged(result, truth)[0] < 0.4
    assert result.summary["implied_deviations"] == pytest.approx([2e-3], rel=0.1)
    assert result.summary["residual"] == pytest.approx(result.summary["delta"], rel=0.1)
    assert len(result.states[0]) == 50


def soil(capacity, **keys):
    column = mesh.create_unit_interval(MPI.COMM_WORLD, 40)
    day = rbl.Experiment(initial=1.0, boundary=[rbl.Value("left", RAMP)])
    experiments = with_sensors(column, [day], [0.2, 0.5], TIMES, 1e-3, conductivity=1.2, capacity=4.0)
    return rbl.reconstruct(rbl.Problem(column, experiments, capacity=capacity, subdomains=[1], **keys)).summary


def test_boundary_values_alone_tell_only_the_diffusivity():
    assert soil(4.0)["intervals"][0]["value"] == pytest.approx(1.2, rel=0.01)
    summary = soil(rbl.Unknown(1.0))
    assert summary["scale_is_open"]
    assert [row["value"] for row in summary["intervals"]] == [None, None]
    assert summary["diffusivity"] == pytest.approx(0.3, rel=0.01)
    assert "only σ/c" in summary["message"]


@pytest.mark.parametrize("start", [1e-4, 1e3])
def test_a_start_that_leaves_no_signal_is_overcome(start):
    assert soil(4.0, start=start)["intervals"][0]["value"] == pytest.approx(1.2, rel=0.01)


def test_a_spike_is_named_by_sensor_and_time_and_dropped():
    experiments = wells(8)
    experiments[1].data.values[12, 7] += 0.2
    problem = rbl.Problem(square(8), experiments, capacity=1.0)
    for outliers in ("report", "drop"):
        summary = rbl.reconstruct(problem, outliers=outliers).summary
        assert [(each["experiment"], each["place"]) for each in summary["outliers"]] == [
            (2, f"sensor 8 at t = {TIMES[12]:.6g}")
        ]
    assert (summary["readings"], summary["misfit_looks_like_noise"]) == (1499, True)


def test_a_wrong_history_does_not_pass_for_noise():
    late = [replace(e, points=[replace(e.points[0], rate=1.0)], noise=rbl.Noise(std=1e-3)) for e in wells(8)]
    result = rbl.reconstruct(rbl.Problem(square(8), late, capacity=1.0, subdomains=[4, 4]))
    assert not result.converged
    assert result.summary["misfit_looks_like_noise"] is False


def test_a_run_in_time_resumes_and_knows_its_own_checkpoint():
    experiments, msh = wells(10), square(10)
    whole = rbl.reconstruct(rbl.Problem(msh, experiments, capacity=1.0))
    rbl.reconstruct(rbl.Problem(msh, experiments, capacity=1.0), checkpoint="kept", max_outer_steps=4)
    result = rbl.reconstruct(rbl.Problem(msh, experiments, capacity=1.0), checkpoint="kept", resume=True)
    assert result.converged
    assert result.summary["residual"] == pytest.approx(whole.summary["residual"], rel=0.02)
    later = [replace(e, points=[replace(e.points[0], rate=replace(PULSE, times=[0, 0.31]))]) for e in experiments]
    with pytest.raises(rbl.InputError, match="another problem"):
        rbl.reconstruct(rbl.Problem(msh, later, capacity=1.0), checkpoint="kept", resume=True)


def test_a_solid_gives_its_two_numbers():
    cube, heated = (
        mesh.create_unit_cube(MPI.COMM_WORLD, 6, 6, 6),
        rbl.Experiment(initial=0, boundary=rbl.Flux("top", PULSE)),
    )
    experiments = with_sensors(
        cube, [heated], [[0.5, 0.9, 0.5], [0.2, 0.1, 0.7]], TIMES, 1e-3, conductivity=2.0, capacity=3.0
    )
    problem = rbl.Problem(cube, experiments, capacity=rbl.Unknown(1.0), subdomains=[1, 1, 1])
    summary = rbl.reconstruct(problem, petsc={"pc_type": "gamg"}).summary
    assert [row["value"] for row in summary["intervals"]] == pytest.approx([2, 3], rel=0.01)


SEEN = rbl.Sensors([[0.5, 0.5]], np.ones((2, 1)), times=[1, 2])
HEATED = {"initial": 0.0, "source": 1.0, "data": SEEN}


@pytest.mark.parametrize(
    ("words", "setup", "keys"),
    [
        ("needs the capacity", {}, {"capacity": None}),
        ("capacity has no effect", {"initial": None}, {}),
        (
            "its data have times, but it is steady",
            {"initial": None, "boundary": rbl.Value("all", 0)},
            {"capacity": None},
        ),
        ("source has a history, but there is no initial", {"initial": None, "source": PULSE}, {"capacity": None}),
        ("its data have no times", {"data": rbl.Sensors([[0.5, 0.5]], [1.0])}, {}),
        (r"Give \(2, 1\)", {"data": replace(SEEN, values=np.ones((1, 2)))}, {}),
        ("plain numbers", {"data": replace(SEEN, times=np.array(["2024-01-01", "2024-01-02"], "datetime64[s]"))}, {}),
        ("no time is after 0", {"data": replace(SEEN, times=[-1, 0])}, {}),
        ("no steady state", {"initial": "steady"}, {}),
        ("nothing drives it", {"source": 0.0}, {}),
        ("a transfer cannot change in time", {"boundary": rbl.Transfer("all", PULSE)}, {}),
        ("a frame for each", {"data": rbl.Field([lambda x: x[0]], times=[1, 2])}, {}),
        ("capacity: .*positive", {}, {"capacity": -1.0}),
    ],
)
def test_refusals(words, setup, keys):
    with pytest.raises(rbl.InputError, match=words):
        rbl.Problem(square(3), rbl.Experiment(**HEATED | setup), **{"capacity": 1.0} | keys)


def test_rbl_and_a_history_that_goes_back_are_refused():
    with pytest.raises(rbl.InputError, match="cannot fit measurements in time"):
        rbl.reconstruct(rbl.Problem(square(3), rbl.Experiment(**HEATED), capacity=1.0), method="rbl")
    with pytest.raises(rbl.InputError, match="goes back in row 3"):
        rbl.History([0, 2, 1], [1, 1, 1])


@pytest.mark.slow
def test_three_ranks_pass_the_adjoint_and_taylor_tests_in_time_and_agree_with_one():
    alone, found = (json.loads(python(ranks, ROOT / "tests" / "ranks" / "in_time.py").out) for ranks in (0, 3))
    assert len(found) == 3
    for kind, (adjoint, order, *numbers) in found.items():
        assert adjoint < 1e-10
        assert order == pytest.approx(2, abs=0.05)
        assert numbers == pytest.approx(alone[kind][2:], rel=2e-3)
