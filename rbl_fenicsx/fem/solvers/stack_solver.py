"""Solves for all experiments, with one set-up for those that share an operator."""

import time
from contextlib import ExitStack
from itertools import repeat

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.discretisation import Discretisation
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.solvers.operator import DiffusionOperator
from rbl_fenicsx.fem.solvers.petsc_options import Options, users_options


class StackSolver:
    """A(σ)⁻¹ for primal, dual and tangent problems alike. All calls are collective.

    Attributes:
        operators: The distinct operators.
        of_experiment: The operator of each experiment.
    """

    def __init__(self, discretisation: Discretisation, petsc: Options, cleanup: ExitStack) -> None:
        self._discretisation, self._system = discretisation, discretisation.system
        self._setting = np.array([np.nan])
        self.solves, self.seconds = 0, 0.0
        self.operators: list[DiffusionOperator] = []
        options, layout = users_options(petsc), discretisation.layout
        operators: dict[Equation, DiffusionOperator] = {}
        for equation in dict.fromkeys(discretisation.stacked):
            twins = (other for other in operators if not self._system.ranks.any(not equation.has_operator_of(other)))
            if twin := next(twins, None):
                operators[equation] = operators[twin]
                continue
            batch = discretisation.stacked.count(equation)
            operators[equation] = operator = DiffusionOperator(layout, self._system.stiffness, equation, options, batch)
            cleanup.callback(operator.solver.destroy)
            self.operators.append(operator)
        self.of_experiment = [operators[equation] for equation in discretisation.stacked]
        self._plain = discretisation.experiment_count

    @property
    def groups(self) -> list[list[int]]:
        """The experiments of each operator."""
        return [[e for e, own in enumerate(self.of_experiment) if own is operator] for operator in self.operators]

    def solve(
        self,
        sigma: Array,
        functional: Array,
        tolerance: float,
        guess: Array | None = None,
        factors: Array | None = None,
    ) -> Array:
        """Return the state with the boundary values of `guess`, or zero ones, that solves a(u, ·) = functional."""
        self.solves += len(self.of_experiment)
        return self.refine(sigma, functional, tolerance, guess, factors)

    def solve_beside(
        self,
        forward: Array,
        sigma: Array,
        functional: Array,
        tolerance: float,
        guess: Array | None = None,
        factors: Array | None = None,
    ) -> Array:
        """Solve a dual or tangent problem. For a survey, the `forward` solutions at this σ answer with no solve."""
        self.solves += self._plain
        solution = np.empty(len(functional))
        if self._plain:
            solution = self.refine(sigma, functional, tolerance, guess, factors, self._plain)
        return self._with_surveys(solution, forward, functional)

    def improve(
        self,
        sigma: Array,
        functional: Array,
        tolerance: float,
        guess: Array,
        factors: Array,
        forward: Array | None = None,
    ) -> Array:
        """Solve with a tolerance that is relative to the error of `guess`; a dual problem beside `forward`."""
        count, solution = len(self.of_experiment) if forward is None else self._plain, np.empty(len(functional))
        self.solves += count
        if count:
            defect = functional - self._system.apply(sigma, guess, factors)
            solution = guess + self.refine(sigma, defect, tolerance, None, factors, count)
        return solution if forward is None else self._with_surveys(solution, forward, functional)

    def _with_surveys(self, solution: Array, forward: Array, functional: Array) -> Array:
        for ports in self._system.ports:
            ports.part(solution)[:] = ports.solve_within(forward, functional, self._system.ranks)
        return solution

    def refine(
        self,
        sigma: Array,
        functional: Array,
        tolerance: float,
        guess: Array | None,
        factors: Array | None = None,
        count: int | None = None,
    ) -> Array:
        """Go on with a solve that has already been counted, for all experiments or the first `count`."""
        ranks, split = self._system.ranks, self._discretisation.split
        began = time.perf_counter()
        terms = zip(self._system.unknowns, repeat(1.0) if factors is None else factors, strict=False)
        in_operator = {term.name: float(factor) for term, factor in terms if term.positive}
        setting = np.append(sigma, list(in_operator.values()))
        if ranks.any(not np.array_equal(setting, self._setting)):
            self._setting = setting
            for operator in self.operators:
                operator.set_conductivity(sigma, in_operator)
        energies = np.zeros(len(self.of_experiment))
        if guess is not None:
            applied = self._system.apply(sigma, guess, factors)
            functional, energies = functional - applied, ranks.sum(split(applied * guess).sum(axis=1))
        solution = np.zeros(len(functional)) if guess is None else guess.copy()
        for operator, row, part, energy in zip(
            self.of_experiment[:count], split(solution), split(functional), energies, strict=False
        ):
            row += operator.solve(part, tolerance, energy)
        self.seconds += time.perf_counter() - began
        return solution
