"""A survey as a few unit injections that share one operator, and its readings as data on them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from rbl_fenicsx.affine.ports import Ports
from rbl_fenicsx.arrays import Array, Indices, Mask, keyed_uniform
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.experiment import Noise, Origin
from rbl_fenicsx.fem.forms.layout import Layout
from rbl_fenicsx.fem.observations.observation import noise_level
from rbl_fenicsx.fem.surveys.compression import Compression
from rbl_fenicsx.fem.surveys.description import Survey
from rbl_fenicsx.fem.surveys.electrodes import Electrodes, place_electrodes
from rbl_fenicsx.fem.surveys.readings import Table, checked_table, ends, usual_plan, with_reference
from rbl_fenicsx.notices import log
from rbl_fenicsx.parallel import from_root

EXACT = 1e-6  # of the largest voltage; smaller misses are those of the linear solver


@dataclass(frozen=True, eq=False)
class DiscreteSurvey:
    """Every rank holds the readings whole. Methods that take a state are collective.

    Attributes:
        injections: Orthonormal current patterns that span all that are possible, a row for each.
        experiments: Their places in the stacked state, which holds `scale` times their solutions.
        planned: The electrodes that the input names, also in missing readings.
        deviations: Each reading's standard deviation, up to a common factor.
        delta: The expected norm of the noise over the `deviations`; None if none was given.
        weight: The system's data norm takes each reading times this, over its deviation.
        at_start: F(start), once it is known.
    """

    layout: Layout
    electrodes: Electrodes
    injections: Array
    experiments: range
    origin: Origin
    planned: Mask
    table: Table
    thickness: float
    deviations: Array
    delta: float | None
    compression: Compression
    weight: float = 1.0
    scale: float = 1.0
    at_start: Array | None = None

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def rows(self) -> Indices:
        """Each reading's place in `origin`, from 0."""
        return self.table.rows

    @property
    def has_reference(self) -> bool:
        return self.table.reference is not None

    @property
    def measured(self) -> Array:
        """The voltages or, with a reference, their change."""
        return self.table.voltages - (0.0 if self.table.reference is None else self.table.reference)

    @property
    def _baseline(self) -> Array | float:
        return self.at_start if self.has_reference and self.at_start is not None else 0.0

    def _solutions(self, state: Array) -> Array:
        return state.reshape(-1, self.layout.length)[self.experiments.start : self.experiments.stop]

    def resistances(self, state: Array) -> Array:
        """Return the potential of each electrode for a unit current into each, as [read, injected]."""
        potentials = self.layout.space.domain.ranks.sum(self.electrodes.potentials @ self._solutions(state).T)
        between = self.injections @ potentials / (self.scale * self.thickness)
        return self.injections.T @ (between + between.T) @ self.injections / 2

    def voltages(self, state: Array) -> Array:
        """Return the readings of a state. They are linear in it."""
        return np.sum(self.table.pairs @ self.resistances(state) * self.table.currents, axis=1)

    def fitted(self, state: Array) -> Array:
        """Return what is compared with `measured`."""
        return self.voltages(state) - self._baseline

    def first_injection(self, state: Array) -> Array:
        """Return u at the nodes under the first reading's currents."""
        shares = self.injections @ self.table.currents[0] / (self.scale * self.thickness)
        return (shares @ self._solutions(state))[: self.layout.space.length]

    @cached_property
    def loads(self) -> sparse.csr_matrix:
        return sparse.csr_matrix(self.scale * self.injections) @ self.electrodes.potentials

    def _own(self, values: Array) -> Array:
        return values if self.layout.space.domain.comm.rank == 0 else values[:0]

    def data(self) -> Array:
        """Return this rank's rows of the system's data. The last is what no σ can explain."""
        return self._own(self.weight * self.compression.compressed((self.measured + self._baseline) / self.deviations))

    def ports(self, first_row: int) -> Ports:
        matrix = self.compression.matrix * (self.weight / self.scale**2)
        return Ports(self.experiments, self.loads, matrix, slice(first_row, first_row + len(self._own(matrix))))

    def noise_sample(self, *seeds: int) -> Array:
        """Return rows like `data` for noise that has the size 1 in each reading."""
        independent = len(self.compression.matrix)
        signs = np.sign(keyed_uniform(np.arange(independent), *seeds))
        return self._own(np.append(signs, (self.count - independent) ** 0.5))

    def started_at(self, state: Array) -> "DiscreteSurvey":
        """Take note of F(start). Collective.

        A reading that the model misses at the reference, as on a poor channel, is likely to be off
        in its change too. If nothing is known of the noise, it therefore counts for less.
        """
        at_start, reference = self.voltages(state), self.table.reference
        started = replace(self, at_start=at_start)
        if reference is None or self.delta is not None:
            return started

        def reweighed() -> tuple[Array, Compression]:
            misses = np.abs(reference - at_start)
            usual = max(2 * float(np.median(misses)), EXACT * float(np.abs(self.table.voltages).max()))
            deviations = np.hypot(1, misses / usual)
            deviations *= np.mean(deviations**-2) ** 0.5
            currents, pairs, _ = self.compression
            return deviations, Compression.of(currents, pairs / deviations[:, None])

        deviations, compression = from_root(self.layout.space.domain.comm, reweighed)
        return replace(started, deviations=deviations, compression=compression)

    def without(self, dropped: Indices) -> "DiscreteSurvey":
        """Collective."""
        kept = np.setdiff1d(np.arange(self.count), dropped)
        patterns = (self.compression.currents[kept], self.compression.pairs[kept])
        return replace(
            self,
            table=self.table.taken(kept),
            deviations=self.deviations[kept],
            delta=self.delta and self.delta * (len(kept) / self.count) ** 0.5,
            compression=from_root(self.layout.space.domain.comm, lambda: Compression.of(*patterns)),
            at_start=None if self.at_start is None else self.at_start[kept],
        )


def _noise_model(table: Table, noise: Noise | None, origin: Origin) -> tuple[Array, float | None]:
    """Return the deviations and δ. A reference is as noisy as the data, unless it says otherwise."""
    if not (noise is None or isinstance(noise, Noise)):
        raise InputError(f"noise = {noise!r} is not offered for a survey. Give its level, or leave it out.")
    own = table.reference_std if table.std is None else table.std
    if noise is not None and noise.each is not None:
        own, noise = noise.each * np.abs(table.voltages) + (noise.std or 0.0), None
    if own is not None and noise is not None and noise.std is not None:
        log.warning(f"{origin.name}: the readings' own deviations are used in place of the noise's std.")
    if own is not None and (noise is None or noise.std is not None):
        noise = Noise(std=1.0)
    own = np.ones(len(table.rows)) if own is None else own
    delta = noise_level(noise, float(np.linalg.norm(table.voltages / own)), len(own) ** 0.5)
    if table.reference is None:
        return own, delta
    deviations = own if table.reference_std is None else np.hypot(own, table.reference_std) / 2**0.5
    return deviations, delta if noise is None or noise.delta or delta is None else 2**0.5 * delta


def _thickness(layout: Layout, survey: Survey) -> float:
    domain = layout.space.domain
    if survey.thickness is None:
        return 1.0
    if domain.dimension != 2 or domain.axisymmetric:
        raise InputError("thickness is that of a plane body, and this one has three dimensions. Remove it.")
    if not 0 < survey.thickness < np.inf:
        raise InputError(f"thickness = {survey.thickness} is not valid. Give a positive length.")
    return survey.thickness


def discretise_survey(layout: Layout, survey: Survey, name: str, first_experiment: int) -> DiscreteSurvey:
    """Collective. Without data it has the `usual_plan`. `name` goes in front of the keys of unknown numbers."""
    electrodes, thickness = place_electrodes(layout, survey, name), _thickness(layout, survey)
    count, floating = len(electrodes), electrodes.equation.floating
    if floating and count < 2:
        raise InputError("current cannot leave one electrode alone. Add another, or a boundary with value = 0.")
    injections = fft.dct(np.eye(count), axis=0, norm="ortho")[int(floating) :]

    def read() -> tuple[Origin, Mask, Table, float, Array, float | None, Compression]:
        data = usual_plan(count, floating) if survey.data is None else survey.data
        table = checked_table(data, count, floating)
        if survey.reference is not None:
            table = with_reference(table, data, survey.reference, count)
        deviations, delta = _noise_model(table, survey.noise, data.origin)
        currents, pairs = table.currents @ injections.T / thickness, table.pairs @ injections.T / deviations[:, None]
        planned = (ends(np.asarray(data.currents)) | ends(np.asarray(data.pairs))).any(axis=0)
        return data.origin, planned, table, thickness, deviations, delta, Compression.of(currents, pairs)

    experiments = range(first_experiment, first_experiment + len(injections))
    return DiscreteSurvey(layout, electrodes, injections, experiments, *from_root(layout.space.domain.comm, read))


def working_deltas(surveys: list[DiscreteSurvey]) -> Array:
    """Return each survey's δ, with stand-ins that give all other readings one deviation."""
    known = [s.delta / s.count**0.5 * float(np.median(s.deviations)) for s in surveys if s.delta]
    typical = max((float(np.mean(s.table.voltages**2)) ** 0.5 for s in surveys), default=0.0)
    deviation = float(np.median(known)) if known else 1e-3 * typical or 1.0
    return np.array([s.delta or deviation * s.count**0.5 for s in surveys])
