"""Hydraulic tomography beside L-BFGS-B on a time stepper, to the same error."""

import time
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from scipy.optimize import minimize
from scipy.spatial import KDTree

import rbl_fenicsx as rbl

from ..forms.speed import NEARLY
from ..peers.against_adjoint import has_peer, our_penalty
from ..running import iteration_solves, print_table
from .stepper import LENGTHS, STORATIVITY, Stepper, seconds_of_the_peer

CELLS, BOXES, START, RATE, NOISE = 150, 30, 1e-3, -1e-3, 2e-3
FIRST_READ = 3  # step
MOST_GRADIENTS = 200


def truth(x: np.ndarray) -> np.ndarray:
    gravel, clay = np.hypot(x[0] - 35, x[1] - 60) < 14, (abs(x[0] - 66) < 9) & (abs(x[1] - 42) < 20)
    return np.select([gravel, clay], [6e-3, 2e-4], 1e-3)


def _set_up() -> tuple[rbl.Problem, Stepper, np.ndarray]:
    """Each side gets data from its own model, with the same noise."""
    aquifer = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [100, 100]], [CELLS] * 2)
    space, times = fem.functionspace(aquifer, ("P", 1)), np.cumsum(LENGTHS)[FIRST_READ:]
    nodes = space.tabulate_dof_coordinates()[:, :2]
    wells = KDTree(nodes).query([[25, 25], [75, 25], [25, 75], [75, 75]])[1]
    sensors = KDTree(nodes).query([[x, y] for x in np.linspace(12, 88, 6) for y in np.linspace(12, 88, 6)])[1]
    stepper = Stepper(
        space, np.abs(nodes - 50).max(axis=1) < 49.99, RATE * (np.arange(len(nodes))[:, None] == wells), sensors
    )
    stepper.sigma.interpolate(truth)
    noise = np.random.default_rng(0).normal(0, NOISE, (len(times), len(sensors), len(wells)))
    setups = [{"initial": 0, "points": rbl.PointSource(nodes[w], RATE), "boundary": rbl.Value("all", 0)} for w in wells]
    keys = {"conductivity": stepper.sigma, "capacity": STORATIVITY, "times": times}
    simulated = rbl.simulate(aquifer, [rbl.Experiment(**setup) for setup in setups], **keys)
    heads = np.transpose([[u.x.array[sensors] for u in frames] for frames in simulated], (1, 2, 0)) + noise
    tests = [
        rbl.Experiment(**s, data=rbl.Sensors(nodes[sensors], heads[..., i], times=times)) for i, s in enumerate(setups)
    ]
    problem = rbl.Problem(aquifer, tests, capacity=STORATIVITY, subdomains=[BOXES] * 2, start=START, truth=truth)
    return problem, stepper, stepper.forward()[FIRST_READ:] + noise


def report(folder: Path) -> None:
    problem, stepper, data = _set_up()
    ours, penalty = our_penalty(problem)
    subdomain = (stepper.sigma.function_space.tabulate_dof_coordinates()[:, :2] * BOXES / 100).astype(int) @ [1, BOXES]
    errors, good = list[float](), NEARLY * ours["error"]

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        errors.append(problem.error(sigma := START * np.exp(x)))
        if errors[-1] <= good:
            raise StopIteration
        stepper.sigma.x.array[:] = sigma[subdomain]
        residuals, (added, pull) = stepper.forward()[FIRST_READ:] - data, penalty(sigma)
        gradient = np.bincount(subdomain, stepper.gradient(np.pad(residuals, ((FIRST_READ, 0), (0, 0), (0, 0)))))
        return np.sum(residuals**2) / 2 + added, sigma * gradient + pull

    began, options = time.perf_counter(), {"ftol": 0, "gtol": 0, "maxcor": 50, "maxfun": MOST_GRADIENTS}
    with suppress(StopIteration):
        minimize(objective, np.zeros(BOXES**2), jac=True, method="L-BFGS-B", options=options)
    gradients, wells, seconds = len(errors) - 1, data.shape[-1], ours["seconds"]["solve"]
    times = {"a stepper and its adjoint by hand": time.perf_counter() - began}
    if has_peer():
        times["dolfinx-adjoint, from one gradient (extrapolated)"] = (
            seconds_of_the_peer(stepper, START) * wells * gradients
        )
    rows = [
        {
            "method": "reduced Newton, until it settles",
            "PDE solves": iteration_solves(ours),
            "error / start's": ours["error"] / errors[0],
            "seconds": seconds,
            "over ours": 1.0,
        }
    ]
    for name, spent in times.items():
        figures = (name, 2 * len(LENGTHS) * wells * gradients, min(errors) / errors[0], spent, spent / seconds)
        rows.append(dict(zip(rows[0], figures, strict=True)))
    print_table(f"{ours['dofs']:,} unknowns, and {gradients} gradients of L-BFGS-B.", rows)
