"""The sensitivity map against its definition."""

import numpy as np
import pytest
from diagnostic_cases import NEWTON, by_subdomain, dense_derivative
from scipy.stats import spearmanr
from survey_cases import survey_problem

import rbl_fenicsx as rbl
from rbl_fenicsx.examination import information
from rbl_fenicsx.reduced.joint import data as joint_data

from support import blocks, make_problem


def found_and_exact(problem, **settings):
    result = rbl.reconstruct(problem, **settings)
    rows, discretisation = dense_derivative(problem, result), problem.discretisation
    gram = rows @ discretisation.system.weight @ rows.T * discretisation.reading_count / problem.delta**2
    found = by_subdomain(problem, result.sensitivity) ** (1 / result.summary["sensitivity_exponent"])
    return found, np.diag(gram @ np.linalg.inv(gram + np.eye(len(gram))))


@pytest.mark.parametrize(
    ("case", "subdomains"), [("sensors", [12, 6]), ("experiments", [4, 4]), ("transfer", [8, 8]), ("field", [6, 6])]
)
def test_few_sensors_or_subdomains_give_the_exact_map(case, subdomains):
    found, exact = found_and_exact(make_problem(case, noise=0.05, subdomains=subdomains), method="gauss-newton")
    np.testing.assert_allclose(found, exact, atol=1e-4)


@pytest.mark.parametrize("case", ["plates", "mixed"])
def test_a_surveys_states_give_its_map(case):
    found, exact = found_and_exact(survey_problem(case), **NEWTON)
    np.testing.assert_allclose(found, exact, atol=1e-3)


def test_a_derivative_that_is_not_stored_gives_the_same_map(monkeypatch):
    monkeypatch.setattr(joint_data, "LARGEST_DERIVATIVE", 0)
    found, exact = found_and_exact(survey_problem("plates"), **NEWTON)
    np.testing.assert_allclose(found, exact, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "cells", "subdomains"),
    [("field", [50, 50], [10, 10]), ("part of a field", [45, 40], [9, 8]), ("experiments", [37, 41], [8, 7])],
)
def test_the_map_of_a_field_ranks_the_subdomains_rightly(case, cells, subdomains):
    found, exact = found_and_exact(make_problem(case, noise=0.1, cells=cells, subdomains=subdomains), **NEWTON)
    assert spearmanr(found, exact).statistic >= 0.95
    assert np.abs(found - exact).max() < 0.05


@pytest.mark.parametrize("method", ["rbl", "reduced-newton"])
def test_a_basis_and_its_tail_come_near_the_exact_map(method, monkeypatch):
    monkeypatch.setattr(information, "suits_lattice", lambda placement: False)
    problem = make_problem("part of a field", noise=0.2, cells=[28, 28], subdomains=[14, 14])
    found, exact = found_and_exact(problem, method=method)
    assert found.sum() == pytest.approx(exact.sum(), rel=0.25)
    assert np.corrcoef(found, exact)[0, 1] > 0.9


def test_a_field_that_is_seen_everywhere_gets_no_warning_however_fine_the_image():
    result = rbl.reconstruct(make_problem("field", noise=0.05, cells=[40, 40], subdomains="cells"))
    assert result.summary["warnings"] == []
    assert 0.2 < np.median(result.sensitivity.x.array) < result.sensitivity.x.array.max() < 1


def test_no_probes_give_no_map_and_cost_no_solve():
    result = rbl.reconstruct(make_problem("sensors", noise=0.05, truth=blocks), sensitivity_probes=0)
    assert (result.sensitivity, result.summary["sensitivity_solves"]) == (None, 0)
