"""The penalty, the modes and the weight against their definitions."""

from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
from scipy import sparse

from rbl_fenicsx.affine.derivative import Derivative
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.fem.geometry.division import Divider
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.fem.geometry.neighbours import subdomain_graph
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.fem.solvers.graph_solver import GraphSolver
from rbl_fenicsx.methods.newton.modes import Modes
from rbl_fenicsx.methods.newton.penalty import Penalty, PenaltyChoice
from rbl_fenicsx.methods.newton.review import has_edges_on_borders, is_smooth, worth_dividing
from rbl_fenicsx.methods.newton.sensitivity import Sensitivity
from rbl_fenicsx.methods.newton.variables import Jacobian, Variables
from rbl_fenicsx.methods.newton.weight import best_fit


def subdomains_of(cell_type, cells):
    return Subdomains(box(MPI.COMM_WORLD, cells, [1] * len(cells), cell_type), "cells")


def graph_of(cell_type, cells, whole=True):
    return subdomain_graph(subdomains_of(cell_type, cells), whole)


def plain_penalty(graph):
    penalty = Penalty(graph, PenaltyChoice("tv"), np.ones(graph.count), anchored=False)
    penalty.adapt(0.05, np.zeros(graph.count))
    return penalty


def unevenly_divided():
    domain = box(MPI.COMM_WORLD, [64, 64], [1, 1], "triangle")
    divider = Divider(domain)
    coarse = divider.first((), None, False)
    return subdomain_graph(divider.divided(coarse, np.hypot(*(coarse.centroids - 0.4).T) < 0.3), True)


@pytest.mark.parametrize(
    "make",
    [
        partial(graph_of, "quadrilateral", [24, 24]),
        partial(graph_of, "triangle", [20, 20]),
        partial(graph_of, "tetrahedron", [7, 7, 7]),
        unevenly_divided,
    ],
)
def test_a_slope_costs_about_the_same_in_every_direction(make):
    graph = make()
    penalty, directions = plain_penalty(graph), np.random.default_rng(0).normal(size=(30, graph.dimension))
    costs = [penalty(graph.centroids @ d / np.linalg.norm(d)) for d in directions]
    assert max(costs) < 1.12 * min(costs)
    assert np.mean(costs) == pytest.approx(1, rel=0.12)


@pytest.mark.parametrize("kind", ["tv", "sharp", "smooth", "none"])
@pytest.mark.parametrize("anchored", [False, True])
def test_the_gradient_is_the_penalty_s_and_the_curvature_is_definite(kind, anchored):
    graph, random = graph_of("triangle", [5, 5]), np.random.default_rng(1)
    penalty = Penalty(graph, PenaltyChoice(kind), random.uniform(0.1, 3, 50), anchored)
    x, direction = random.normal(size=(2, 50))
    penalty.adapt(0.05, 3.0 * (np.arange(50) < 5))
    penalty.linearise(x + direction)
    penalty.follow(-direction)
    curvature = penalty.linearise(x)
    slope = (penalty(x + 1e-6 * direction) - penalty(x - 1e-6 * direction)) / 2e-6
    assert curvature.gradient @ direction == pytest.approx(slope, rel=1e-5)
    matrix = np.array([curvature.apply(unit) for unit in np.eye(50)])
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12 * matrix.max())
    assert np.linalg.eigvalsh(matrix)[0] > 0
    assert min(curvature.conductances.min(), curvature.diagonal.min()) >= 0


def test_at_rest_the_curvature_is_the_gradient_s_derivative():
    graph = graph_of("triangle", [5, 5])
    penalty, (x, direction) = plain_penalty(graph), np.random.default_rng(1).normal(size=(2, 50))
    penalty.linearise(x)
    penalty.follow(0 * x)
    found = penalty.linearise(x).apply(direction)
    ahead, behind = (penalty.linearise(x + step * direction).gradient for step in (1e-6, -1e-6))
    assert np.linalg.norm(found - (ahead - behind) / 2e-6) < 0.05 * np.linalg.norm(found)


@pytest.mark.parametrize(("whole", "tolerance"), [(True, 1e-8), (False, 0.6)])
def test_the_graph_s_solver_inverts_its_laplacian(whole, tolerance):
    graph, random = graph_of("quadrilateral", [20, 20], whole), np.random.default_rng(3)
    conductances, diagonal = random.uniform(0.5, 2, len(graph.areas)), random.uniform(0, 0.01, 400)
    matrix = graph.differences.T @ sparse.diags(conductances) @ graph.differences + sparse.diags(diagonal)
    solver, exact = GraphSolver(MPI.COMM_WORLD, graph), random.normal(size=(400, 3))
    solver.set_values(conductances, diagonal, np.ones(400, bool))
    error = solver.solve(matrix @ exact) - exact
    solver.destroy()
    assert np.sum(error * (matrix @ error)) < tolerance**2 * np.sum(exact * (matrix @ exact))


def linear_problem(rows, noise=0.0):
    subdomains, random = subdomains_of("triangle", [10, 10]), np.random.default_rng(2)
    parameters, matrix = subdomains.parameters, random.normal(size=(rows, 200)) * 0.8 ** np.arange(rows)[:, None]
    matrix = np.linalg.qr(random.normal(size=(rows, rows)))[0] @ matrix
    variables = Variables(AffineSystem(parameters, *[None] * 9), subdomain_graph(subdomains, True), np.ones(200))
    derivative = Derivative(parameters, [matrix[:, parameters.ids]], np.zeros((rows, 0)))
    data = matrix @ random.normal(size=200) + noise * random.normal(size=rows)
    return Jacobian(derivative, variables, np.zeros(200)), matrix, data, random.uniform(1, 2, 200)


def settled_modes(jacobian, curvature, data, weight):
    small, count = None, 0
    for _ in range(4):
        small = Modes(jacobian, lambda b: (b.T / curvature).T, np.zeros(200), data, small, count)
        count = np.sum(small.strengths > weight)
    return small


@pytest.mark.parametrize("rows", [30, 150])
def test_the_step_solves_the_normal_equations(rows):
    (jacobian, matrix, data, curvature), weight = linear_problem(rows), 1e-3
    small = settled_modes(jacobian, curvature, data, weight)
    assert len(small.strengths) < 60
    exact = np.linalg.solve(matrix.T @ matrix + weight * np.diag(curvature), matrix.T @ data)
    normal = matrix.T @ matrix + weight * np.diag(curvature)
    step, gain = small.solve(jacobian, weight, lambda change: normal @ change, matrix.T @ data, 25, 0.01)
    assert gain == pytest.approx(exact @ normal @ exact / 2, rel=1e-3)
    assert np.linalg.norm(step - exact) < 1e-3 * np.linalg.norm(exact)
    assert small.misfit_squared(weight) == pytest.approx(np.sum((data - matrix @ exact) ** 2), rel=1e-3)


@pytest.mark.parametrize("weight", [1e-4, 1e-1, 10.0])
def test_the_noise_that_the_best_fit_leaves_does_not_follow_the_weight(weight):
    jacobian, _, data, curvature = linear_problem(150, noise=0.01)
    each, _ = best_fit(settled_modes(jacobian, curvature, data, 1e-4), weight, 0.0, 150, 1.2)
    assert each == pytest.approx(0.01, rel=0.15)


def test_the_sensitivity_does_not_feel_the_mesh_or_what_lies_unseen():
    found = []
    for cells, size in ((20, 1.0), (60, 1.0), (60, 3.0)):
        subdomains = Subdomains(box(MPI.COMM_WORLD, [cells] * 2, [size] * 2, "quadrilateral"), "cells")
        graph = subdomain_graph(subdomains, True)
        density = np.exp(-np.sum((size * graph.centroids - 0.5) ** 2, axis=1) / 0.02)
        felt = Sensitivity.of(graph, density * graph.sizes * size**2)
        found.append((felt.typical / size**2, felt.volume * size**2))
    np.testing.assert_allclose(found, [(1 / np.e, 0.02 * np.pi * np.e)] * 3, rtol=1e-3)


def test_an_image_shows_what_suits_it():
    graph = graph_of("quadrilateral", [20, 20])
    (x, y), strong, everywhere = graph.centroids.T, np.full(400, 100.0), np.ones(400, bool)
    hill, step, ramp = np.sin(3 * x) * np.sin(3 * y), 1.0 * (x > 0.5), np.clip(5 * (x - 0.4), 0, 1)
    assert [is_smooth(plain_penalty(graph), image) for image in (hill, step, hill / 100)] == [True, False, False]
    assert [has_edges_on_borders(graph, image, strong) for image in (hill, step, ramp)] == [False, True, False]
    assert not has_edges_on_borders(graph, step, strong / 100)
    np.testing.assert_array_equal(worth_dividing(graph, step, strong, everywhere), np.abs(x - 0.5) < 0.05)
    assert worth_dividing(graph, step, 1e-4 * strong, everywhere) is None
