"""The reduced model of the reduced Newton method: primal and dual snapshots in one Galerkin space.

The misfit and its gradient are then exact at every snapshot, and errors of inexact snapshots
enter them only as products.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import linalg

from rbl_fenicsx.affine.derivative import Derivative
from rbl_fenicsx.affine.ports import Ports, upper_triangle
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.reduced.joint.basis import JointBasis
from rbl_fenicsx.reduced.joint.data import JointData
from rbl_fenicsx.reduced.joint.forms import JointForms, MeshForms, ProjectedForms
from rbl_fenicsx.reduced.joint.surrogate import Prediction, Solution, Surrogate
from rbl_fenicsx.reduced.joint.surveys import SurveyRows, is_same
from rbl_fenicsx.reduced.snapshots import Snapshot

MOST_ROWS = 200  # of a basis, past which its dense algebra outweighs the solves that it saves
MOST_SURVEY_ROWS = 128  # each snapshot of a survey holds all of its duals, so old ones add little
FEWEST_SNAPSHOTS = 4


class JointModel(Surrogate):
    """A `JointBasis` for each operator.

    Args:
        groups: The experiments that share each operator.
        limit, megabytes: The most snapshots, and the memory a rank that they may take.
        projected: Whether to store the Q^k; by default where that is faster and they fit.
    """

    inner_steps = 2

    def __init__(
        self,
        system: AffineSystem,
        groups: Sequence[Sequence[int]],
        limit: int,
        megabytes: float,
        projected: bool | None = None,
    ) -> None:
        self._groups, self._limit, self._megabytes = groups, limit, megabytes
        super().__init__(system, self._plan(system, projected))
        self.surveys = SurveyRows(system)

    def _plan(self, system: AffineSystem, projected: bool | None) -> int:
        """Choose the forms, and return the most snapshots."""
        self._stiffness, groups, limit, megabytes = system.stiffness.single, self._groups, self._limit, self._megabytes
        without_dual = {e for ports in system.ports for e in ports.experiments}
        self._growth = growth = np.array([sum(2 - (e in without_dual) for e in group) for group in groups])
        length, count = self._stiffness.dof_count, len(system.parameters.ids)
        most = min(limit, (MOST_SURVEY_ROWS if system.ports else MOST_ROWS) // growth.max())
        sizes = np.arange(1.0, max(most, FEWEST_SNAPSHOTS) + 1)
        rows = growth.sum() * sizes

        def affordable(numbers: Array) -> int:
            """The rows themselves, and as much again in passing, come on top of `numbers`."""
            return int(np.count_nonzero(8 * system.ranks.max(numbers + 2 * length * rows) <= megabytes * 1e6))

        # The Q^k, their copy as they grow, and the broken rows; or the derivative and its images.
        with_q = affordable(count * sizes**2 * (growth**2).sum() + len(self._stiffness.dofs) * rows)
        without_q = affordable(4 * count * rows)
        if projected is None:
            projected = 8 * system.parameters.count <= system.ranks.sum(float(system.owned[:length].sum()))
            # A survey's few snapshots are large, and it cannot spare any for the Q^k.
            projected &= with_q >= max(without_q, FEWEST_SNAPSHOTS) or not system.ports
        self._projected = projected = projected and system.is_symmetric
        return max(with_q if projected else without_q, FEWEST_SNAPSHOTS)

    def _forms(self, experiment: int) -> JointForms:
        return (ProjectedForms if self._projected else MeshForms)(self.system.stiffness.of(experiment))

    def repartition(self, system: AffineSystem, parents: Indices) -> None:
        """The bases stay."""
        is_divided = system.parameters is not self.system.parameters
        super().repartition(system, parents)
        if is_divided:
            self.capacity = min(self.capacity, max(self._plan(system, None), len(self)))
            for basis in self.bases:
                basis.forms = self._forms(basis.experiments[0])

    def learn(self, prediction: Prediction, solution: Solution) -> None:
        self.enrich(Snapshot(solution.sigma, solution.state, solution.dual(prediction.dual(), of_correction=True)))

    def _begin(self) -> None:
        self.bases = [
            JointBasis(self.system, group, self.capacity * growth, self._forms(group[0]))
            for group, growth in zip(self._groups, self._growth, strict=True)
        ]
        self.data = [JointData(self.system, basis) for basis in self.bases]
        self._coordinates: list[list[Array]] = []

    def _add(self, snapshot: Snapshot) -> None:
        if not len(self):
            self._begin()
        found = []
        for basis, data in zip(self.bases, self.data, strict=True):
            count = len(basis.experiments)
            columns = basis.add(np.concatenate([basis.parts(snapshot.primal), basis.parts(snapshot.dual)[data.plain]]))
            found.append(np.zeros((2, len(columns), count)))
            found[-1][0], found[-1][1][:, data.plain] = columns[:, :count], columns[:, count:]
        self._coordinates.append(found)
        self.sigmas = np.vstack([self.sigmas, snapshot.sigma])
        self._is_projected = False

    def _stored(self, index: int, dual: bool) -> list[Array]:
        pairs = zip(self.bases, self._coordinates[index], strict=True)
        return [basis.coordinates(found[int(dual)], with_lifts=not dual) for basis, found in pairs]

    def expand(self, coordinates: Sequence[Array]) -> Array:
        """Return the state with the given coordinates in each basis."""
        state = np.empty((self.system.stiffness.experiments, self._stiffness.dof_count))
        for basis, a in zip(self.bases, coordinates, strict=True):
            state[basis.experiments] = a.T @ basis.rows
        return state.ravel()

    def snapshot(self, index: int) -> Snapshot:
        return Snapshot(self.sigmas[index], *(self.expand(self._stored(index, dual)) for dual in (False, True)))

    def _project(self) -> None:
        system, centres = self.system, self._stored(-1, dual=False)
        residual = system.residual(self.expand(centres))
        pulled_back = system.pull_back(residual) if any(data.plain for data in self.data) else residual
        for basis, data, centre in zip(self.bases, self.data, centres, strict=True):
            basis.project()
            data.centre_on(centre, pulled_back)
        self._survey_offsets = self.surveys.own_rows(residual)
        within_reach = sum(offset @ offset for offset in (*(data.offset for data in self.data), *self._survey_offsets))
        self.rest: float = max(system.data_dot(residual, residual) - float(within_reach), 0.0)
        self._is_projected = True

    def switch_to(self, system: AffineSystem) -> bool:
        old, self.system, self._is_projected = self.system, system, False
        pairs = (old.observation, system.observation), (old.weight, system.weight)
        is_alike = self.surveys.switch_to(system) & (not system.ranks.any(not all(is_same(*pair) for pair in pairs)))
        if len(self) and not is_alike:
            self.data = [JointData(system, basis) for basis in self.bases]
        return is_alike

    def _responses(self, ports: Ports, coordinates: Sequence[Array]) -> Array:
        """Return how far a survey's responses are from those at the centre."""
        count = ports.loads.shape[0]
        responses = np.zeros((count, count))
        for first, weight in zip(ports.experiments[::count], ports.weights, strict=True):
            for basis, data, a in zip(self.bases, self.data, coordinates, strict=True):
                if first in basis.experiments:
                    columns = basis.experiments.index(first) + np.arange(count)
                    responses += weight * basis.loads[0][:, columns].T @ (a - data.centre)[:, columns]
        return responses

    def survey_residuals(self, coordinates: Sequence[Array]) -> list[Array]:
        pairs = zip(self.system.ports, self._survey_offsets, strict=True)
        return [offset - ports.matrix @ upper_triangle(self._responses(ports, coordinates)) for ports, offset in pairs]

    def evaluate(self, sigma: Array, factors: Array) -> "JointPoint":
        if not self._is_projected:
            self._project()
        return JointPoint(self, sigma, factors)


def _inverse(matrix: Array, is_symmetric: bool) -> Array:
    if is_symmetric and (np.diag(matrix) > 0).all():
        scales = np.outer(*(np.diag(matrix) ** -0.5,) * 2)
        with suppress(linalg.LinAlgError):
            return (
                linalg.cho_solve(linalg.cho_factor(matrix * scales, check_finite=False), np.eye(len(matrix))) * scales
            )
    scales = np.outer(*((np.abs(matrix).max(axis=1, initial=0.0) + 1e-300) ** -0.5,) * 2)
    return linalg.pinv(matrix * scales, check_finite=False) * scales


class JointPoint:
    """Implements `Prediction`."""

    def __init__(self, model: JointModel, sigma: Array, factors: Array) -> None:
        self._model, self.sigma, self.factors, self.rest = model, sigma, factors, model.rest
        shares = np.append(1.0, factors - 1)
        self._inverses, self._coordinates, self._residuals = [], [], []
        for basis, data in zip(model.bases, model.data, strict=True):
            matrix = model.system.ranks.sum(basis.forms.matrix(sigma)) + np.tensordot(shares, basis.terms, axes=1)
            free, inverse = slice(basis.lifts, None), np.zeros_like(matrix)
            inverse[free, free] = _inverse(matrix[free, free], model.system.is_symmetric)
            a, load = data.centre, np.tensordot(shares, basis.loads, axes=1)
            for _ in range(2):  # an explicit inverse needs one refinement
                a = a + inverse @ (load - matrix @ a)
            self._inverses.append(inverse)
            self._coordinates.append(a)
            self._residuals.append(data.residual(a))
        self._of_surveys = model.survey_residuals(self._coordinates)
        self.residual = np.concatenate([*self._residuals, *model.surveys.transformed(self._of_surveys)])
        self.misfit = model.system.ranks.max(float(self.residual @ self.residual + self.rest) ** 0.5)

    @property
    def is_exact(self) -> bool:
        differs = (np.abs(self._model.sigmas - self.sigma) > 1e-12 * np.abs(self.sigma)).any(axis=1)
        return not self._model.system.ranks.sum(differs.astype(float)).all()

    def renewed(self) -> "JointPoint":
        return self._model.evaluate(self.sigma, self.factors)

    def state(self) -> Array:
        return self._model.expand(self._coordinates)

    def dual(self) -> Array:
        parts = zip(self._model.data, self._inverses, self._residuals, strict=True)
        return self._model.expand([inverse.T @ data.dual_loads(residual) for data, inverse, residual in parts])

    def derivative(self) -> Derivative:
        model, blocks, columns = self._model, [], []
        for basis, data, a, inverse in zip(model.bases, model.data, self._coordinates, self._inverses, strict=True):
            blocks += [block.derivative(basis.forms, a, inverse) for block in data.blocks]
            motions = inverse @ (basis.loads[1:] - basis.terms[1:] @ a)
            columns.append(np.array([data.predict(da) for da in motions]).reshape(len(motions), len(data.offset)).T)
        state = self.state() if model.system.ports else np.zeros(0)
        return model.surveys.derivative(state, self._of_surveys, blocks, columns)
