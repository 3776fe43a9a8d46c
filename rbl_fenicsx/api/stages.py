"""The full model of a run, whose subdomains and readings' weights may change."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from typing import Any, Self

import numpy as np

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.examination import in_time
from rbl_fenicsx.examination.from_model import reading_variance
from rbl_fenicsx.examination.whiteness import Whiteness
from rbl_fenicsx.fem.geometry.neighbours import subdomain_graph
from rbl_fenicsx.fem.solvers.graph_solver import GraphSolver, largest_whole
from rbl_fenicsx.methods.protocol import Operator, Point
from rbl_fenicsx.methods.settings import Settings
from rbl_fenicsx.methods.steps.variable import Variable
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.model.in_time.discretisation import InTime
from rbl_fenicsx.model.in_time.full import TransientModel
from rbl_fenicsx.model.problem import Problem

MOST_REWEIGHINGS = 4  # the weights settle in two or three; a reading at the edge of being bad could swing for ever


class Stages:
    """Implements `methods.protocol.Stages`, and destroys its PETSc objects when its `with` block ends.

    Args:
        on_change: Told the new problem, and for each of its local subdomains the one that it lay in.

    Attributes:
        problem: The problem as it stands.
    """

    def __init__(
        self, problem: Problem, settings: Settings, on_change: Callable[[Problem, Indices], None] | None = None
    ) -> None:
        self._on_change, self._cleanup, self._of_graph = on_change, ExitStack(), ExitStack()
        # Another method may ask the reduced Newton method's opinion, which must then leave the model as it is.
        self._may_change, self._reweighings = settings.traits.is_automatic, 0
        if not self._may_change:
            problem = problem.reweighed(None)
        # A step that the user fixed asks for the textbook iteration, with exact solves.
        target = settings.tau * problem.discretisation.delta if settings.safeguarded else None
        discretisation, petsc = problem.discretisation, settings.petsc
        model: Any = (
            TransientModel(discretisation, petsc)
            if isinstance(discretisation, InTime)
            else FullModel(discretisation, petsc, target)
        )
        self.model: Any = self._cleanup.enter_context(model)
        self._variance_of: Callable[[Any], float] = (
            in_time.reading_variance if self.model.system.in_time else reading_variance
        )
        self.problem, self.variance = problem, self._variance_of(self.model)
        self._cleanup.callback(self._of_graph.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    @property
    def refines(self) -> bool:
        return self._may_change and (self.problem.refines or self.problem.finest is not None)

    @cached_property
    def graph(self) -> SubdomainGraph:
        subdomains = self.problem.subdomains
        return subdomain_graph(subdomains, subdomains.parameters.count <= largest_whole(subdomains.domain))

    @cached_property
    def graph_solver(self) -> GraphSolver:
        solver = GraphSolver(self.problem.mesh.comm, self.graph)
        self._of_graph.callback(solver.destroy)
        return solver

    def bounds(self, logarithmic: bool) -> Variable:
        return Variable(logarithmic, *self.problem.limits())

    @cached_property
    def _whiteness(self) -> Whiteness:
        return Whiteness(self.model)

    def white_shares(self, residual: Array) -> tuple[float, float]:
        return (
            in_time.white_shares(self.model, residual) if self.model.system.in_time else self._whiteness.share(residual)
        )

    @property
    def model_error(self) -> float:
        return float(np.linalg.norm([survey.model_error for survey in self.problem.discretisation.surveys]))

    def divisible(self) -> Mask:
        return self.problem.divisible()

    def switch_to(self, problem: Problem) -> None:
        """Go on with other readings, weights or subdomains of the same problem."""
        if problem.subdomains is not self.problem.subdomains:
            self._of_graph.close()
            for name in ("graph", "graph_solver"):
                vars(self).pop(name, None)
        vars(self).pop("_whiteness", None)
        self.model.switch_to(problem.discretisation)
        self.problem, self.variance = problem, self._variance_of(self.model)

    def displace(self, state: Array, residual: Array, unexplained: Operator) -> list[Any] | None:
        surveys, found, first = self.problem.discretisation.surveys, list[Any](), 0
        for survey in surveys if self._may_change else ():
            rows, first = slice(first, first + survey.independent), first + survey.independent

            def of_survey(columns: Array, rows: slice = rows) -> Array:
                return unexplained(np.pad(columns, ((rows.start, len(residual) - rows.stop), (0, 0))))[rows]

            shifts = survey.likeliest_shifts(state, residual[rows], of_survey)
            found.append(shifts if shifts is None else shifts.tolist())
        if (new := self.problem.displaced(found)) is self.problem:
            return None
        self.switch_to(new)
        return found

    def advance(self, point: Point, wanted: Mask | None) -> tuple[Point, Indices, Array] | None:
        if not self._may_change:
            return None
        old = self.problem
        new = old.reweighed(point.state) if self._reweighings < MOST_REWEIGHINGS else old
        self._reweighings += new is not old
        new = new if wanted is None else new.divided(wanted)
        if new.subdomains is old.subdomains and old.finest is not None:
            new = self._finest().reweighed(point.state)
        return None if new is old else self._moved(point, new)

    def finish(self, point: Point) -> tuple[Point, Indices, Array] | None:
        return None if self.problem.finest is None else self._moved(point, self._finest())

    def _finest(self) -> Problem:
        assert self.problem.finest is not None
        return self.problem.finest.displaced([survey.shifts for survey in self.problem.discretisation.surveys])

    def _moved(self, point: Point, new: Problem) -> tuple[Point, Indices, Array]:
        old = self.problem
        self.switch_to(new)
        parents = new.subdomains.parents_in(old.subdomains)
        if self._on_change is not None:
            self._on_change(new, parents)
        point = self.model.restated(point, point.sigma[parents])
        return point, parents, new.discretisation.system.departures(new.start, old.start[parents])
