"""Errors and warnings about surveys name their cause, and sound surveys get none."""

from dataclasses import replace

import numpy as np
import pytest
from cases.surveys import CEM, PLATES, SURVEYS, WELLS, everything, measured, problem_with, square, survey_problem

import rbl_fenicsx as rbl

from support import SHARED, blocks, needs_shared


def table(*rows, count=8, **keys):
    return rbl.Readings.from_table(count, rows, np.ones(len(rows)), **keys)


ONE = table([1, 2, 3, 4])
POINTS = {"contact": None, "data": table([1, 2, 3, 4], count=4)}
BAD = {
    'no boundary group "e8"': {"electrodes": [*PLATES[:7], "e8"]},
    "electrodes 2 and 8 are the same place": {"electrodes": [*PLATES[:7], PLATES[1]]},
    "electrodes 4 and 8 overlap": {"electrodes": [*PLATES[:7], "right"]},
    "electrodes 1 and 4 are both at": {**POINTS, "electrodes": [*WELLS[:3], WELLS[0]]},
    "electrodes, row 4: the point .* outside": {**POINTS, "electrodes": [*WELLS[:3], [2, 2]]},
    "no point of a 2D mesh": {**POINTS, "electrodes": [*WELLS[:3], [0.5]]},
    "Use one kind": {**POINTS, "electrodes": [*WELLS[:3], "left"]},
    "points have no contact": {"electrodes": WELLS},
    "cannot leave one electrode": {"electrodes": ["left"]},
    "lists none": {"electrodes": []},
    "contact is missing": {"contact": None},
    "2 entries for 8 electrodes": {"contact": [1.0, 1.0]},
    "round-off would spoil": {"contact": 1e-14},
    "contact = 0 is not valid": {"contact": 0},
    "row 2: the currents do not sum to zero": {"data": table([1, 2, 3, 4], [1, 0, 3, 4])},
    "row 1: it reads no difference": {"data": table([1, 2, 3, 0])},
    "row 1: no current flows": {"data": table([2, 2, 3, 4])},
    "row 1: std is not a positive": {"data": table([1, 2, 3, 4], std=np.nan)},
    "each of the 8 electrodes": {"data": table([1, 2, 3, 4], count=7)},
    "has no data": {"data": None},
    "has no voltages": {"data": everything(8)},
    "Wrap them in Readings": {"data": [1.0]},
    "every reading is missing": {"data": replace(ONE, voltages=[np.nan])},
    "row 1: the reference does not match the data": {"reference": table([1, 2, 3, 5])},
    "reference: there are 1 readings and values of shape": {"reference": [1.0, 2.0]},
    "Set every value, flux and ambient to 0": {"boundary": [rbl.Value("right", 3.0)]},
    "not offered for a survey": {"noise": "estimate"},
    "thickness = -1": {"thickness": -1},
}


@pytest.mark.parametrize("words", BAD)
def test_bad_surveys(words):
    with pytest.raises(rbl.InputError, match=words):
        problem_with(**{"data": ONE, **BAD[words]})


def test_the_advised_contact_shorts_as_well_as_the_least_allowed():
    with pytest.raises(rbl.InputError, match=r"1e\+08 times as large"):
        measured(replace(CEM, contact=1e-14))
    advised, least = (measured(replace(CEM, contact=contact)).voltages for contact in (1e-6, 1e-9))
    np.testing.assert_allclose(advised, least, rtol=1e-4)


def test_too_many_electrodes_are_refused_before_they_fill_the_memory():
    line = [[x, 1.0] for x in np.linspace(0, 1, 300)]
    waves = np.cos(np.outer(np.arange(300) + 0.5, np.arange(1, 54)) * np.pi / 300)
    data = rbl.Readings.from_matrices(waves, waves, np.ones((53, 53)))
    with pytest.raises(rbl.InputError, match="Split it into surveys"):
        problem_with(rbl.Survey(line), data=data)


def test_an_unknown_electrode_in_a_table():
    with pytest.raises(rbl.InputError, match="row 2: there is no electrode 9"):
        table([1, 2, 3, 4], [1, 2, 9, 4])


@pytest.mark.parametrize("case", SURVEYS)
def test_sound_surveys_get_no_warning(case):
    assert [text for text in survey_problem(case).warnings if "carries current" not in text] == []


@pytest.mark.parametrize("seed", range(6))
def test_strong_contrasts_are_not_taken_for_faults(seed):
    random = np.random.default_rng(seed)
    centres, factors = random.uniform(0.2, 0.8, (2, 2, 1)), 100.0 ** random.choice([-1, 1], (2, 1))

    def objects(x):
        return np.where(np.linalg.norm(x[:2] - centres, axis=1) < 0.18, factors, 1.0).prod(axis=0)

    assert problem_with(data=measured(CEM, objects, 0.02, seed), start=30.0).warnings == []


@pytest.mark.parametrize("fault", ["reads zero", "floats", "drives nothing", "is loose", "missing", "in the reference"])
@pytest.mark.parametrize("electrode", [0, 4])
def test_a_dead_electrode_is_named(electrode, fault):
    data = measured(CEM, noise=0.01)
    reads, drives = data.pairs[:, electrode] != 0, data.currents[:, electrode] != 0
    voltages = {
        "floats": data.voltages + 20 * data.pairs[:, electrode],
        "drives nothing": np.where(drives, 1e-6, data.voltages),
        "is loose": np.where(reads | drives, 1e-4 * np.sin(np.arange(40) ** 2), data.voltages),
        "missing": np.where(reads | drives, np.nan, data.voltages),
    }.get(fault, np.where(reads, 0.0, data.voltages))
    broken = replace(data, voltages=voltages)
    keys = {"data": data, "reference": broken} if fault == "in the reference" else {"data": broken}
    *others, named = problem_with(**keys).warnings
    assert f"electrode {electrode + 1}{':' if fault == 'missing' else ' may be dead'}" in named
    assert ["left out 20 missing of 40" in text for text in others] == [True] * (fault == "missing")
    assert ("in the reference" in named) == (fault == "in the reference")


@pytest.mark.parametrize(
    ("order", "advice"), [([7, 6, 5, 4, 3, 2, 1, 0], "8, 7, 6"), ([0, 7, 6, 5, 4, 3, 2, 1], "1, 8, 7")]
)
def test_a_mirrored_numbering_is_found_with_its_remedy(order, advice):
    data = measured(CEM, lambda x: blocks(x) ** 0.2, noise=0.001)
    (warning,) = problem_with(data=data, electrodes=[PLATES[i] for i in order]).warnings
    assert "numbering runs the other way" in warning
    assert f"in the order {advice}, " in warning


def test_wrong_levels_and_signs():
    data, water = measured(CEM, lambda x: 20 * blocks(x)), measured(replace(CEM, contact=0.0025), 20.0)
    (warning,) = problem_with(data=data, reference=water).warnings
    assert "Set start = 20," in warning
    assert problem_with(data=data, reference=water, start=20.0).warnings == []
    (warning,) = problem_with(data=replace(data, voltages=1e3 * data.voltages), reference=water, start=20.0).warnings
    assert "same units" in warning
    (warning,) = problem_with(data=replace(data, voltages=-data.voltages)).warnings
    assert "opposite sign throughout" in warning
    (warning,) = problem_with(data=replace(data, voltages=-data.voltages), screen=False).warnings
    assert "opposite sign to the model's" in warning


def test_a_reading_at_a_driven_point():
    survey = rbl.Survey(WELLS, data=everything(6))
    (readings,) = rbl.simulate(square(), survey, conductivity=1.0)
    (warning,) = problem_with(survey, data=readings).warnings
    assert "18 of 36 readings are left out: 18 at an electrode that carries current" in warning
    (warning,) = problem_with(survey, data=readings, screen=False).warnings
    assert "18 readings are taken at a point that carries current" in warning


@needs_shared
@pytest.mark.slow
def test_a_measured_tank_gets_no_warning():
    problem, _ = rbl.load_problem(SHARED / "public" / "ktc2023" / "target1.toml")
    assert problem.warnings == []
    assert (problem.discretisation.reading_count, problem.delta) == (2356, None)


def test_an_offset_that_the_reference_shares_is_no_dead_electrode():
    data, water = measured(CEM, noise=1e-3), measured(CEM, 1.0, noise=1e-3)
    offset = 20 * data.pairs[:, 4]
    shifted = replace(data, voltages=data.voltages + offset)
    assert problem_with(data=shifted, reference=water.voltages + offset).warnings == []
    assert "may be dead" in problem_with(data=shifted, reference=water).warnings[0]
