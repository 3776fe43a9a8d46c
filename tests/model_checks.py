"""Identities and bounds that every kind of problem must meet."""

import numpy as np
import pytest
from scipy import linalg

from rbl_fenicsx.arrays import keyed_uniform
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.model.tolerances import Tolerances
from rbl_fenicsx.reduced.rbl.flux_estimator import FluxEstimator
from rbl_fenicsx.reduced.rbl.model import ReducedModel, Snapshot
from rbl_fenicsx.reduced.rbl.residual_estimator import ResidualEstimator


def random_sigma(problem, seed):
    return np.exp(np.random.default_rng(seed).normal(size=problem.subdomain_count))


def derivative_errors(problem, spread=0.1):
    """Return the adjoint identity's relative error, and the Taylor remainder's order unless F is affine."""
    with FullModel(problem.discretisation) as model:
        system, ids = model.system, model.system.parameters.ids
        sigma = system.moved(problem.start, spread * keyed_uniform(ids, 0))
        point, direction = model.evaluate(sigma), system.slopes(sigma) * keyed_uniform(ids, 1)
        slope, values = point.derivative(direction), model.noise_sample(0)
        adjoint = system.parameters.dot(direction, point.adjoint(values)) / system.data_dot(slope, values) - 1
        first, second = (
            system.data_norm(point.residual - model.evaluate(sigma + h * direction).residual - h * slope)
            for h in (1e-2, 1e-3)
        )
        return abs(adjoint), np.log10(first / second) if first > 1e-9 * system.data_norm(slope) else None


def check_adjoint(problem):
    assert derivative_errors(problem, 2.0)[0] < 1e-9


def check_taylor(problem):
    assert derivative_errors(problem, 2.0)[1] == pytest.approx(2, abs=0.03)


def exact_observation_constant(problem):
    system = problem.discretisation.system
    units = np.eye(len(system.load))[system.free]
    energy = np.array([system.apply(problem.start, unit) for unit in units])[:, system.free]
    seen = np.array([system.data_functional(unit) for unit in units])[:, system.free]
    return linalg.eigh(seen, energy, eigvals_only=True)[-1] ** 0.5


def estimators(model, reduced, reference):
    constants = model.constants
    return (
        FluxEstimator(reduced, constants.observation(reference), constants.imbalance(reference)),
        ResidualEstimator(reduced, constants.residual(reference), constants.l2_product()),
    )


def enrich(model, reduced, sigma):
    point = model.evaluate(sigma)
    reduced.enrich(Snapshot(sigma, point.state, point.dual()))


def true_error(model, point):
    system = model.system
    return system.data_norm(system.observation @ (model.evaluate(point.sigma).state - point.state()))


def check_bounds(problem, seed, contrast, spread, count, inexact, swept):
    random = np.random.default_rng(seed)

    def draw(share):
        return contrast ** (share * random.uniform(-0.5, 0.5, problem.subdomain_count))

    centre, reference = draw(1 - spread), problem.start * draw(seed % 2) * 3.0 ** (seed % 3 - 1)
    petsc = {"ksp_type": "cg", "pc_type": "gamg"} if inexact else {}
    with FullModel(problem.discretisation) as exact, FullModel(problem.discretisation, petsc) as model:
        model.tolerances = Tolerances(state=1e-2) if inexact else Tolerances()
        reduced = ReducedModel(model.system, 5, swept)
        both = estimators(model, reduced, reference)
        for _ in range(count):
            enrich(model, reduced, centre * draw(spread))
            for sigma in (centre * draw(spread), reduced.sigmas[-1]):
                point = reduced.evaluate(sigma)
                round_off = 1e-9 * model.system.data_norm(model.system.observation @ point.state())
                error = true_error(exact, point)
                assert min(estimator(point) for estimator in both) >= error - round_off
