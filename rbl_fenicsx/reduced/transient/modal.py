"""The solution within a basis, exact in time, and its derivative. docs/method.md has the formulas."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import linalg

from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.affine.transient import TransientSystem
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.reduced.transient.basis import TimeBasis

NEGLIGIBLE = 1e-5  # of the strongest pattern of the state, in the derivative
AT_ONCE = 1_000_000  # numbers


class Modal:
    """The eigenpairs of A and M on a basis. Creating it is collective.

    Attributes:
        modes: Their coordinates in the rows, as columns that are orthonormal for M.
    """

    def __init__(self, system: TransientSystem, basis: TimeBasis, sigma: Array, factors: Array) -> None:
        self.system, self.columns, self.named = system, basis.columns, system.named(factors)
        self.terms = {name: (matrix, False) for name, matrix in basis.matrices.items()}
        self.terms |= {system.capacity: (basis.mass, True)} if system.capacity else {}
        self.stiffness = self.projected(sigma * ~system.in_mass) + basis.transfer
        self.stiffness += sum((self.named[name] - 1) * matrix for name, matrix in basis.matrices.items())
        self.mass = self.named[system.capacity] * basis.mass + self.projected(sigma * system.in_mass)
        free, shift = slice(basis.lifts, None), system.experiments[basis.experiments[0]].shapes.slowest
        # In the inverse problem it is the slow modes that come out accurately.
        pair = self.mass[free, free], (self.stiffness + shift * self.mass)[free, free]
        times, vectors = linalg.eigh(*pair, check_finite=False) if len(pair[0]) else (np.zeros(0), pair[0])
        times = np.maximum(times, 1e-14 * times.max(initial=0.0))
        self.rates, self.modes = (
            np.maximum(1 / times - shift, 0),
            np.pad(vectors / times**0.5, ((basis.lifts, 0), (0, 0))),
        )
        parts = zip(basis.experiments, basis.lifted, basis.loads, strict=True)
        self.runs = {e: Trajectory(self, e, lifted, loads) for e, lifted, loads in parts}

    def projected(self, sigma: Array) -> Array:
        if not self.system.ranks.any(sigma.any()):
            return np.zeros((self.columns.shape[1],) * 2)
        return self.system.ranks.sum(self.columns.T @ (self.system.stiffness.assembled(sigma) @ self.columns))


class Trajectory:
    """One experiment's u = Σ_j (lift_j g_j + Σ_a mode_a γ_aj R_j(λ_a)). Nothing is collective.

    Attributes:
        coordinates: Those of u, as [row, shape].
    """

    def __init__(self, modal: Modal, number: int, lifted: Array, loads: Array) -> None:
        self._modal = Unowned(modal)
        experiment, modes = modal.system.experiments[number], modal.modes
        self._drives, self._shapes = experiment.drives, experiment.shapes
        self.strengths = np.array([modal.named[drive.unknown] for drive in self._drives])
        # A lift that is switched must not move the modes by itself.
        self.lifts = lifted - modes @ (modes.T @ (modal.mass @ lifted)) * self._shapes.is_switched
        self.forces, self._responses = (
            modes.T @ (loads - modal.stiffness @ self.lifts),
            self._shapes.responses(modal.rates),
        )
        self.coordinates = self.combined(self.strengths)

    def combined(self, strengths: Array) -> Array:
        of_modes = np.einsum("aj,jaq->aq", self.forces * strengths, self._responses)
        return (self.lifts * strengths) @ self._shapes.courses + self._modal.modes @ of_modes

    def at_shift(self, shift: float) -> Array:
        """Return the coordinates of each drive's solution with A + shift · M."""
        return self.lifts + self._modal.modes @ (self.forces / (self._modal.rates + shift)[:, None])

    def felt_at(self, shift: float) -> Array:
        """Return the shape in time by which the readings depend on modes of about that rate."""
        if not shift:
            return self._shapes.shapes.sum(axis=0)
        rate = np.array([shift / 2])
        bumps = (self._shapes.responses(rate) + rate * self._shapes.slopes(rate))[:, 0] * ~self._shapes.is_static[
            :, None
        ]
        effects = self.forces * self.strengths / (self._modal.rates + shift)[:, None] @ bumps
        shape = linalg.svd(effects, full_matrices=False)[2][0]
        return shape * np.sign(shape[np.argmax(np.abs(shape))])

    @cached_property
    def patterns(self) -> Array:
        """The modes and the lifts: what u is made of."""
        return np.hstack([self._modal.modes, self.lifts * self.strengths])

    @cached_property
    def _through_stiffness(self) -> Array:
        rates, responses, slopes = self._modal.rates, self._responses, self._shapes.slopes(self._modal.rates)
        gaps, forces = rates[:, None] - rates, (self.forces * self.strengths).T
        is_close = np.abs(gaps) < 1e-4 * (rates + self._shapes.slowest * (not self._shapes.is_static.any()))
        effects = (responses.transpose(1, 2, 0) @ forces).transpose(0, 2, 1)
        effects = (effects - np.einsum("jbq,jb->bq", responses, forces)) / np.where(is_close, 1.0, gaps)[..., None]
        a, b = np.nonzero(is_close)
        effects[a, b] = np.einsum("jnq,jn->nq", slopes[:, a] + slopes[:, b], forces[:, b]) / 2
        return np.concatenate([effects, -responses.swapaxes(0, 1)], axis=1)

    def effects(self, of_mass: bool) -> Array:
        """Return how mode a moves for a unit change of A or M between it and pattern b, as [a, b, shape]."""
        if not of_mass:
            return self._through_stiffness
        rates, responses, shapes = self._modal.rates, self._responses, self._shapes
        direct = (responses.transpose(1, 2, 0) @ (self.forces * self.strengths).T).transpose(0, 2, 1)
        of_lifts = (rates[:, None] * responses - shapes.courses[:, None]) * shapes.is_switched[:, None, None]
        of_modes = -rates[:, None] * self._through_stiffness[:, : len(rates)] - direct
        return np.concatenate([of_modes, of_lifts.swapaxes(0, 1)], axis=1)

    def motion(self, name: str) -> Array:
        """Return the derivative of the coordinates in an unknown number's factor."""
        found, modes = (
            self.combined(np.array([drive.unknown == name for drive in self._drives], float)),
            self._modal.modes,
        )
        if name in self._modal.terms:
            matrix, of_mass = self._modal.terms[name]
            found += modes @ np.einsum("ab,abq->aq", modes.T @ matrix @ self.patterns, self.effects(of_mass))
        return found

    def few_patterns(self, of_mass: bool, energies: Array) -> tuple[Array, Array]:
        """Return `patterns` and `effects` with the few combinations of patterns that matter."""
        effects, rates = self.effects(of_mass), self._modal.rates + self._shapes.slowest
        some = np.unique(np.searchsorted(-rates, -np.geomspace(rates[0], rates[-1], 24)).clip(0, len(rates) - 1))
        samples = (
            (effects[some] * rates[some, None, None] * energies[:, None]).swapaxes(0, 1).reshape(len(energies), -1)
        )
        squares, vectors = np.linalg.eigh(samples @ samples.T)
        vectors = vectors[:, squares >= NEGLIGIBLE**2 * squares[-1]]
        return self.patterns @ (vectors / energies[:, None]), (vectors.T * energies) @ effects


class Unowned:
    """What a trajectory needs of its `Modal`. A reference to that would be a cycle, and keep old bases in memory."""

    def __init__(self, modal: Modal) -> None:
        self.rates, self.modes, self.terms = modal.rates, modal.modes, modal.terms


def _by_subdomain(stiffness: BrokenStiffness, chosen: Indices, left: Array, right: Array) -> Array:
    """Return b^k(left_i, right_a) as [a, k, i], given the former's images on the torn nodes."""
    found, dofs = np.empty((len(chosen), right.shape[1], left.shape[1])), stiffness.dofs
    for out, first, last in zip(found, stiffness.starts[chosen], stiffness.starts[chosen + 1], strict=True):
        np.matmul(right.take(dofs[first:last], axis=0).T, left[first:last], out=out)
    return found.swapaxes(0, 1)


def _parts(modal: Modal, fields: Array, of_mass: bool) -> Iterator[tuple[int, Indices, Array]]:
    """Yield an experiment, some subdomains, and how its modes move with them, as [mode, shape, subdomain]."""
    stiffness, own = modal.system.stiffness, np.flatnonzero(modal.system.in_mass == of_mass)
    if not (len(own) and len(modal.rates)):
        return
    norm, few = modal.mass if of_mass else modal.stiffness + 1e-6 * np.median(modal.rates) * modal.mass, {}
    for e, run in modal.runs.items():
        few[e] = run.few_patterns(of_mass, np.abs(np.sum(run.patterns * (norm @ run.patterns), axis=0)) ** 0.5 + 1e-150)
    patterns = modal.columns @ np.hstack([pair[0] for pair in few.values()])
    images, ends = stiffness.matrix @ patterns[stiffness.dofs], np.cumsum([pair[0].shape[1] for pair in few.values()])
    for chosen in np.array_split(own, -(-len(own) * ends[-1] * len(modal.rates) // AT_ONCE)):
        parts = np.split(_by_subdomain(stiffness, chosen, images, fields), ends[:-1], axis=2)
        for (e, (_, effects)), part in zip(few.items(), parts, strict=True):
            yield e, chosen, effects.swapaxes(1, 2) @ part.swapaxes(1, 2)


def derivatives(modal: Modal, seen: dict[int, tuple[Array, Mask | None]]) -> dict[int, Array]:
    """Return this rank's part of the derivative of a matrix @ coordinates in σ, as [shape × row, subdomain].

    Each experiment has its matrix, and may mark the shapes and rows that are wanted.
    """
    rows, found = dict[int, list[Array]](), dict[int, Array]()
    for e, (matrix, wanted) in seen.items():
        on_modes, shapes = matrix @ modal.modes, modal.runs[e].coordinates.shape[1]
        rows[e] = [on_modes] * shapes if wanted is None else [on_modes[own] for own in wanted]
        found[e] = np.zeros((sum(map(len, rows[e])), len(modal.system.in_mass)))
    fields = modal.columns @ modal.modes
    for e, chosen, moved in chain(_parts(modal, fields, False), _parts(modal, fields, True)):
        places = slice(chosen[0], chosen[-1] + 1) if np.ptp(chosen) < len(chosen) else chosen  # which is faster
        found[e][:, places] = np.vstack([own @ moved[:, shape] for shape, own in enumerate(rows[e])])
    return found
