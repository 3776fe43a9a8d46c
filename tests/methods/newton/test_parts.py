"""The penalty and the small problem against their definitions."""

from mpi4py import MPI

import numpy as np
import pytest
from rbl_fenicsx.methods.newton.slopes import gradient_lengths, pair_slopes
from scipy import sparse

from rbl_fenicsx.affine.derivative import Derivative
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.fem.geometry.neighbours import whole_graph
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.methods.newton.penalty import Penalty, Term
from rbl_fenicsx.methods.newton.small_problem import SmallProblem


def subdomains_of(cell_type, cells):
    return Subdomains(box(MPI.COMM_WORLD, cells, [1] * len(cells), cell_type), "cells")


@pytest.mark.parametrize(
    ("cell_type", "cells"), [("quadrilateral", [24, 24]), ("triangle", [20, 20]), ("tetrahedron", [7, 7, 7])]
)
def test_a_slope_costs_about_the_same_in_every_direction(cell_type, cells):
    graph = whole_graph(subdomains_of(cell_type, cells))
    terms = [Term(measure(graph), len(graph.sizes), 0.5, 1e-9) for measure in (gradient_lengths, pair_slopes)]
    directions = np.random.default_rng(0).normal(size=(30, len(cells)))
    costs = [sum(term.value(graph.centroids @ d / np.linalg.norm(d)) for term in terms) for d in directions]
    assert max(costs) < 1.12 * min(costs)
    assert np.mean(costs) == pytest.approx(1, rel=0.12)


@pytest.mark.parametrize("name", ["tv", "smooth", "none"])
@pytest.mark.parametrize("of_survey", [False, True])
def test_the_gradient_is_the_penalty_s_and_the_curvature_is_definite(name, of_survey):
    graph, random = whole_graph(subdomains_of("triangle", [5, 5])), np.random.default_rng(1)
    penalty = Penalty(name, graph, 1, of_survey, random.uniform(0.1, 3, 50) if of_survey else None)
    x, direction = random.normal(size=(2, 51))
    penalty.linearise(x + direction, np.zeros(51))
    penalty.follow(-direction)
    gradient, entries = penalty.linearise(x, np.zeros(51))
    slope = (penalty(x + 1e-6 * direction) - penalty(x - 1e-6 * direction)) / 2e-6
    assert gradient @ direction == pytest.approx(slope, rel=1e-5)
    assert np.linalg.eigvalsh(sparse.coo_matrix((entries, (penalty.rows, penalty.columns))).toarray())[0] > 0


@pytest.mark.parametrize(("way", "tolerance"), [("stored", 1e-8), ("applied", 0.03), ("recycled", 0.1)])
def test_the_step_solves_the_normal_equations(way, tolerance):
    parameters, random, weight = subdomains_of("triangle", [10, 10]).parameters, np.random.default_rng(2), 1e-3
    matrix = random.normal(size=(150, 200)) * 0.8 ** np.arange(150)[:, None]
    curvature, residual = random.uniform(1, 2, 200), matrix @ random.normal(size=200)
    gradient, local = random.normal(size=200), matrix[:, parameters.ids]
    block = sparse.linalg.aslinearoperator(local) if way == "applied" else local
    given = (Derivative(parameters, [block], np.zeros((150, 0))), np.ones(200), lambda b: b / curvature[:, None])
    small = SmallProblem(*given, gradient, residual, 0.0, weight)
    if way == "recycled":
        probes = small.strong_modes(weight)
        assert probes.shape[1] < 60
        small = SmallProblem(*given, gradient, residual, 0.0, weight, probes)
    exact = np.linalg.solve(matrix.T @ matrix + weight * np.diag(curvature), matrix.T @ residual - weight * gradient)
    assert np.linalg.norm(small.step(weight) - exact) < tolerance * np.linalg.norm(exact)
    assert small.misfit_squared(weight) == pytest.approx(np.sum((residual - matrix @ exact) ** 2), rel=3 * tolerance)
