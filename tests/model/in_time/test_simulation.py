"""u in time against closed forms, and against a time stepper."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from cases.in_time import at_points, graded
from dolfinx import fem, mesh
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special
from scipy.sparse.linalg import splu

import rbl_fenicsx as rbl
from rbl_fenicsx.affine.history import Course

from support import bump

T, S, Q, RADII = 460.0, 1.8e-4, 790.0, np.array([30.0, 90.0])
DAYS = np.geomspace(1e-3, 1, 25)


def drawdown(rate, times=DAYS, **terms):
    well = rbl.Experiment(initial=0.0, points=[rbl.PointSource(0.0, rate)], **terms)
    keys = {"conductivity": T, "capacity": S, "times": times, "axisymmetric": True, "degree": 2}
    return at_points(rbl.simulate(graded(0.05, 3e4, 150), well, **keys)[0], RADII)


def theis(times):
    return Q / (4 * np.pi * T) * special.exp1(RADII**2 * S / (4 * T * np.maximum(times, 1e-30)[:, None]))


def test_theis():
    assert drawdown(Q) == pytest.approx(theis(DAYS), rel=1e-3)


def test_recovery_after_pumping():
    times = np.append(DAYS[:-8], 0.34 + DAYS)
    found = drawdown(rbl.History([0, 0.34], [Q, 0], steps=True), times)
    assert found == pytest.approx(theis(times) - theis(times - 0.34), rel=1e-3)


def test_hantush():
    def leaky(r, t, length=200.0):
        well = integrate.quad(lambda y: np.exp(-y - r**2 / (4 * length**2 * y)) / y, r**2 * S / (4 * T * t), np.inf)[0]
        return Q / (4 * np.pi * T) * well

    found = drawdown(Q, exchange=rbl.Exchange(T / 200.0**2))
    assert found == pytest.approx(np.vectorize(leaky)(RADII, DAYS[:, None]), rel=1e-3)


def test_a_flash_on_a_slab():
    slab, times, n = mesh.create_interval(MPI.COMM_WORLD, 100, [0, 2e-3]), np.linspace(0.04, 1, 30), np.arange(1, 60)
    flash = rbl.Experiment(initial=293.0, boundary=[rbl.Flux("left", rbl.History([0, 1e-5], [8e8, 0], steps=True))])
    (frames,) = rbl.simulate(slab, flash, conductivity=16.0, capacity=4e6, times=times, degree=2)
    parker = 1 + 2 * np.sum((-1) ** n * np.exp(-((n * np.pi) ** 2) * (times[:, None] - 5e-6)), axis=1)
    assert at_points(frames, [2e-3])[:, 0] - 293 == pytest.approx(parker, rel=1e-3)


def test_a_periodic_surface_temperature_from_a_table_of_thousands_of_rows():
    omega, rows, depths = 2 * np.pi / 86400, np.linspace(0, 3 * 86400, 4001), np.array([0.0, 0.05, 0.2])
    k, times = (omega * 2e6 / 2 / 1.2) ** 0.5, np.linspace(3600, 3 * 86400, 50)

    def wave(x, t):
        return 10 * np.exp(-k * x) * np.sin(omega * t - k * x)

    surface = rbl.Value("left", rbl.History(rows, 285 + wave(0, rows)))
    soil = rbl.Experiment(initial=lambda x: 285 + wave(x[0], 0), boundary=[surface])
    column = mesh.create_interval(MPI.COMM_WORLD, 100, [0, 2])
    (frames,) = rbl.simulate(column, soil, conductivity=1.2, capacity=2e6, times=times, degree=2)
    assert (np.abs(at_points(frames, depths) - 285 - wave(depths, times[:, None])) < 1e-2 * np.exp(-k * depths)).all()


@pytest.mark.parametrize("initial", ["steady", lambda x: 1 + x[0] * x[1]])
def test_a_heterogeneous_plate_follows_a_time_stepper(initial):
    plate, times = mesh.create_unit_square(MPI.COMM_WORLD, 10, 10), np.array([0.0, 0.05, 0.2, 0.35, 0.5])
    sigma, capacity = (fem.Function(fem.functionspace(plate, ("DG", 0))) for _ in range(2))
    sigma.interpolate(bump)
    capacity.interpolate(lambda x: 1 + 4 * (x[0] > 0.5))
    value, ambient = rbl.History([0, 0.3], [1, 2]), rbl.History([-1, 0.1], [3, -1], steps=True)
    boundary = [rbl.Transfer("all", 2.0, ambient), rbl.Value("left", value)]
    heated = rbl.Experiment(initial=initial, source=5.0, boundary=boundary)
    (frames,) = rbl.simulate(plate, heated, conductivity=sigma, capacity=capacity, times=times)

    space = frames[0].function_space
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), space.tabulate_dof_coordinates().T
    forms = (sigma * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + 2 * u * v * ufl.ds, capacity * u * v * ufl.dx)
    A, M = (fem.assemble_matrix(fem.form(form)).to_scipy().tocsr().copy() for form in forms)
    inside, rim = (fem.assemble_vector(fem.form(form)).array.copy() for form in (5 * v * ufl.dx, 2 * v * ufl.ds))
    free, step = x[0] > 1e-9, 2.5e-4
    state = np.ones(len(free)) if initial == "steady" else initial(x)
    if initial == "steady":
        state[free] = splu(A[free][:, free].tocsc()).solve((3 * rim - A @ ~free)[free])
    factor, states = splu((M / step + A / 2)[free][:, free].tocsc()), [state]
    for t in step * np.arange(1, 2001):
        held = np.interp(t, [0, 0.3], [1, 2]) * ~free
        right = (M / step - A / 2) @ states[-1] + inside + (3 if t < 0.1001 else -1) * rim - (M / step + A / 2) @ held
        held[free] = factor.solve(right[free])
        states.append(held)
    for t, frame in zip(times, frames, strict=True):
        assert frame.x.array == pytest.approx(states[round(t / step)], abs=1e-4)


@given(seed=st.integers(0, 10**6), rate=st.sampled_from([0.0, 1e-7, 0.3, 40.0]))
def test_the_response_to_any_table_is_its_convolution(seed, rate):
    random = np.random.default_rng(seed)
    course, t = Course(np.sort(random.integers(0, 9, 6)) / 4.0, random.normal(size=6)), random.uniform(0.01, 3)
    exact = integrate.quad(
        lambda s: np.exp(-rate * (t - s)) * course.at(np.array([s]))[0], 0, t, points=course.times[course.times < t]
    )
    assert course.responses(np.array([rate]), np.array([t]))[0, 0] == pytest.approx(exact[0], abs=1e-8)


def test_a_mesh_that_is_too_coarse_for_the_first_times_is_named(caplog):
    rod, heated = mesh.create_unit_interval(MPI.COMM_WORLD, 10), rbl.Experiment(initial=0, boundary=rbl.Flux("left", 1))
    rbl.simulate(rod, heated, conductivity=1.0, capacity=1.0, times=[0.01, 1])
    assert not caplog.text
    rbl.simulate(rod, heated, conductivity=1.0, capacity=1.0, times=[1e-4, 1])
    assert "too coarse for the first 0.0025" in caplog.text
