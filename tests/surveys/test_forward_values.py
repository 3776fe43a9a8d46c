"""A survey's readings against closed forms and symmetries."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from cases.surveys import CEM, SURVEYS, everything, measured, problem_with, square, survey_problem
from hypothesis import given
from hypothesis import strategies as st

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.fem.geometry.refinement import refine
from rbl_fenicsx.io.meshes.mesh_file import open_mesh, size_check
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.surveys.compression import Compression, Patterns

from support import DATA, blocks

ACROSS = rbl.Readings.from_table(2, [[1, 2, 1, 2]], current=3.0)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("cell_type", "section"), [("triangle", [0.5]), ("tetrahedron", [0.5, 0.25])])
def test_a_bar_between_plates(cell_type, section, degree):
    def error(cells):
        bar = box(MPI.COMM_WORLD, [cells, *[cells // 4] * len(section)], [2.0, *section], cell_type)
        survey = rbl.Survey(["left", "right"], contact=[0.3, 0.1], data=ACROSS)
        (found,) = rbl.simulate(bar, survey, conductivity=lambda x: 1 + x[0], degree=degree)
        return abs(found.voltages[0] / (3.0 * (np.log(3) + 0.3 + 0.1) / np.prod(section)) - 1)

    coarse, fine = error(8), error(16)
    assert fine < 1e-3
    assert coarse / fine > 3.5


def test_a_plane_body_has_its_thickness_and_a_ring_its_circumference():
    survey = rbl.Survey(["bottom", "top"], contact=0.25, data=ACROSS)
    assert measured(replace(survey, thickness=0.1), 2.0).voltages == pytest.approx(3 * (0.5 + 0.5) / 0.1)
    (found,) = rbl.simulate(square(), survey, conductivity=2.0, axisymmetric=True)
    assert found.voltages == pytest.approx(3 * (0.5 + 0.5) / np.pi)


@pytest.mark.parametrize("grounded", [False, True])
def test_a_disc_with_points(grounded):
    disc = open_mesh(MPI.COMM_WORLD, DATA / "disc_curved.msh", size_check(MPI.COMM_WORLD, 1))
    radius = (disc.size / np.pi) ** 0.5
    z = (0.55 if grounded else 1.0) * np.exp(1j * np.array([0.1, 1.3, 2.2, 3.5, 4.4, 5.3]))
    points = radius * np.column_stack([z.real, z.imag])
    gaps = np.abs(z[:, None] - z) + np.eye(6)
    green = np.log(np.abs(1 - z[:, None] * z.conj()) / gaps) / 2 if grounded else -np.log(gaps)
    errors = []
    for domain in (disc, refine(refine(disc))):
        survey = rbl.Survey(points, boundary=[rbl.Value("all", 0.0)] * grounded)
        (found,) = rbl.simulate(domain, survey, conductivity=2.0, degree=2)
        exact = np.sum(found.pairs @ green * found.currents, axis=1) / (2.0 * np.pi)
        errors.append(np.linalg.norm(found.voltages - exact) / np.linalg.norm(exact))
    assert errors[1] < 1e-4 and errors[0] < 3e-3


@pytest.mark.parametrize("case", SURVEYS)
def test_reciprocity_of_the_solutions_themselves(case):
    problem = survey_problem(case)
    with FullModel(problem.discretisation) as model:
        state = model.evaluate(np.exp(np.random.default_rng(0).normal(size=problem.subdomain_count))).state
    for ports in model.system.ports:
        responses = ports.responses(state, model.system.ranks)
        assert np.abs(responses - responses.T).max() < 1e-10 * np.abs(responses).max()


def test_a_pumped_well_is_a_point_source():
    survey = SURVEYS["grounded wells"][2][0]
    plan = rbl.Readings.from_table(6, [[4, 0, m, 0] for m in (1, 2, 5)], current=-2.0)
    pumped = rbl.Experiment(points=[rbl.PointSource(survey.electrodes[3], -2.0)], boundary=survey.boundary)
    readings, u = rbl.simulate(square(), [replace(survey, data=plan), pumped], conductivity=blocks)
    sensors = rbl.Sensors(np.array(survey.electrodes)[[0, 1, 4]], readings.voltages)
    problem = rbl.Problem(
        square(), [replace(survey, data=readings), replace(pumped, data=sensors)], subdomains=[4, 4], start=blocks
    )
    result = rbl.reconstruct(problem, max_steps=0)
    assert result.summary["residual"] < 1e-10
    for state in result.states:
        np.testing.assert_allclose(state.x.array, u.x.array, atol=1e-10)


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 60), st.booleans())
def test_compression_keeps_every_misfit(seed, size, count, repeated):
    random = np.random.default_rng(seed)
    currents, pairs = random.normal(size=(2, count, size)) * 10 ** random.uniform(-2, 2, (count, 1))
    if repeated:
        currents[count // 2 :] = currents[0]
    values, half = random.normal(size=count), random.normal(size=(size, size))
    compression, resistances = Compression.of(currents, pairs), half + half.T
    short = compression.compressed(values) - np.append(compression.matrix @ resistances[np.triu_indices(size)], 0)
    misfit = values - np.einsum("ri,ij,rj->r", pairs, resistances, currents)
    assert np.linalg.norm(short) == pytest.approx(np.linalg.norm(misfit), rel=1e-7)
    assert len(compression.matrix) <= min(count, size * (size + 1) // 2)


@given(st.integers(0, 10**6), st.sampled_from([5, 19, 30]), st.integers(1, 900), st.floats(0, 4))
def test_sparse_readings_keep_every_misfit_too(seed, size, count, decades):
    random = np.random.default_rng(seed)
    plan = rbl.Readings.from_table(
        size, random.random((count, size + 1)).argsort()[:, :4], current=random.normal(size=count)
    )
    gains, values, half = (
        10 ** random.uniform(0, decades, count),
        random.normal(size=count),
        random.normal(size=(size, size)),
    )
    compression, resistances = Patterns(plan.currents, plan.pairs).compression(gains), half + half.T
    short = compression.compressed(values * gains) - np.append(
        compression.matrix @ resistances[np.triu_indices(size)], 0
    )
    misfit = gains * (values - np.einsum("ri,ij,rj->r", plan.pairs, resistances, plan.currents))
    assert np.linalg.norm(short) == pytest.approx(np.linalg.norm(misfit), rel=1e-6)


def test_the_misfit_is_that_of_the_readings_over_their_deviations():
    data = measured(replace(CEM, data=everything(8)), noise=0.01)
    std = np.random.default_rng(0).uniform(0.01, 0.1, 64)
    problem = problem_with(data=replace(data, std=std))
    (survey,) = problem.discretisation.surveys
    uniform = measured(replace(CEM, data=data), 1.0).voltages
    with FullModel(problem.discretisation) as model:
        point = model.evaluate(problem.start)
        np.testing.assert_allclose(survey.fitted(point.state), uniform, rtol=1e-9)
        assert point.misfit == pytest.approx(np.linalg.norm((data.voltages - uniform) / std))
        assert problem.delta == pytest.approx(8) == model.system.data_norm(model.noise_sample(0))
    rest = problem.discretisation.without({0: np.array([3, 17])})
    with FullModel(rest) as model:
        kept = np.delete((data.voltages - uniform) / std, [3, 17])
        assert model.evaluate(problem.start).misfit == pytest.approx(np.linalg.norm(kept))
        assert (model.reading_count, model.delta**2) == (62, pytest.approx(62))


def test_a_reference_cancels_whatever_its_order_and_current():
    data, water = measured(CEM), measured(replace(CEM, contact=0.5), 1.1)
    order = np.random.default_rng(0).permutation(len(data.voltages))
    other = rbl.Readings(-2.5 * water.currents[order], water.pairs[order], -2.5 * water.voltages[order])
    for reference in (water.voltages, other):
        problem = problem_with(data=data, reference=reference)
        with FullModel(problem.discretisation) as model:
            assert model.has_reference
            (survey,) = problem.discretisation.surveys
            np.testing.assert_allclose(np.sort(survey.measured), np.sort(data.voltages - water.voltages), atol=1e-12)
            change = np.linalg.norm(survey.measured / survey.deviations)
            assert model.evaluate(problem.start).misfit == pytest.approx(change)


def test_a_reading_that_the_model_misses_at_the_reference_counts_for_less():
    data, water = measured(CEM), np.array(measured(CEM, 1.0).voltages)
    water += 1e-4 * np.random.default_rng(0).normal(size=len(water))
    water[5] += 1e-2
    deviations = problem_with(data=data, reference=water).discretisation.surveys[0].deviations
    assert deviations[5] > 10 * np.delete(deviations, 5).max()
