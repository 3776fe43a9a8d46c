"""The surrogate in time: its bases, and the data as they see them. All methods are collective."""

import copy
from collections import deque
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from rbl_fenicsx.affine.derivative import Derivative
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.affine.transient import TimeReadings, TransientSystem, mapped
from rbl_fenicsx.arrays import Array, Mask, keyed_uniform
from rbl_fenicsx.reduced.joint.surrogate import Prediction, Solution, Surrogate
from rbl_fenicsx.reduced.snapshots import Snapshot
from rbl_fenicsx.reduced.transient.basis import TimeBasis
from rbl_fenicsx.reduced.transient.modal import Modal, derivatives

FEWEST_ROWS, ROWS_A_RUN = 80, 40  # a basis may have the first, and the second for each of its experiments
KEPT = 0.75  # of those, when it has outgrown them
TOLD = 2.0  # deviations of one reading, by which all of the prediction may move in that
MOST_ROOM = 3.0  # times those rows
PROBES = 16
UNFELT = 1.0  # variances of a reading, by which random changes of ln σ of size 1 move all rows that are left out
FAINTEST = 0.01  # of all rows, which those may have at most
SHIFTS = 12  # at which solutions count in choosing what to keep
BESIDE = 1e-3  # the say of the sensors' own dual solutions in that


class SeenRows:
    """One experiment's misfit near a centre: ‖offset − predicted(a − centre)‖², plus `rest`.

    Attributes:
        images: C on the rows, for this rank's readings.
        matrix: The same on all ranks: in orthonormal coordinates, the smoothest first, or with `maps` for each sensor.
        felt: Marks the rows and shapes that σ can move by more than a little of the noise, once that is known.
    """

    def __init__(self, readings: TimeReadings, modal: Modal, centre: Array, smooth: Array) -> None:
        self.images, self.centre, self.maps = readings.matrix @ modal.columns, centre, readings.maps
        self.felt: Mask | None = None
        ranks = modal.system.ranks
        residual = readings.values - mapped(self.images @ centre, readings.maps)
        square = ranks.sum(float(np.sum(residual * (readings.weight @ residual))))
        if readings.maps is None:
            weighted = readings.weight @ self.images
            values, vectors = np.linalg.eigh(ranks.sum(self.images.T @ weighted))
            roots, vectors = values[seen := values > 1e-13 * values.max(initial=0.0)] ** 0.5, vectors[:, seen]
            offset = vectors.T @ ranks.sum(weighted.T @ residual) / roots[:, None]
            effects = (vectors * roots).T @ smooth
            turn = np.linalg.eigh(effects @ effects.T)[1].T[::-1]
            self.matrix, self.offset = ranks.first((turn @ (vectors * roots).T, turn @ offset))
        else:
            roots = readings.weight.diagonal()[:, None] ** 0.5
            self.matrix, self.offset, self.maps = map(
                ranks.joined, (roots * self.images, roots * residual, readings.maps)
            )
        self.rest = max(square - float(np.sum(self.offset**2)), 0.0) + readings.rest

    def predicted(self, coordinates: Array) -> Array:
        return mapped(self.matrix @ coordinates, self.maps)


class TransientSurrogate(Surrogate):
    """It keeps no snapshots: the full model extends its bases, which a resumed run builds anew."""

    system: TransientSystem
    inner_steps, stands_alone = 2, True

    def __init__(self, system: TransientSystem, groups: Sequence[Sequence[int]]) -> None:
        super().__init__(system, capacity=0)
        self.bases, self.seen = [TimeBasis(system, group) for group in groups], dict[int, SeenRows]()
        self._lately: deque[TransientPrediction] = deque(maxlen=3)
        self._room = 1.0

    def _add(self, snapshot: Snapshot) -> None: ...

    def enrich(self, snapshot: Snapshot) -> None: ...

    def learn(self, prediction: Prediction, solution: Solution) -> None: ...

    def snapshot(self, index: int) -> Snapshot:
        raise IndexError(index)

    def switch_to(self, system: AffineSystem) -> bool:
        assert isinstance(system, TransientSystem)
        self.system = system
        self._forget()
        return True

    def _forget(self) -> None:
        self.seen = {}
        self._lately.clear()

    def extend(self, vectors: Sequence[Array]) -> None:
        """Take new rows for each basis."""
        self._forget()
        for basis, own in zip(self.bases, vectors, strict=True):
            basis.extend(own)

    def evaluate(self, sigma: Array, factors: Array) -> "TransientPrediction":
        for known in self._lately:
            if not self.system.ranks.any(
                not (np.array_equal(known.sigma, sigma) and np.array_equal(known.factors, factors))
            ):
                return known
        modals = [Modal(self.system, basis, sigma, factors) for basis in self.bases]
        for modal in () if self.seen else modals:
            for e, run in modal.runs.items():
                own = self.system.experiments[e]
                smooth = modal.modes / (modal.rates + own.shapes.slowest) ** 0.5
                self.seen[e] = SeenRows(own.readings, modal, run.coordinates, smooth)
        self._lately.append(TransientPrediction(self, sigma, factors, modals))
        return self._lately[-1]

    def shrink(self, needed: Sequence[tuple[Array, Array]]) -> None:
        """Cut a basis that has grown large down to what the solutions and gradients at some σ and factors need.

        If the readings are precise enough to tell the difference, it gets more room instead.
        """
        limits = [self._room * (FEWEST_ROWS + ROWS_A_RUN * len(basis.experiments)) for basis in self.bases]
        if all(len(basis.rows) <= limit for basis, limit in zip(self.bases, limits, strict=True)):
            return
        predictions, whole = [self.evaluate(*setting) for setting in needed], self.bases
        self.bases = list(map(copy.copy, whole))
        for number, (basis, limit) in enumerate(zip(self.bases, limits, strict=True)):
            if len(basis.rows) > limit:
                columns = np.hstack([each.worth_keeping(number) for each in predictions])[basis.lifts :]
                vectors = linalg.svd(columns, full_matrices=False, lapack_driver="gesvd")[0]
                basis.keep(self.system.ranks.first(vectors[:, : int(KEPT * limit)]))
        self._forget()
        loss = self.system.data_norm(self.evaluate(*needed[-1]).state() - predictions[-1].state())
        if self._room < MOST_ROOM and self.system.ranks.any(loss > TOLD * predictions[-1].deviation):
            self.bases, self._room = whole, self._room / KEPT
            self._forget()
        else:
            self.restarts += 1


class TransientPrediction:
    """Implements `Prediction`, and stays valid when the bases change."""

    is_exact = False

    def __init__(self, model: TransientSurrogate, sigma: Array, factors: Array, modals: list[Modal]) -> None:
        self._evaluate, self._system, self._seen = model.evaluate, model.system, model.seen
        self.sigma, self.factors, self.modals = sigma, factors, modals
        self.runs = dict(sorted((e, run) for modal in modals for e, run in modal.runs.items()))
        pairs = {e: (self._seen[e], run.coordinates) for e, run in self.runs.items()}
        self._residuals = {e: seen.offset - seen.predicted(a - seen.centre) for e, (seen, a) in pairs.items()}
        square = sum(np.sum(self._residuals[e] ** 2) + seen.rest for e, seen in self._seen.items())
        self.misfit = model.system.ranks.max(float(square) ** 0.5)

    @cached_property
    def residual(self) -> Array:
        if any(seen.felt is None for seen in self._seen.values()):
            self.derivative()
        return np.concatenate([self._residuals[e].T[self._seen[e].felt] for e in self.runs])

    @cached_property
    def rest(self) -> float:
        return max(self.misfit**2 - float(self.residual @ self.residual), 0.0)

    def renewed(self) -> "TransientPrediction":
        return self._evaluate(self.sigma, self.factors)

    def state(self) -> Array:
        """Return what it predicts of the system's data."""
        experiments = self._system.experiments
        parts = [
            mapped(self._seen[e].images @ run.coordinates, experiments[e].readings.maps) for e, run in self.runs.items()
        ]
        return np.concatenate([*(part.ravel() for part in parts), [0.0]])

    def dual(self) -> Array:
        return np.zeros(0)

    def fields(self, experiment: int) -> Array:
        """Return u as [shape, node]."""
        modal = next(modal for modal in self.modals if experiment in modal.runs)
        return (modal.columns @ self.runs[experiment].coordinates).T

    @property
    def deviation(self) -> float:
        """That of one reading, if all of the misfit were noise."""
        return self.misfit / self._system.reading_count**0.5

    def derivative(self) -> Derivative:
        """The first one in a basis has all rows, and chooses those that count."""
        found, seen, terms = dict[int, Array](), self._seen, self._system.unknowns
        wanted = {e: each.felt if each.maps is None else None for e, each in seen.items()}
        for modal in self.modals:
            found |= derivatives(modal, {e: (seen[e].matrix, wanted[e]) for e in modal.runs})
        columns = {}
        for e, run in self.runs.items():
            shape = self._residuals[e].T.shape
            moved = [seen[e].predicted(run.motion(term.name)).T.ravel() for term in terms]
            columns[e] = np.reshape(moved, (len(terms), shape[0] * shape[1])).T
            if seen[e].maps is not None:
                whole = mapped(found[e].reshape(*shape, -1).swapaxes(0, 1), seen[e].maps)
                found[e] = whole.swapaxes(0, 1).reshape(len(found[e]), -1)
            if (felt := seen[e].felt) is None:
                felt = seen[e].felt = self._felt(found[e], columns[e]).reshape(shape)
            kept = felt.ravel()
            found[e], columns[e] = found[e][kept] if wanted[e] is None else found[e], columns[e][kept]
        return Derivative(self._system.parameters, [found[e] for e in self.runs], np.vstack(list(columns.values())))

    def _felt(self, of_sigma: Array, of_factors: Array) -> Mask:
        """Fast modes in the faintest shapes are most of the rows, and hardly move."""
        ids, ranks = self._system.parameters.ids, self._system.ranks
        probes = keyed_uniform(ids[:, None] * PROBES + np.arange(PROBES)) * self.sigma[:, None] * (3 / PROBES) ** 0.5
        squares = np.sum(ranks.sum(of_sigma @ probes) ** 2, axis=1) + np.sum((of_factors * self.factors) ** 2, axis=1)
        order, felt = np.argsort(squares), np.zeros(len(squares), bool)
        # Far from a fit the misfit is no noise, and must not hide what a step needs.
        allowed = min(UNFELT * self.deviation**2 / len(self.runs), FAINTEST**2 * squares.sum())
        felt[order] = np.cumsum(squares[order]) >= allowed
        return ranks.first(felt)

    def worth_keeping(self, number: int) -> Array:
        """Return primal and dual solutions in one of the bases as columns, each as long as it matters."""
        modal, columns = self.modals[number], []
        for e, run in modal.runs.items():
            shapes, seen = self._system.experiments[e].shapes, self._seen[e]
            pulled = mapped(self._residuals[e], None if seen.maps is None else seen.maps.swapaxes(1, 2))
            on_modes, shifts = (seen.matrix @ modal.modes).T, np.geomspace(shapes.slowest, shapes.fastest, SHIFTS)
            for count, shift in enumerate([*shifts.tolist(), *[0.0] * bool(shapes.is_static.any())]):
                duals = on_modes / (modal.rates + shift)[:, None]
                primal = (run.at_shift(shift) * run.strengths)[:, shapes.is_static == (shift == 0)]
                parts = [(primal, 1.0), (modal.modes @ (duals @ (pulled @ run.felt_at(shift))[:, None]), 1.0)]
                parts += [(modal.modes @ duals, BESIDE)] * (count % 4 == 1)
                columns += [part * say / (np.linalg.norm(part[-len(modal.rates) :]) or 1.0) for part, say in parts]
        return np.hstack(columns)
