"""Readings that cannot be right end as a fault with their cause, and the advice removes it."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from cases.surveys import CEM, measured, problem_with, square

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.io.results.survey_files import electrode_columns
from rbl_fenicsx.notices import Fault
from rbl_fenicsx.surveys.checks.reciprocity import reciprocity_of

from support import blocks

# Twelve points round the unit square, which a half turn maps to one another.
RING = rbl.Survey([[[t, 0], [1, t], [1 - t, 1], [0, 1 - t]][side] for side in range(4) for t in (0.25, 0.5, 0.75)])


def ring(protocol, conductivity=blocks):
    return measured(replace(RING, data=rbl.Readings.from_protocol(12, protocol)), conductivity, 0.002)


def warnings_of(survey=RING, **keys):
    return [text for text in problem_with(survey, **keys).warnings if "too coarse" not in text]


def fault_of(survey=RING, **keys):
    (warning,) = warnings_of(survey, **keys)
    assert isinstance(warning, Fault)
    return warning


def test_reciprocity_of_twins_and_of_sums():
    half = np.random.default_rng(0).normal(size=(8, 8))

    def error(plan, asymmetry):
        voltages = np.sum(plan.pairs @ (half + half.T + asymmetry * (half - half.T)) * plan.currents, axis=1)
        found = reciprocity_of(plan.currents, plan.pairs, voltages)
        return found and found.error

    adjacent = np.eye(8) - np.roll(np.eye(8), 1, axis=0)
    skipping = np.eye(8) - np.roll(np.eye(8), 3, axis=0)
    of_sums, of_twins = (rbl.Readings.from_matrices(skipping, pairs) for pairs in (adjacent, skipping))
    assert error(of_sums, 0.0) < 1e-12
    assert error(of_sums, 0.01) == pytest.approx(error(of_twins, 0.01))
    assert error(rbl.Readings.from_table(8, [[1, 2, 3, 4], [4, 3, 1, 2]]), 0.0) < 1e-12
    assert error(rbl.Readings.from_table(8, [[1, 2, 3, 4], [1, 2, 4, 5]]), 0.01) is None
    twins = rbl.Readings.from_table(8, [[1, 2, 3, 4], [3, 4, 1, 2]], current=[1.0, 2.0])
    assert reciprocity_of(twins.currents, twins.pairs, np.array([0.99, 2.02])).error == pytest.approx(0.02, rel=1e-3)


@pytest.mark.parametrize("protocol", ["adjacent", "opposite", "skip 2"])
@pytest.mark.parametrize(("true", "said", "advice"), [("", " rotated", 'take "rotated"'), (" rotated", "", 'add "rot')])
def test_another_order(protocol, true, said, advice):
    data = ring(protocol + true)
    assert warnings_of(data=data) == []
    assert advice in fault_of(data=rbl.Readings.from_protocol(12, protocol + said, data.voltages))


@pytest.mark.parametrize("protocol", ["opposite", "skip 2"])
def test_lost_signs_are_not_blamed_on_the_start(protocol):
    data, water = ring(protocol), ring(protocol, 1.0)
    unsigned = replace(data, voltages=np.abs(data.voltages))
    assert "lost their signs" in fault_of(data=unsigned, reference=np.abs(water.voltages))
    assert "in the reference, the voltages have lost" in fault_of(data=data, reference=np.abs(water.voltages))


@pytest.mark.parametrize(("protocol", "cause"), [("adjacent", "reciprocity error is"), ("opposite", "opposite sign")])
def test_shuffled_readings_never_converge(protocol, cause):
    data = ring(protocol)
    shuffled = replace(data, voltages=np.random.default_rng(0).permutation(data.voltages))
    assert cause in fault_of(data=shuffled)
    assert not rbl.reconstruct(problem_with(RING, data=shuffled), max_steps=3).summary["converged"]


def test_one_bad_reading_is_named_and_is_no_fault():
    data = ring("adjacent")
    data.voltages[8] *= 9
    for screen, words in ((True, "2 of 108 readings are left out"), (False, "1 of 54 readings")):
        (warning,) = problem_with(RING, data=data, screen=screen).warnings
        assert not isinstance(warning, Fault)
        assert words in warning
        assert "row 9" in warning


def test_a_protocol_that_is_blind_to_antipodes():
    (warning,) = problem_with(RING, data=ring("opposite/opposite")).warnings
    assert "antipode" in warning


def test_single_ended_potentials_count_up_to_a_constant():
    abmn = np.array([[a, a % 8 + 1, m, 0] for a in range(1, 9) for m in range(1, 9)])
    against_one = rbl.Readings.from_table(8, abmn[abmn[:, 2] > 1] + [0, 0, 0, 1])

    def potentials(conductivity, seed):
        voltages = measured(replace(CEM, data=against_one), conductivity).voltages.reshape(8, 7)
        offsets = np.random.default_rng(seed).normal(0, 5, (8, 1))
        return rbl.Readings.from_table(8, abmn, (np.pad(voltages, [(0, 0), (1, 0)]) + offsets).ravel())

    data, water = potentials(blocks, 0), potentials(1.0, 1)
    water.voltages[13] = np.nan
    for keys in ({}, {"reference": water}):
        problem = problem_with(data=data, start=1.0 if keys else blocks, **keys)
        (survey,) = problem.discretisation.surveys
        np.testing.assert_allclose(survey.at_start, survey.table.reference if keys else survey.measured, atol=1e-8)
        columns = electrode_columns(survey.table.currents, survey.table.pairs)[0]
        np.testing.assert_array_equal(np.column_stack(list(columns.values())), abmn[survey.rows])
    assert "remove the boundary" in fault_of(CEM, data=data, boundary=[rbl.Value(lambda x: x[1] + x[0] > 1.8, 0.0)])


WENNER = np.array([[a, a + 3 * s, a + s, a + 2 * s] for s in (1, 2, 3) for a in range(1, 13 - 3 * s)])
FACTORS = 2 * np.pi * (WENNER[:, 2] - WENNER[:, 0])


def line_warnings(data, profile=None, depth=8, margin=10):
    line = [[x, depth] for x in margin + np.arange(12.0)]
    domain, survey = (
        box(MPI.COMM_WORLD, [4 * margin + 24, 2 * depth], [2 * margin + 12, depth], "triangle"),
        rbl.Survey(line, data=data),
    )
    problem = rbl.Problem(domain, survey, subdomains=[2, 2], start=0.01, profile=profile)
    return [warning for warning in problem.warnings if "profile" in warning or "half-space" in warning]


def test_field_readings_on_a_plane_mesh():
    data = rbl.Readings.from_table(12, WENNER, 100 / FACTORS)
    (warning,), (fault,) = line_warnings(data), line_warnings(replace(data, factors=FACTORS))
    assert [isinstance(text, Fault) for text in (warning, fault)] == [False, True]
    assert line_warnings(replace(data, factors=FACTORS), profile=False) == []
    (warning,) = line_warnings(replace(data, factors=FACTORS), profile=True, depth=2)
    assert "Let the mesh reach" in warning
    assert line_warnings(replace(data, factors=FACTORS), profile=True, depth=16, margin=24) == []


def test_a_sheet_with_points_on_its_edge_is_plane():
    of_plane = np.full(len(WENNER), np.pi / np.log(4))
    data = rbl.Readings.from_table(12, WENNER, 100 / of_plane)
    assert line_warnings(data) == line_warnings(replace(data, factors=of_plane)) == []


def test_resistive_ground_under_one_end_is_no_dead_electrode():
    plan = rbl.Readings.from_table(12, [[a, a + 1, a + n, a + n + 1] for n in range(2, 6) for a in range(1, 12 - n)])
    survey = rbl.Survey([[x, 1.0] for x in np.arange(2, 14) / 16], data=plan)
    for factor in (0.03, 30):
        keys = {"conductivity": lambda x, factor=factor: np.where(x[0] < 0.22, factor, 1.0), "profile": False}
        (data,) = rbl.simulate(square(32, 8), survey, **keys)
        problem = rbl.Problem(square(32, 8), replace(survey, data=data), subdomains=[2, 2], start=1.0, profile=False)
        assert [text for text in problem.warnings if "dead" in text or isinstance(text, Fault)] == []
