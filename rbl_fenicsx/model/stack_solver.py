"""Solves for all experiments, with one set-up for those that share an operator."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import groupby, repeat

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.solvers.operator import AffineOperator
from rbl_fenicsx.fem.solvers.petsc_options import Options, users_options
from rbl_fenicsx.model.discretisation import Discretisation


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
        self.operators: list[AffineOperator] = []
        options, layout = users_options(petsc), discretisation.layout
        stiffness, operators = self._system.stiffness, dict[tuple[Equation, float], AffineOperator]()
        kinds = list(zip(discretisation.stacked, stiffness.kinds, strict=True))
        for kind in dict.fromkeys(kinds):
            (equation, shift), batch = kind, kinds.count(kind)
            alike = (other for other in operators if other[1] == shift)
            twins = (other for other in alike if not self._system.ranks.any(not equation.has_operator_of(other[0])))
            if twin := next(twins, None):
                operators[kind] = operators[twin]
                continue
            operators[kind] = AffineOperator(
                layout, stiffness.of(kinds.index(kind)), equation, options, batch, discretisation.forms.is_definite
            )
            cleanup.callback(operators[kind].solver.destroy)
            self.operators.append(operators[kind])
        self.of_experiment = [operators[kind] for kind in kinds]
        self._plain = discretisation.experiment_count

    def switch_to(self, discretisation: Discretisation) -> None:
        """Go on with the same equations, on the same subdomains or on others."""
        stiffness = discretisation.system.stiffness
        if stiffness is not self._system.stiffness:
            self._setting = np.array([np.nan])
            for operator, group in zip(self.operators, self.groups, strict=True):
                operator.repartition(stiffness.of(group[0]))
        self._discretisation, self._system = discretisation, discretisation.system

    @property
    def is_exact(self) -> bool:
        """Whether there are surveys alone, and each solve is by a new factor."""
        return not self._plain and all(operator.solver.is_exact for operator in self.operators)

    @property
    def groups(self) -> list[list[int]]:
        """The experiments of each operator."""
        return [[e for e, own in enumerate(self.of_experiment) if own is operator] for operator in self.operators]

    @contextmanager
    def transposed(self) -> Iterator[None]:
        """Let the solves inside be dual ones."""
        system, self._system = self._system, self._system.transposed
        try:
            for operator in self.operators:
                operator.solver.is_transposed = True
            yield
        finally:
            self._system = system
            for operator in self.operators:
                operator.solver.is_transposed = False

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
        for ports in self._system.ports:
            ports.part(solution)[:] = ports.solve_within(forward, functional, self._system.ranks)
        return solution

    def improve(
        self,
        sigma: Array,
        functional: Array,
        tolerance: float,
        guess: Array,
        factors: Array,
        with_surveys: bool = True,
    ) -> Array:
        """Solve with a tolerance that is relative to the error of `guess`."""
        count = len(self.of_experiment) if with_surveys else self._plain
        self.solves += count
        defect = functional - self._system.apply(sigma, guess, factors)
        return guess + self.refine(sigma, defect, tolerance, None, factors, count)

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
        solution = np.zeros(len(functional))
        rows, parts = split(solution), split(functional)
        for operator, members in groupby(range(len(rows))[:count], self.of_experiment.__getitem__):
            run = list(members)
            if len(run) > 1 and operator.solver.is_exact:
                operator.solve_exactly(parts[run[0] : run[-1] + 1], rows[run[0] : run[-1] + 1])
                continue
            for e in run:
                rows[e] = operator.solve(parts[e], tolerance, energies[e])
        if guess is not None:
            solution += guess
        self.seconds += time.perf_counter() - began
        return solution
