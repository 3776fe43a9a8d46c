"""Problems for the tests of what is said about a fit, and their derivatives by dense algebra."""

import functools
import re
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy.interpolate import LinearNDInterpolator

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.model.full import FullModel

from support import DATA

NEWTON = {"method": "reduced-newton"}
MATERIALS, TRANSFER = np.array([50.0, 15.0, 30.0]), 1000.0
STUCK = DATA / "cases" / "stuck_sensor"


def heated_bar(transfer=TRANSFER, flux=2e4):
    return rbl.Experiment(boundary=[rbl.Flux("left", flux), rbl.Transfer("right", transfer, 20.0)])


@functools.cache
def bar():
    """Return a mesh of three materials, its nodes and u at them."""
    domain = box(MPI.COMM_WORLD, [12, 4], [0.12, 0.04], "triangle")
    (u,) = rbl.simulate(domain, heated_bar(), conductivity=lambda x: MATERIALS[(x[0] // 0.04).astype(int)])
    return domain, u.function_space.tabulate_dof_coordinates()[:, :2], u.x.array


def bar_problem(seed=0, sensors=12, std=0.05, noise=None, setup=None, **keys):
    """With `sensors=None` the data are a field."""
    domain, nodes, values = bar()
    random = np.random.default_rng(seed)
    if sensors is None:
        data = rbl.Field(values + std * random.normal(size=len(values)), points=nodes)
    else:
        points = np.column_stack([np.linspace(0.002, 0.118, sensors), 0.004 + 0.013 * (np.arange(sensors) % 3)])
        data = rbl.Sensors(points, LinearNDInterpolator(nodes, values)(points) + std * random.normal(size=sensors))
    experiment = replace(setup or heated_bar(rbl.Unknown(700.0, "h")), data=data, noise=noise)
    return rbl.Problem(domain, experiment, **{"subdomains": [3, 1], "start": 30.0, **keys})


def stuck_problem(changes, noise=True):
    """Write the case stuck_sensor with row 18 mended, and then `changes` added to some rows."""
    rows = np.loadtxt(STUCK / "off_1K.csv", delimiter=",", skiprows=1)
    for row, change in [(18, -1.0), *changes.items()]:
        rows[row - 1, 2] += change
    np.savetxt("stuck.csv", rows, delimiter=",", header="x,y,T", comments="")
    text = (STUCK / "problem.toml").read_text().replace('penalty = "smooth"', "")
    Path("problem.toml").write_text(text if noise else re.sub("noise = .*", "", text))
    return "problem.toml"


def by_subdomain(problem, function):
    return problem.subdomains.mean(function.x.array)


def dense_derivative(problem, result, step=1e-5):
    """Return J in ln σ and the logarithms of the unknown numbers by central differences, a row for each."""
    system, fitted = problem.discretisation.system, result.summary["unknowns"]
    factors = [fitted[term.name]["value"] / term.guess for term in system.unknowns]
    x, count = np.log(np.append(by_subdomain(problem, result.conductivity), factors)), problem.subdomain_count
    with FullModel(problem.discretisation) as model:

        def residual(x):
            return model.evaluate(np.exp(x[:count]), factors=np.exp(x[count:])).residual

        return np.array([residual(x - change) - residual(x + change) for change in step * np.eye(len(x))]) / (2 * step)
