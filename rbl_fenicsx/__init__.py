"""Recover the conductivity σ in −div(σ∇u) = f, or the coefficients of a UFL form, from noisy measurements of u.

All ranks of the mesh make each call, unless it says otherwise. Import `mpi4py.MPI` before DOLFINx.

A *coefficient* is a number, a function of x with shape (3, n), a Function or a UFL expression. A source, exchange,
start or truth may also be a dict from cell groups to numbers. A *place* is a group's number or name, "all", a side
such as "left", or a function of x that returns booleans. Arrays of points and values may be given on rank 0 alone,
whole on every rank, or a part on each; a point that stands on several ranks counts once.

Warnings go to the logger "rbl_fenicsx" on rank 0, and into the result's summary.

Example:
    The examples of all other names go on from this one, in a checkout.

    >>> from mpi4py import MPI
    >>> import numpy as np, ufl
    >>> from dolfinx import fem, mesh
    >>> import rbl_fenicsx as rbl
    >>> square = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
    >>> heating = {"source": 1.0, "boundary": [rbl.Value("all", 0.0)]}
    >>> truth = lambda x: np.where(x[0] < 0.5, 2.0, 1.0)
    >>> (u,) = rbl.simulate(square, rbl.Experiment(**heating), conductivity=truth, noise=1e-3)
    >>> experiment = rbl.Experiment(**heating, data=rbl.Field(u))
    >>> problem = rbl.Problem(square, experiment, truth=truth)
    >>> result = rbl.reconstruct(problem)
    >>> result.converged, result.summary["error"] < 0.05
    (True, True)
    >>> result.save("halves")
"""

import importlib
from typing import TYPE_CHECKING, Any

from rbl_fenicsx.version import __version__ as __version__

if TYPE_CHECKING:
    from rbl_fenicsx.affine.history import History
    from rbl_fenicsx.api.loading import load_problem
    from rbl_fenicsx.api.reconstruction import reconstruct
    from rbl_fenicsx.api.result import Result
    from rbl_fenicsx.conduction.experiment import Exchange, Experiment, Flux, PointSource, Transfer, Value
    from rbl_fenicsx.errors import InputError, LinearSolveError, OutputError
    from rbl_fenicsx.fem.measured import Field, Noise, Sensors
    from rbl_fenicsx.fem.own.description import FormExperiment, Parameter
    from rbl_fenicsx.fem.unknown import Unknown
    from rbl_fenicsx.methods.control.state import Progress
    from rbl_fenicsx.model.problem import Problem
    from rbl_fenicsx.model.simulation import simulate
    from rbl_fenicsx.plot.drawing import draw, view
    from rbl_fenicsx.series.series import Series
    from rbl_fenicsx.surveys.description import Readings, Survey
    from rbl_fenicsx.surveys.ground.meshing import ground_mesh

__all__ = [
    "Exchange",
    "Experiment",
    "Field",
    "Flux",
    "FormExperiment",
    "History",
    "InputError",
    "LinearSolveError",
    "Noise",
    "OutputError",
    "Parameter",
    "PointSource",
    "Problem",
    "Progress",
    "Readings",
    "Result",
    "Sensors",
    "Series",
    "Survey",
    "Transfer",
    "Unknown",
    "Value",
    "draw",
    "ground_mesh",
    "load_problem",
    "reconstruct",
    "simulate",
    "view",
]

# They are loaded on first use, so that importing the package does not start MPI.
_NAMES_BY_MODULE = {
    "affine.history": ["History"],
    "api.loading": ["load_problem"],
    "api.reconstruction": ["reconstruct"],
    "api.result": ["Result"],
    "errors": ["InputError", "LinearSolveError", "OutputError"],
    "conduction.experiment": ["Exchange", "Experiment", "Flux", "PointSource", "Transfer", "Value"],
    "fem.measured": ["Field", "Noise", "Sensors"],
    "fem.own.description": ["FormExperiment", "Parameter"],
    "fem.unknown": ["Unknown"],
    "model.problem": ["Problem"],
    "model.simulation": ["simulate"],
    "surveys.description": ["Readings", "Survey"],
    "surveys.ground.meshing": ["ground_mesh"],
    "methods.control.state": ["Progress"],
    "plot.drawing": ["draw", "view"],
    "series.series": ["Series"],
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
