"""Solves for all experiments, with one set-up for those that share an operator."""

import time
from contextlib import ExitStack
from itertools import repeat

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.discretisation import Discretisation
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
        self.of_experiment: list[DiffusionOperator] = []
        options, equations = users_options(petsc), discretisation.equations
        for equation in equations:
            twin = next(
                i
                for i, other in enumerate(equations)
                if not self._system.ranks.any(not equation.has_operator_of(other))
            )
            if twin < len(self.of_experiment):
                self.of_experiment.append(self.of_experiment[twin])
                continue
            operator = DiffusionOperator(discretisation.space, self._system.stiffness, equation, options)
            cleanup.callback(operator.solver.destroy)
            self.operators.append(operator)
            self.of_experiment.append(operator)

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

    @property
    def groups(self) -> list[list[int]]:
        """The experiments of each operator."""
        return [[e for e, own in enumerate(self.of_experiment) if own is operator] for operator in self.operators]

    def improve(self, sigma: Array, functional: Array, tolerance: float, guess: Array, factors: Array) -> Array:
        """Solve with a tolerance that is relative to the error of `guess`."""
        defect = functional - self._system.apply(sigma, guess, factors)
        return guess + self.solve(sigma, defect, tolerance, factors=factors)

    def refine(
        self, sigma: Array, functional: Array, tolerance: float, guess: Array | None, factors: Array | None = None
    ) -> Array:
        """Go on with a solve that has already been counted."""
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
        parts = zip(self.of_experiment, split(functional), energies, strict=True)
        correction = np.concatenate([operator.solve(part, tolerance, energy) for operator, part, energy in parts])
        self.seconds += time.perf_counter() - began
        return correction if guess is None else guess + correction
