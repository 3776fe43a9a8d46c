"""The sensitivity map against its definition."""

import numpy as np
import pytest
from cases.diagnostics import NEWTON, by_subdomain, dense_derivative
from cases.surveys import survey_problem

import rbl_fenicsx as rbl
from rbl_fenicsx.examination.information import FEW_SUBDOMAINS
from rbl_fenicsx.reduced.joint import surveys

from support import blocks, make_problem


def found_and_exact(problem, **settings):
    result = rbl.reconstruct(problem, **settings)
    rows, discretisation = dense_derivative(problem, result), problem.discretisation
    if problem.subdomain_count > FEW_SUBDOMAINS:
        change = by_subdomain(problem, result.conductivity) / (problem.start * result.summary["start_factor"])
        rows[: len(change)] *= np.cosh(np.log(change) / 2)[:, None] ** 2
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
    monkeypatch.setattr(surveys, "MOST_DOUBLE", 0)
    found, exact = found_and_exact(survey_problem("plates"), **NEWTON)
    np.testing.assert_allclose(found, exact, atol=1e-3)


@pytest.mark.parametrize("method", ["rbl", "reduced-newton"])
def test_a_basis_and_its_tail_come_near_the_exact_map(method):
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
