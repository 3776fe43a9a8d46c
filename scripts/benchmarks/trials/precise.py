"""Problems whose data come from the model that is inverted, so that the truth fits them however precise they are.

A sound method therefore reaches the noise level, and gives no worse an image when the noise falls.
"""

from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.ndimage import gaussian_filter

import rbl_fenicsx as rbl

from ..running import iteration_solves

NOISES = 1e-2, 1e-3, 1e-4, 1e-5
CELLS = 32
FLOWS = ("left", "right"), ("top", "bottom")


class Case(NamedTuple):
    domain: Any
    sigma: Any
    setups: list[dict[str, Any]]
    degree: int = 1
    subdomains: Any = "auto"


def _square() -> Any:
    return mesh.create_unit_square(MPI.COMM_SELF, CELLS, CELLS)


def quadratic(centre: Any, slopes: Any, stretch: float) -> Case:
    """A quadratic u and a smooth σ, which is unique only if the point of no flow lies in the square."""
    square = _square()
    x, y = ufl.SpatialCoordinate(square)
    u, sigma = 1 + (x - centre[0]) ** 2 + stretch * (y - centre[1]) ** 2, 1 + slopes[0] * x + slopes[1] * y**2
    return Case(square, sigma, [{"source": -ufl.div(sigma * ufl.grad(u)), "boundary": [rbl.Value("all", u)]}], 2)


def manufactured(random: np.random.Generator) -> Case:
    return quadratic(random.uniform(-0.3, 1.3, 2).clip(0, 1), random.uniform(0.3, 1.5, 2), random.uniform(0.5, 2.5))


def _on_boxes(domain: Any, values: np.ndarray) -> fem.Function:
    sigma, counts = fem.Function(fem.functionspace(domain, ("DG", 0))), np.array(values.shape)[:, None]
    sigma.interpolate(lambda x: values[tuple((x[:2] / domain.geometry.x.max(axis=0)[:2, None] * counts).astype(int))])
    return sigma


def _in_two_flows(values: np.ndarray) -> Case:
    square, setups = _square(), [{"boundary": [rbl.Flux(a, 1.0), rbl.Value(b, 0.0)]} for a, b in FLOWS]
    return Case(square, _on_boxes(square, values), setups)


def rough(random: np.random.Generator) -> Case:
    """A layered log-normal field whose ln σ deviates by 1.5 to 3, as in sediments."""
    k = np.fft.fftfreq(CELLS, 1 / CELLS)
    spectrum = np.fft.fft2(random.standard_normal((CELLS, CELLS))) / (1 + k[:, None] ** 2 + (k / 3) ** 2)
    field = np.fft.ifft2(spectrum).real
    return _in_two_flows(np.exp(random.uniform(1.5, 3) * field / field.std()))


def contrast(random: np.random.Generator) -> Case:
    """Three bars, each 100 to 10,000 times more or less conductive than what surrounds them."""
    values = np.ones((CELLS, CELLS))
    for _ in range(3):
        (i, j), (m, n) = random.integers(2, 18, 2), random.permutation([random.integers(2, 5), random.integers(8, 14)])
        values[i : i + m, j : j + n] = 10 ** (random.choice([-1, 1]) * random.uniform(2, 4))
    return _in_two_flows(values)


def reservoir(random: np.random.Generator) -> Case:
    """Thin streaks with a contrast of a million, on 100 × 20 boxes, under a fall of pressure along each axis."""
    field = gaussian_filter(random.normal(size=(100, 20)), (5, 0.5), mode="wrap")
    domain = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (5, 1)], (100, 20), mesh.CellType.quadrilateral)
    setups = [{"boundary": [rbl.Value(a, 1.0), rbl.Value(b, 0.0)]} for a, b in FLOWS]
    values = 1e6 ** ((field - field.mean()) / np.ptp(field))
    return Case(domain, _on_boxes(domain, values), setups, subdomains=(100, 20))


def drawn(seed: int) -> Case:
    return (manufactured, rough, contrast)[seed % 3](np.random.default_rng(seed))


def attempt(case: Case, noise: float, seed: int, told: bool = True, **settings: Any) -> dict[str, Any]:
    """The error is that of ln σ over the truth's own deviation, and the misfit is in true noise levels."""
    space = fem.functionspace(case.domain, ("DG", 0))
    truth = fem.Function(space)
    truth.interpolate(fem.Expression(1.0 * case.sigma, space.ufl_element().basix_element.points))
    plans = [rbl.Experiment(**setup) for setup in case.setups]
    states = rbl.simulate(case.domain, plans, conductivity=truth, degree=case.degree, noise=noise, seed=seed)
    experiments = [
        rbl.Experiment(**setup, data=rbl.Field(u), noise=rbl.Noise(relative=noise) if told else None)
        for setup, u in zip(case.setups, states, strict=True)
    ]
    problem = rbl.Problem(case.domain, experiments, degree=case.degree, subdomains=case.subdomains)
    result = rbl.reconstruct(problem, method="reduced-newton", **settings)
    right = np.log(truth.x.array)
    gap = np.log(result.conductivity.x.array) - right
    return {
        "error": np.mean(gap**2) ** 0.5 / right.std(),
        "largest": np.abs(np.expm1(gap)).max(),
        "misfit": result.summary["residual"] / result.summary["delta"],
        "covered": np.mean(abs(gap) < 2 * result.uncertainty.x.array) if result.uncertainty else 0.0,
        "solves": iteration_solves(result.summary),
        "converged": result.converged,
        "result": result,
    }
