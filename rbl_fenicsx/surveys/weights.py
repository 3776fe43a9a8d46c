"""How much each reading of a survey counts: as the input states, before a fit, and after one. Nothing is collective."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.measured import Noise, Origin
from rbl_fenicsx.fem.observations.observation import noise_level
from rbl_fenicsx.notices import log
from rbl_fenicsx.surveys import noise as laws
from rbl_fenicsx.surveys.compression import Patterns
from rbl_fenicsx.surveys.readings import Table, ends
from rbl_fenicsx.surveys.uniform_ground import extremes

EXACT = 1e-6  # of the largest voltage; smaller misses are those of the linear solver
WEIGHED_DOWN = 3.0  # the factor on a deviation from which a reading is named
SAME_BULK, SAME_EACH = 0.15, 1.0  # changes of ln(deviation), over all and in one reading, that no image would show


def _unit_mean_square(values: Array) -> Array:
    return values / np.mean(values**2) ** 0.5


def _of_poor_channels(table: Table, at_start: Array, sizes: Array) -> Array:
    """A reading that the model misses at the reference is likely to be off in its change too."""
    misses = np.abs(np.asarray(table.reference) - at_start) / sizes
    factors = np.hypot(
        1, misses / max(2 * float(np.median(misses)), EXACT * float(np.abs(table.voltages / sizes).max()))
    )
    return factors * np.mean(factors**-2) ** 0.5


@dataclass(frozen=True, eq=False)
class Weights:
    """Standard deviations, each up to a common factor.

    Attributes:
        given: Those of the input, or ones.
        stated: The same, but where nothing is known of the noise the reference's poor channels count for less.
        first: Those with which a fit begins.
        deviations: Those in use.
        raised: The factor in each of them that is due to that reading's being far out.
        delta: The expected norm of the noise over the deviations; None if none was given.
        source: Of their shape: "given", "even", "assumed" to follow the readings, from "pairs", or from the "fit".
        gain: A factor on all readings, which keeps the misfit what it was when the shape changed.
        knee: The size above which readings are compared by their logarithms; None if they are taken as they are.
        of_pairs: The noise that repeated and reciprocal readings show.
        bad_electrodes: Those whose readings are far out as a rule, from 0.
    """

    given: Array
    stated: Array
    first: Array
    deviations: Array
    raised: Array
    delta: float | None
    source: str
    gain: float = 1.0
    knee: float | None = None
    law: laws.Law | None = None
    of_pairs: laws.Law | None = None
    bad_electrodes: tuple[int, ...] = ()

    @classmethod
    def of_input(cls, table: Table, noise: Noise | None, origin: Origin, are_points: bool) -> "Weights":
        """A reference is as noisy as the data, unless it says otherwise."""
        if not (noise is None or isinstance(noise, Noise)):
            raise InputError(f"noise = {noise!r} is not offered for a survey. Give its level, or leave it out.")
        own, theirs, law = table.reference_std if table.std is None else table.std, table.reference_std, None
        if noise is not None and noise.each is not None:
            if own is not None:
                log.warning(f"{origin.name}: the noise's each is used in place of the readings' own deviations.")
            law = laws.Law(noise.each, (noise.std or 0.0) / noise.each)
            least = 1e-2 * laws.least_knee(table.voltages)  # a reading of zero is not exact
            own, theirs = (
                values if values is None else law.each * (np.maximum(np.abs(values), least) + law.knee)
                for values in (table.voltages, table.reference)
            )
            noise = None
        if own is not None and noise is not None and noise.std is not None:
            log.warning(f"{origin.name}: the readings' own deviations are used in place of the noise's std.")
        if own is not None and (noise is None or noise.std is not None):
            noise = Noise(std=1.0)
        is_given = own is not None or (noise is not None and noise.std is not None)
        ones = np.ones(len(table.rows))
        own = ones if own is None else own
        delta = noise_level(noise, float(np.linalg.norm(table.voltages / own)), len(own) ** 0.5)
        if table.reference is not None:
            own = own if theirs is None else np.hypot(own, theirs) / 2**0.5
            delta = delta if noise is None or noise.delta or delta is None else 2**0.5 * delta
        return cls(
            own, own, own, own, ones, delta, "given" if is_given else "assumed" if are_points else "even", law=law
        )

    @property
    def shape_is_open(self) -> bool:
        return self.source not in ("given", "even")

    def _of_channels(self, table: Table, at_start: Array, sizes: Array) -> Array:
        is_needed = table.reference is not None and self.delta is None
        return _of_poor_channels(table, at_start, sizes) if is_needed else np.ones(len(sizes))

    def started(self, table: Table, at_start: Array) -> "Weights":
        """Return the stated weights, given F(start)."""
        stated = self.given * self._of_channels(table, at_start, self.given)
        return replace(self, stated=stated, first=stated).as_stated()

    def as_stated(self) -> "Weights":
        return replace(
            self, deviations=self.stated, raised=np.ones(len(self.stated)), gain=1.0, knee=None, bad_electrodes=()
        )

    def before_fit(self, table: Table, patterns: Patterns, at_start: Array) -> "Weights":
        """Return the weights with which a fit to point electrodes begins."""
        voltages = table.voltages
        paired, errors = laws.disagreements(voltages, *patterns.twins)
        of_pairs = laws.law_of_pairs(voltages, paired, errors)
        sizes = np.abs(voltages) + laws.first_knee(voltages, of_pairs)
        usual, source = self.stated, self.source
        if self.shape_is_open:
            usual, source = _unit_mean_square(sizes), "pairs" if of_pairs else "assumed"
            usual = usual * self._of_channels(table, at_start, usual)
        first = usual if table.reference is not None else laws.guarded(usual, voltages, at_start)
        if of_pairs is not None:  # one of two that disagree is wrong, and only a fit can tell which
            bound = np.maximum(laws.FAR_OUT * of_pairs.each * (sizes + of_pairs.knee), laws.LEAST_MISS * sizes)
            first = np.maximum(first, usual * np.abs(errors) / (laws.USUAL_SHARE * sizes) * (np.abs(errors) > bound))
        found: Any = {"source": source, "of_pairs": of_pairs, "knee": laws.knee_of(usual, voltages)}
        return replace(self, first=first, deviations=first, raised=first / usual, **found)

    def after_fit(
        self, table: Table, patterns: Patterns, positions: Array, errors: Array, at_start: Array
    ) -> "Weights":
        """Return the weights that a fit to point electrodes calls for, whichever it was made with."""
        voltages, law, usual, source, gain = table.voltages, self.law, self.stated, self.source, 1.0
        if self.shape_is_open:
            own = np.sort(np.unique(patterns.twins[0], return_index=True)[1])
            places = np.hstack(
                [positions[end] for part in (table.currents, table.pairs) for end in extremes(part[own])]
            )
            knee = laws.first_knee(voltages, self.of_pairs)
            law = laws.law_of_fit(places, (voltages - errors)[own], errors[own], laws.least_knee(voltages), knee)
            if self.of_pairs and law.each:
                law = law._replace(knee=max(law.knee, self.of_pairs.floor / max(law.each, self.of_pairs.each)))
            usual, source = _unit_mean_square(np.abs(voltages) + law.knee), "fit"
            usual = usual * self._of_channels(table, at_start, usual)
            if self.delta is None and np.median(np.abs(errors)):
                gain = float(np.median(np.abs(errors / self.first)) / np.median(np.abs(errors / usual)))
        level = (self.delta or 0.0) / len(errors) ** 0.5
        uses = ends(table.currents) | ends(table.pairs)
        raised, bad = laws.outlier_factors(voltages, errors, usual, level, uses)
        found: Any = {"law": law, "source": source, "gain": gain, "bad_electrodes": tuple(bad.tolist())}
        return replace(self, deviations=usual * raised, raised=raised, knee=laws.knee_of(usual, voltages), **found)

    def is_close_to(self, other: "Weights") -> bool:
        """Readings that both weigh down have no say either way."""
        changes = np.log(self.deviations / other.deviations)
        changes = (changes - np.median(changes)) * (np.minimum(self.raised, other.raised) < WEIGHED_DOWN)
        if self.bad_electrodes != other.bad_electrodes:
            return False
        return bool(np.mean(changes**2) < SAME_BULK**2 and np.abs(changes).max() < SAME_EACH)

    def carried_to(self, table: Table, delta: float | None) -> "Weights":
        """Return the same deviations for another frame of the same readings."""
        return replace(
            self, delta=delta, knee=self.knee and laws.knee_of(self.deviations / self.raised, table.voltages)
        )

    def taken(self, kept: Indices) -> "Weights":
        arrays: Any = {name: value[kept] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, delta=self.delta and self.delta * (len(kept) / len(self.given)) ** 0.5, **arrays)

    def misfit_figures(self, table: Table, errors: Array, are_points: bool) -> dict[str, float]:
        """Return the relative misfit and χ², without the readings that are weighed down.

        A tank's readings pass through zero, so its misfit is relative to their root mean square.
        """
        kept, sizes = self.raised < WEIGHED_DOWN, np.abs(table.voltages)
        deviations = self.deviations / self.raised
        if self.delta is not None:
            deviations = deviations * self.delta / len(errors) ** 0.5
        else:
            deviations = deviations if self.law is None or self.source != "fit" else sizes + self.law.knee
            deviations = deviations * laws.spread(errors / deviations)
        sizes = sizes if are_points else np.full(len(sizes), np.mean(sizes**2) ** 0.5)
        shares, excess = (np.divide(errors, by, out=0 * errors, where=by > 0)[kept] for by in (sizes, deviations))
        return {"relative_rms": float(np.mean(shares**2) ** 0.5), "chi_squared": float(np.mean(excess**2))}

    def description(self, table: Table, origin: Origin) -> dict[str, Any]:
        """Return plain numbers and words. Rows and electrodes count from 1."""
        return {
            "source": self.source,
            "each": self.law and self.law.each,
            "std": self.law and self.law.floor,
            "of_pairs": self.of_pairs and {"each": self.of_pairs.each, "std": self.of_pairs.floor},
            "weighed_down": [int(origin.number(int(row))) for row in table.rows[self.raised >= WEIGHED_DOWN]],
            "bad_electrodes": [electrode + 1 for electrode in self.bad_electrodes],
        }
