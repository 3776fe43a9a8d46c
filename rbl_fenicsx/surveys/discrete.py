"""A survey as a few unit injections on one operator, or in 2.5D on several, and its readings as data on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.ports import Logarithms, Ports
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array, Indices, Mask, keyed_uniform
from rbl_fenicsx.fem.forms.layout import Layout
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.parallel import from_root
from rbl_fenicsx.surveys.checks.screening import screened
from rbl_fenicsx.surveys.compression import Compression, Merging, Patterns
from rbl_fenicsx.surveys.description import Readings, Survey
from rbl_fenicsx.surveys.displacement import LEFT, Displacement
from rbl_fenicsx.surveys.electrodes import Electrodes
from rbl_fenicsx.surveys.measured import Measured, measured_by, shares_of_injections
from rbl_fenicsx.surveys.readings import Table
from rbl_fenicsx.surveys.uniform_ground import corrections, exact_potentials
from rbl_fenicsx.surveys.wavenumbers import Wavenumbers
from rbl_fenicsx.surveys.weights import Weights


class OnUniformGround(NamedTuple):
    """The resistances between point electrodes where σ = 1, as [read, injected]."""

    on_mesh: Array
    exact: Array


@dataclass(frozen=True, eq=False)
class DiscreteSurvey:
    """Every rank holds the readings whole. Methods that take a state or return a survey are collective.

    Attributes:
        injections: Current patterns that span all that are possible, a row for each.
        experiments: Their places in the stacked state, which holds `scale` times their solutions for each wavenumber.
        corrections: The factor on each of the mesh's readings that makes it exact on uniform ground.
        weight: The system's data norm takes each reading times this, over its deviation.
        start_resistances: The `resistances` at the start, once they are known.
        given_reference: The very object that was given, to know it again.
        shifts: By how much each point electrode seems to be out of place; None if there is no sign of that.
    """

    layout: Layout
    electrodes: Electrodes
    injections: Array
    wavenumbers: Wavenumbers
    experiments: range
    thickness: float
    origin: Origin
    planned: Mask
    table: Table
    patterns: Patterns
    weights: Weights
    corrections: Array
    compression: Compression | Merging
    weight: float = 1.0
    scale: float = 1.0
    start_resistances: Array | None = None
    ground: OnUniformGround | None = None
    given_reference: Any = None
    shifts: Array | None = None

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def independent(self) -> int:
        """The readings that do not follow from others. In a large survey only twins are seen to."""
        return self.compression.matrix.shape[0]

    @property
    def rows(self) -> Indices:
        """Each reading's place in `origin`, from 0."""
        return self.table.rows

    @property
    def deviations(self) -> Array:
        """Each reading's standard deviation, up to a common factor."""
        return self.weights.deviations

    @property
    def delta(self) -> float | None:
        """The expected norm of the noise over the `deviations`; None if none was given."""
        return self.weights.delta

    @property
    def has_reference(self) -> bool:
        return self.table.reference is not None

    @property
    def measured(self) -> Array:
        """The voltages or, with a reference, their change."""
        return self.table.voltages - (0.0 if self.table.reference is None else self.table.reference)

    @property
    def _in_space(self) -> bool:
        return self.layout.space.domain.dimension == 3 or bool(self.wavenumbers.values.any())

    @cached_property
    def _displacement(self) -> Displacement:
        return Displacement(self.table, self.electrodes.positions, self._in_space)

    @cached_property
    def _gains(self) -> Array:
        return self.corrections * (1.0 if self.shifts is None else self._displacement.factors(self.shifts))

    @property
    def model_error(self) -> float:
        """What is left, in the system's data norm, of the error that electrodes out of place have caused."""
        changes = 0.0 if self.shifts is None else self.table.voltages * np.log(self._gains / self.corrections)
        return LEFT * self.weight * float(np.linalg.norm(changes / self.deviations))

    def displaced(self, shifts: Array | None) -> "DiscreteSurvey":
        return self if shifts is None and self.shifts is None else replace(self, shifts=shifts)._weighed(self.weights)

    def likeliest_shifts(self, state: Array, residual: Array, unexplained: Callable[[Array], Array]) -> Array | None:
        """See `Displacement.likeliest`. A reference has the same shifts as the data, and so cancels them."""
        logarithms, zero = self._logarithms(), 0 * self.electrodes.positions
        if self.has_reference or logarithms is None or self.layout.space.domain.axisymmetric:
            return None
        predicted = self.weight * self.compression.compressed(self.voltages(state) / self.deviations)[:-1]

        def found() -> Array | None:
            shifts = zero if self.shifts is None else self.shifts
            slopes = self._displacement.slopes(shifts, np.unique(self.patterns.twins[0], return_index=True)[1])
            slopes = sparse.diags(predicted * logarithms.slopes(logarithms.measured - predicted)) @ slopes
            shifts = self._displacement.likeliest(shifts, slopes, residual, unexplained)
            return shifts if shifts.any() else None

        return self._on_root(found)

    def _read(self, resistances: Array) -> Array:
        return np.einsum("ri,ri->r", self.table.pairs @ resistances, self.table.currents)

    @cached_property
    def at_start(self) -> Array | None:
        """F(start), once it is known."""
        return None if self.start_resistances is None else self.corrections * self._read(self.start_resistances)

    @property
    def uniform(self) -> Array | None:
        """Each reading of point electrodes where σ = 1. A voltage over it is an apparent resistivity."""
        return None if self.ground is None else self.corrections * self._read(self.ground.on_mesh)

    @property
    def geometric_factors(self) -> Array | None:
        """What takes each reading's resistance to an apparent resistivity; NaN where uniform ground reads nothing."""
        uniform, currents = self.uniform, np.abs(self.table.currents).max(axis=1)
        if uniform is None:
            return None
        return currents / np.where(np.abs(uniform) > 1e-12 * np.abs(uniform).max(), uniform, np.nan)

    @property
    def _baseline(self) -> Array | float:
        return self.at_start if self.has_reference and self.at_start is not None else 0.0

    def _solutions(self, state: Array) -> Array:
        """View them as [wavenumber, injection, entry]."""
        length, (first, last) = self.layout.length, (self.experiments.start, self.experiments.stop)
        return state[first * length : last * length].reshape(len(self.wavenumbers.values), len(self.injections), length)

    def _of_electrodes(self, potentials: Array) -> Array:
        """Take the electrodes' potentials under the injections to the resistances."""
        shares = shares_of_injections(np.eye(len(self.electrodes)), self.electrodes)
        between = self.injections @ potentials / self.thickness
        return shares @ (between + between.T) @ shares.T / 2

    def resistances(self, state: Array) -> Array:
        """Return the mesh's potential of each electrode for a unit current into each, as [read, injected]."""
        reading = self.electrodes.potentials
        touched = np.unique(reading.indices)
        solutions = np.tensordot(self.wavenumbers.weights, self._solutions(state)[:, :, touched], axes=1)
        return self._of_electrodes(self.layout.space.domain.ranks.sum(reading[:, touched] @ solutions.T) / self.scale)

    def voltages(self, state: Array) -> Array:
        """Return the readings of a state. They are linear in it."""
        return self._gains * self._read(self.resistances(state))

    def fitted(self, state: Array) -> Array:
        """Return what is compared with `measured`."""
        return self.voltages(state) - self._baseline

    def first_injection(self, state: Array) -> Array:
        """Return u at the nodes under the first reading's currents."""
        shares = shares_of_injections(self.table.currents[:1], self.electrodes)[0] / (self.scale * self.thickness)
        return (self.wavenumbers.weights @ (shares @ self._solutions(state)))[: self.layout.space.length]

    @property
    def loads(self) -> sparse.csr_matrix:
        return sparse.csr_matrix(self.scale * self.injections) @ self.electrodes.potentials

    def _own(self, values: Array) -> Array:
        return values if self.layout.space.domain.comm.rank == 0 else values[:0]

    def data(self) -> Array:
        """Return this rank's rows of the system's data. The last is what no σ can explain."""
        return self._own(self._data)

    @cached_property
    def _data(self) -> Array:
        return self.weight * self.compression.compressed((self.measured + self._baseline) / self.deviations)

    def _logarithms(self) -> Logarithms | None:
        if self.weights.knee is None or not isinstance(self.compression, Merging):
            return None
        measured, twins = self._data[:-1], self.compression.basis.indices
        knees = self.weight * self.weights.knee * np.sqrt(np.bincount(twins, self.deviations**-2))
        return Logarithms.of(measured, knees)

    def ports(self, first_row: int) -> Ports:
        matrix = self.compression.matrix * (self.weight / self.scale**2)
        rows = slice(first_row, first_row + self.independent * (self.layout.space.domain.comm.rank == 0))
        return Ports(self.experiments, self.loads, matrix, rows, self.wavenumbers.weights, self._logarithms())

    def noise_sample(self, *seeds: int) -> Array:
        """Return rows like `data` for noise that has the size 1 in each reading."""
        signs = np.sign(keyed_uniform(np.arange(self.independent), *seeds))
        return self._own(np.append(signs, (self.count - self.independent) ** 0.5))

    def _on_root(self, work: Any) -> Any:
        return from_root(self.layout.space.domain.comm, work)

    def _weighed(self, weights: Weights) -> "DiscreteSurvey":
        gains, by_logarithms = self._gains / weights.deviations, weights.knee is not None
        compression = self._on_root(lambda: self.patterns.compression(gains, keeps_readings=by_logarithms))
        weight = self.weight * weights.gain / self.weights.gain
        return replace(self, weights=weights, compression=compression, weight=weight)

    def mesh_factors(self) -> Array:
        """Return the `corrections` that uniform ground calls for, whether or not they are made."""
        if self.ground is None:
            return np.ones(self.count)
        exact, on_mesh = (self.thickness * self._read(part) for part in (self.ground.exact, self.ground.on_mesh))
        return corrections(self.table, self.electrodes.positions, self._in_space, exact, on_mesh)

    @property
    def is_corrected(self) -> bool:
        """A transfer ties the factors to the level of σ, which is not known."""
        leaks = self.layout.space.domain.ranks.any(self.electrodes.equation.transfer.nnz)
        return self.ground is not None and not leaks

    def _corrected(self) -> "DiscreteSurvey":
        return replace(self, corrections=self.mesh_factors() if self.is_corrected else np.ones(self.count))

    def calibrated(self, system: AffineSystem, sigma: float, state: Array, has_closed_form: bool) -> "DiscreteSurvey":
        """Hold point electrodes against uniform ground, given the state at a uniform `sigma`. `started_at` follows."""
        space, equation, on_mesh = self.layout.space, self.electrodes.equation, sigma * self.resistances(state)
        if not has_closed_form:
            return replace(self, ground=OnUniformGround(on_mesh, on_mesh))
        solutions = self._solutions(state)[:, :, : space.length].transpose(0, 2, 1)
        held = ~equation.free[: space.length] & (not equation.floating)
        open_nodes = np.flatnonzero(held | (space.total(equation.transfer.diagonal()[: space.length]) > 0))
        inflows, loads = np.zeros((len(solutions), len(open_nodes), len(self.injections))), self.loads[:, open_nodes]
        for inflow, solution, first in zip(inflows, solutions, self.experiments[:: len(self.injections)], strict=True):
            if len(open_nodes):
                operator = system.stiffness.of(first).assembled(np.ones(len(system.parameters.ids)))
                inflow[:] = operator[open_nodes, : space.length] @ solution - loads.T.toarray() / sigma
        exact = exact_potentials(
            space,
            self.electrodes,
            self.wavenumbers,
            self.injections * self.scale / sigma,
            solutions,
            open_nodes,
            inflows,
        )
        return replace(
            self, ground=OnUniformGround(on_mesh, self._of_electrodes(exact * sigma / self.scale))
        )._corrected()

    def started_at(self, state: Array) -> "DiscreteSurvey":
        """Take note of F(start), and weigh the readings for a fit from there."""
        return replace(self, start_resistances=self.resistances(state))._weighed_at_start(is_new=False)

    def _weighed_at_start(self, is_new: bool) -> "DiscreteSurvey":
        if (at_start := self.at_start) is None:
            return self._weighed(self.weights) if is_new else self

        def first() -> Weights:
            weights = self.weights.started(self.table, at_start / self.corrections)
            return weights.before_fit(self.table, self.patterns, at_start) if self.electrodes.are_points else weights

        weights = self._on_root(first)
        same = not (is_new or self.electrodes.are_points) and np.array_equal(weights.deviations, self.deviations)
        return self if same else self._weighed(weights)

    def _after_fit(self, state: Array) -> Weights:
        errors, positions = self.measured - self.fitted(state), self.electrodes.positions
        at_start = np.asarray(self.at_start)
        return self._on_root(lambda: self.weights.after_fit(self.table, self.patterns, positions, errors, at_start))

    def reweighed(self, state: Array | None) -> "DiscreteSurvey":
        """Return it with the weights that a fit calls for, or without one those stated; itself if it has them."""
        if not self.electrodes.are_points or self.start_resistances is None:
            return self
        if state is None:
            return self if self.weights.knee is None else self._weighed(self.weights.as_stated())
        weights = self._after_fit(state)
        return self if self._on_root(lambda: weights.is_close_to(self.weights)) else self._weighed(weights)

    def noise_description(self, state: Array) -> dict[str, Any]:
        """Describe the weights, with the share and the floor that this fit shows if they were not given."""
        weights = self.weights
        if weights.shape_is_open and weights.knee is None:
            weights = replace(weights, source="even")
        if weights.shape_is_open and self.start_resistances is not None:
            weights = replace(weights, law=self._after_fit(state).law, source="fit")
        misplaced = None if self.shifts is None else float(np.mean(np.sum(self.shifts**2, axis=1)) ** 0.5)
        errors = self.measured - self.fitted(state)
        figures = weights.misfit_figures(self.table, errors, self.electrodes.are_points)
        return weights.description(self.table, self.origin) | {"misplaced": misplaced} | figures

    def without(self, dropped: Indices) -> "DiscreteSurvey":
        kept = np.setdiff1d(np.arange(self.count), dropped)
        patterns = Patterns(self.patterns.currents[kept], self.patterns.pairs[kept])
        rest = replace(self, table=self.table.taken(kept), patterns=patterns, corrections=self.corrections[kept])
        return rest._weighed(self.weights.taken(kept))

    def _voltages_alone(self, survey: Survey) -> tuple[Origin, Array] | None:
        """Return a frame's voltages if nothing else is new in it, and so nothing needs checking or matching again."""
        data, table = survey.data, self.table
        if not isinstance(data, Readings) or survey.reference is not self.given_reference:
            return None
        voltages = np.asarray(data.voltages)
        is_plain = all(std is None for std in (data.std, table.std, table.reference_std)) and voltages.dtype == float
        is_whole = (
            is_plain and voltages.shape == (table.rows[-1] + 1,) == table.rows.shape and np.isfinite(voltages).all()
        )
        same = is_whole and np.array_equal(data.currents, table.currents) and np.array_equal(data.pairs, table.pairs)
        if not same or (survey.screen and screened(table._replace(voltages=voltages), self.electrodes, data.origin)[1]):
            return None
        return data.origin, voltages.copy()

    def with_data(self, survey: Survey) -> "DiscreteSurvey":
        """Take another frame's data, reference and noise. With the same patterns and deviations, weights stay."""
        if (alone := self._on_root(lambda: self._voltages_alone(survey))) is None:
            is_known = survey.reference is self.given_reference
            new = self._on_root(lambda: measured_by(survey, self.electrodes, self.thickness, is_known))
        else:
            table = self.table._replace(voltages=alone[1])
            weights = Weights.of_input(table, survey.noise, alone[0], self.electrodes.are_points)
            new = Measured(alone[0], self.planned, table, self.patterns, weights)
        return replace(self._with(new), given_reference=survey.reference)

    def _with(self, new: Measured) -> "DiscreteSurvey":
        old, table = self.table, new.table
        if not (np.array_equal(old.currents, table.currents) and np.array_equal(old.pairs, table.pairs)):
            weights = replace(new.weights, gain=self.weights.gain)
            return replace(self, **new._replace(weights=weights)._asdict())._corrected()._weighed_at_start(is_new=True)
        other = replace(self, **new._replace(patterns=self.patterns, weights=self.weights)._asdict())
        same_kind = self.has_reference == other.has_reference and (self.delta is None) == (new.weights.delta is None)
        if same_kind and np.array_equal(new.weights.given, self.weights.given) and self.weights.raised.max() < 2:
            return replace(other, weights=self.weights.carried_to(table, new.weights.delta))
        return replace(other, weights=replace(new.weights, gain=self.weights.gain))._weighed_at_start(is_new=True)
