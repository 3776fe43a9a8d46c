"""A survey's noise: given, from pairs and from a fit; and the exchange of its data."""

from dataclasses import replace

import numpy as np
import pytest
from cases.surveys import CEM, WELLS, dipole_dipole, everything, line_problem, measured, problem_with, square

import rbl_fenicsx as rbl
from rbl_fenicsx.affine.ports import Logarithms
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.model.full import FullModel

from support import HEATED, blocks

COUNT = 24
ROWS = dipole_dipole(COUNT, 14)


def noisy(each, floor, seed=0):
    return lambda v: v + (each * np.abs(v) + floor) * np.random.default_rng(seed).normal(size=len(v))


def at_the_truth(spoil, rows=ROWS, **keys):
    """Return the survey before a fit, the whole problem as a perfect fit weighs it, and that fit's state."""
    problem = line_problem(COUNT, rows, spoil, **keys)
    with FullModel(problem.discretisation) as model:
        state = model.evaluate(np.where(problem.subdomains.centroids[:, 1] > -4, 1.0, 5.0)).state
    return problem.discretisation.surveys[0], problem.discretisation.reweighed(state) or problem.discretisation, state


def test_a_share_and_a_floor_that_are_given():
    data = measured(CEM)
    problem = problem_with(data=data, noise=rbl.Noise(each=0.03, std=1e-4))
    np.testing.assert_allclose(problem.discretisation.surveys[0].deviations, 0.03 * np.abs(data.voltages) + 1e-4)
    assert problem.delta == pytest.approx(len(data.voltages) ** 0.5)
    with pytest.raises(rbl.InputError, match="exactly one"):
        rbl.Noise(each=0.03, relative=0.01)


def test_simulated_noise_has_the_stated_shape():
    survey = replace(CEM, data=everything(8), noise=rbl.Noise(each=0.5))
    errors = measured(survey, noise=0.03).voltages / measured(survey).voltages - 1
    assert errors.std() == pytest.approx(0.03, rel=0.2) and np.abs(errors).max() < 0.06


@pytest.mark.parametrize(("each", "floor"), [(0.03, 0.0), (0.02, 5e-5), (0.0, 1e-4)])
def test_a_fit_shows_the_share_and_the_floor(each, floor):
    before, whole, state = at_the_truth(noisy(each, floor))
    (after,) = whole.surveys
    law, sizes = after.noise_description(state), np.abs(after.voltages(state))
    ratios = (law["each"] * sizes + law["std"]) / (each * sizes + floor)
    assert 0.6 < ratios.min() < ratios.max() < 2 and np.median(ratios) == pytest.approx(1, abs=0.25)
    assert (law["source"], law["weighed_down"], law["bad_electrodes"]) == ("fit", [], [])
    assert whole.reweighed(state) is None
    typical = [np.median(np.abs(s.weight * (s.measured - s.fitted(state)) / s.deviations)) for s in (before, after)]
    assert typical[0] == pytest.approx(typical[1], rel=0.05)
    assert np.ptp(whole.reweighed(None).surveys[0].deviations) == 0


def test_reciprocals_show_them_before_any_fit():
    rows = ROWS + [[m, n, a, b] for a, b, m, n in ROWS]
    survey, _, state = at_the_truth(noisy(0.01, 3e-5), rows)
    assert survey.independent == len(ROWS) and survey.weights.source == "pairs"
    assert survey.noise_description(state)["of_pairs"] == pytest.approx({"each": 0.01, "std": 3e-5}, rel=0.4)


@pytest.mark.parametrize("noise", [None, rbl.Noise(relative=0.02), rbl.Noise(each=0.02)])
def test_wrong_signs_far_readings_and_a_bad_electrode_lose_their_say(noise):
    spoilt = (np.array(ROWS) == 9).any(axis=1)

    def spoil(voltages):
        voltages = noisy(0.02, 0.0)(voltages) * np.exp(spoilt * np.random.default_rng(1).normal(size=len(ROWS)))
        voltages[[0, 1, 2]] *= [-1, 1e-3, 30]
        return voltages

    before, whole, state = at_the_truth(spoil, noise=noise, start=1e3)
    assert before.weights.raised[:3].min() > 10
    (after,) = whole.surveys
    found = after.noise_description(state)
    assert found["bad_electrodes"] == [9]
    assert found["weighed_down"] == [1, 2, 3, *(np.flatnonzero(spoilt) + 1)]
    logarithms = Logarithms.of(after.measured, after.weights.knee)
    errors = np.abs(logarithms.transformed(after.measured - after.fitted(state))) / after.deviations
    assert errors.max() < 8 * np.median(errors)


def test_the_misfit_is_that_of_the_logarithms():
    """The ground's readings times a factor miss the large ones by the same, whichever way."""
    whole = line_problem(COUNT, ROWS[:60], noise=rbl.Noise(each=0.1)).discretisation
    with FullModel(whole) as model:
        truth = np.where(whole.subdomains.centroids[:, 1] > -4, 1.0, 5.0)
        below, near, above = (model.evaluate(truth * factor).misfit / 60**0.5 for factor in (1 / 5, 1.02, 5))
    assert near == pytest.approx(0.2, rel=0.1)
    assert 0.5 * np.log(5) < 0.1 * above < 0.1 * below < 1.3 * np.log(5)


def misfit_of(discretisation, sigma=2.0):
    with FullModel(discretisation) as model:
        return model.evaluate(np.full(len(model.system.parameters.ids), sigma)).misfit / discretisation.delta


@pytest.mark.parametrize("survey", [replace(CEM, data=everything(8)), rbl.Survey(WELLS)])
@pytest.mark.parametrize(("missing", "same_reference"), [(False, True), (False, False), (True, True)])
def test_another_frame_fits_as_a_problem_of_its_own_does(survey, missing, same_reference):
    noise = rbl.Noise(std=0.01)
    first, second, water = measured(survey), measured(survey, 1.5), measured(survey, 1.0)
    second = replace(
        second, voltages=np.where(missing & (np.arange(len(second.voltages)) % 3 == 0), np.nan, second.voltages)
    )
    frame = replace(survey, data=second, reference=water if same_reference else replace(water), noise=noise)
    swapped = problem_with(survey, data=first, reference=water, noise=noise).discretisation.with_data([frame])
    assert misfit_of(swapped) == pytest.approx(misfit_of(problem_with(frame).discretisation))


def test_a_model_goes_on_with_other_data_and_subdomains_on_its_preconditioner():
    def heated(conductivity):
        (u,) = rbl.simulate(square(), rbl.Experiment(**HEATED), conductivity=conductivity)
        return rbl.Experiment(**HEATED, data=rbl.Field(u), noise=rbl.Noise(relative=0.01))

    first = rbl.Problem(square(), heated(blocks), subdomains=[1, 1], start=1.0).discretisation
    second = first.with_data([heated(1.5)]).repartitioned(Subdomains(square(), [4, 4]))
    alone = rbl.Problem(square(), heated(1.5), subdomains=[4, 4], start=1.0).discretisation
    with FullModel(first, {"pc_type": "gamg"}) as model:
        model.evaluate(np.full(1, 2.0))
        model.switch_to(second)
        assert model.evaluate(np.full(16, 2.0)).misfit / model.delta == pytest.approx(misfit_of(alone))
        assert model.solver.operators[0].solver.setups == 1
