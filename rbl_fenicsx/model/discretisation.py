"""Stacking the experiments and surveys into one affine system."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.blocks import BlockDiagonal
from rbl_fenicsx.affine.ports import with_ports
from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.affine.terms import UnknownTerm, joined_by_name
from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.conduction.forms import Conduction
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.components import AffineForms
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.layout import Layout
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.fem.measured import Field, Noise, Sensors
from rbl_fenicsx.fem.observations.field import observe_field
from rbl_fenicsx.fem.observations.handed_over import gathered
from rbl_fenicsx.fem.observations.observation import Observation, working_levels
from rbl_fenicsx.fem.observations.sensors import observe_sensors
from rbl_fenicsx.fem.own.affine import OwnForms
from rbl_fenicsx.fem.own.observing import observe_components
from rbl_fenicsx.fem.own.space import FormSpace
from rbl_fenicsx.surveys.assembly import discretise_survey, working_deltas
from rbl_fenicsx.surveys.description import Survey
from rbl_fenicsx.surveys.discrete import DiscreteSurvey
from rbl_fenicsx.surveys.uniform_ground import about_the_mesh


def _observe(space: Space, equation: Equation, data: Any, noise: Any) -> Observation:
    """Collective. An experiment without data has no rows."""
    if space.domain.ranks.any(getattr(data, "times", None) is not None):
        raise InputError("its data have times, but it is steady. Give an Experiment its initial state, or one frame.")
    if isinstance(space, FormSpace):
        return observe_components(space, equation, data, noise, _observe)
    data = gathered(space.domain, data, may_share=True)
    if not (noise is None or isinstance(noise, Noise) or (isinstance(noise, str) and noise == "estimate")):
        raise InputError(f'noise = {noise!r} is not a noise level. Give a Noise, or "estimate".')
    if isinstance(data, Field):
        return observe_field(space, equation, data, noise)
    if isinstance(data, Sensors):
        return observe_sensors(space, data, noise)
    if data is not None:
        raise InputError(f"data of type {type(data).__name__} are not understood. Wrap them in Field or Sensors.")
    empty = np.zeros(0)
    rows = (sparse.csr_matrix((0, space.length)), sparse.csr_matrix((0, 0)), empty, empty.astype(int), empty)
    return Observation(*rows, count=0, delta=1.0, per_deviation=1.0, variance=empty)


def _stack(blocks: list[sparse.csr_matrix]) -> sparse.csr_matrix:
    return blocks[0] if len(blocks) == 1 else sparse.block_diag(blocks, format="csr")


class SolvedStart(NamedTuple):
    """The state at the start, which surveys need before any method runs, and the set-ups that it took."""

    sigma: Array
    state: Array
    setups: int


class Discretisation:
    """All experiments, and after them the injections of all surveys, as one system. Creating it is collective.

    The state holds scale_e · (u_e − offset_e) for each experiment e. The scales give every reading
    the same say whatever its noise, keep δ² = Σ δ_e², and make each experiment's norm a mean
    square, so that one stability constant suits fields and sensors in any units.

    Attributes:
        equations, observations: Those of the plain experiments, on the nodes.
        stacked: The equation of each row of the state, on the whole `layout`.
        deltas: Each experiment's noise level. Unless `noise_is_known`, some only stand in for one.
        measures: The squared norm of the constant 1 in each experiment's own data norm.
        anisotropy: The factors on σ as [axis, cell], if there are any.
        own: The experiments' forms, if the user has written them.
    """

    def __init__(self, forms: AffineForms, subdomains: Subdomains, experiments: Sequence[Any]) -> None:
        if not experiments:
            raise InputError("there is no experiment or survey. Give at least one.")
        surveys = [entry for entry in experiments if isinstance(entry, Survey)]
        extras = max((survey.entry_count for survey in surveys), default=int(forms.has_load))
        self._take(forms, subdomains, Layout(forms.space, extras))
        self.observations = self._observed(experiments)
        self.stacked = [equation.on(self.layout, float(forms.has_load)) for equation in self.equations]
        for number, survey in enumerate(surveys, start=1):
            with at(f"survey[{number}]"):
                self.surveys.append(discretise_survey(self.layout, survey, f"survey[{number}]", len(self.stacked)))
            self.stacked += [self.surveys[-1].electrodes.equation] * len(self.surveys[-1].experiments)
        stiffness = self._stiffness(subdomains)
        self._weigh()
        layout, scaled = self.layout, list(zip(self.scales, self.stacked, strict=False))
        load, prescribed = (np.zeros(len(self.stacked) * layout.length) for _ in range(2))  # zeros take no memory
        for e, (scale, equation) in enumerate(scaled):
            self.split(load)[e], self.split(prescribed)[e] = scale * equation.load, scale * equation.prescribed
        data_side = self._data_side()
        for ports in data_side["ports"]:
            entries = ports.loads.tocoo()
            ports.part(load)[:, entries.row, entries.col] = entries.data
        self.system = AffineSystem(
            parameters=subdomains.parameters,
            stiffness=stiffness,
            transfer=BlockDiagonal([equation.transfer for equation in self.stacked], layout.length),
            load=load,
            prescribed=prescribed,
            free=np.concatenate([equation.free for equation in self.stacked]),
            owned=np.tile(layout.owned, len(self.stacked)),
            unknowns=joined_by_name(
                self._stacked_term(equation, term)
                for equation in dict.fromkeys(self.stacked)
                for term in equation.unknowns
            ),
            is_symmetric=bool(forms.is_symmetric),
            **data_side,
        )

    def _take(self, forms: AffineForms, subdomains: Subdomains, layout: Layout) -> None:
        self.forms, self.space, self.subdomains, self.domain = forms, forms.space, subdomains, subdomains.domain
        self.layout, self.equations, self.experiment_count = layout, forms.equations, len(forms.equations)
        self.own = forms if isinstance(forms, OwnForms) else None
        self.anisotropy = forms.anisotropy if isinstance(forms, Conduction) else None
        self.surveys: list[DiscreteSurvey] = []
        self.solved_start: SolvedStart | None = None

    def _observed(self, experiments: Sequence[Any]) -> list[Observation]:
        observations, plain = [], (entry for entry in experiments if not isinstance(entry, Survey))
        for number, (equation, experiment) in enumerate(zip(self.equations, plain, strict=True), start=1):
            with at(f"experiment[{number}]"):
                observations.append(_observe(self.space, equation, experiment.data, experiment.noise))
                if equation.floating and observations[-1].count == 1:
                    raise InputError("no boundary fixes u, so only differences of readings count. Give at least two.")
        return observations

    def _stiffness(self, subdomains: Subdomains, former: Any = None) -> BrokenStiffness:
        stiffness = self.forms.stiffness(subdomains, self.layout.length, len(self.stacked), former)
        if not (self.domain.profile and self.surveys and isinstance(self.forms, Conduction)):
            return stiffness
        squares = (np.repeat(survey.wavenumbers.values**2, len(survey.injections)) for survey in self.surveys)
        return self.forms.with_shifts(
            stiffness, subdomains, np.concatenate([np.zeros(self.experiment_count), *squares])
        )

    def _weigh(self) -> None:
        everything: list[Observation | DiscreteSurvey] = [*self.observations, *self.surveys]
        self.noise_is_known = all(seen.delta is not None for seen in everything)
        self.deltas = working_levels(self.observations, self.domain.ranks)
        deltas = np.append(self.deltas, working_deltas(self.surveys))
        counts = np.array([seen.count for seen in everything])
        self.delta, self.reading_count = float(np.linalg.norm(deltas)), int(counts.sum())
        self.measures = self.domain.ranks.sum(np.array([float(seen.weight.sum()) for seen in self.observations]))
        weights = np.sqrt(counts / max(self.reading_count, 1)) * self.delta / deltas
        plain = slice(self.experiment_count)
        self.scales = np.where(counts[plain] > 0, weights[plain] * np.sqrt(self.measures), 1.0)
        self.offsets = np.array([equation.offset for equation in self.equations])
        self._floating = np.array([equation.floating for equation in self.equations], dtype=bool)
        self._fitted = np.flatnonzero(self._floating & (counts[plain] > 0))
        self.surveys = [
            replace(survey, weight=weight, scale=weight * _largest_row(survey.compression.matrix))
            for survey, weight in zip(self.surveys, weights[self.experiment_count :].tolist(), strict=True)
        ]

    def _data_side(self) -> dict[str, Any]:
        """Return the fields of the system that depend on the readings."""
        plain = list(zip(self.scales, self.offsets, self.measures, self.observations, strict=True))
        of_surveys = [survey.data() for survey in self.surveys]
        data = [scale * (seen.data - offset) for scale, offset, _, seen in plain] + of_surveys
        starts = np.cumsum([0, *map(len, data)]).tolist()
        ports = tuple(map(DiscreteSurvey.ports, self.surveys, starts[self.experiment_count :]))
        observation = _stack(
            [self.layout.widened(seen.matrix, square=False) for seen in self.observations]
            + [
                sparse.csr_matrix((len(rows), len(survey.experiments) * self.layout.length))
                for rows, survey in zip(of_surveys, self.surveys, strict=True)
            ]
        )
        weights = [_times(seen.weight, 1 / (measure or 1)) for *_, measure, seen in plain]
        return {
            "observation": with_ports(observation, ports, self.domain.ranks) if ports else observation,
            "weight": _stack(weights + [sparse.identity(len(rows), format="csr") for rows in of_surveys]),
            "data": np.concatenate(data),
            "floating": tuple(slice(starts[i], starts[i + 1]) for i in self._fitted),
            "ports": ports,
        }

    def _stacked_term(self, equation: Equation, term: UnknownTerm) -> UnknownTerm:
        blocks = [term.matrix if other is equation else None for other in self.stacked]
        number, load = self.stacked.index(equation), np.broadcast_to(0.0, len(blocks) * self.layout.length)
        if number < self.experiment_count:
            load = np.kron(np.eye(len(blocks))[number] * self.scales[number], term.load)
        return term._replace(matrix=BlockDiagonal(blocks, self.layout.length), load=load)

    @property
    def given_delta(self) -> float | None:
        """The noise level if the user gave it, and did not leave it to be estimated."""
        return self.delta if self.noise_is_known and not any(seen.estimated for seen in self.observations) else None

    @property
    def needs_calibration(self) -> bool:
        return any(survey.electrodes.are_points and survey.ground is None for survey in self.surveys)

    def calibrate(self, sigma: float, state: Array) -> None:
        """Correct point electrodes' readings, given the state at a uniform σ. `start_from` follows. Collective."""
        has_closed_form = self.anisotropy is None and not self.domain.axisymmetric
        self.surveys = [
            survey.calibrated(self.system, sigma, state, has_closed_form) if survey.electrodes.are_points else survey
            for survey in self.surveys
        ]
        for number, survey in enumerate(self.surveys, start=1):
            if complaint := about_the_mesh(survey.mesh_factors(), survey.is_corrected):
                self.domain.warn(type(complaint)(f"survey[{number}]: {complaint}"))

    def start_from(self, start: SolvedStart) -> None:
        """Take note of F(start), which a reference is held against. Collective.

        Unless the start is uniform, `calibrate` comes first.
        """
        self.solved_start = start
        if self.needs_calibration:
            self.calibrate(self.domain.ranks.largest(start.sigma), start.state)
        self.surveys = [survey.started_at(start.state) for survey in self.surveys]
        self.system = replace(self.system, **self._data_side())

    def repartitioned(self, subdomains: Subdomains, forms: AffineForms | None = None) -> "Discretisation":
        """Return the problem on other subdomains, or with other factors. States keep their meaning. Collective."""
        other = copy.copy(self)
        other.subdomains, other.solved_start, other.forms = subdomains, None, forms or self.forms
        stiffness = other._stiffness(subdomains, None if forms else (self.subdomains, self.system.stiffness))
        units = self.forms.units[subdomains.layer] if self.forms.units.any() else None
        other.system = replace(self.system, parameters=subdomains.parameters, stiffness=stiffness, units=units)
        return other

    def symmetric_part(self) -> "Discretisation":
        """Return the problem without the skew part of b^0, for a coercive form with symmetric components."""
        other = copy.copy(self)
        other.stacked = [
            replace(each, transfer=((each.transfer + each.transfer.T) / 2).tocsr()) for each in self.stacked
        ]
        transfer = BlockDiagonal([each.transfer for each in other.stacked], self.layout.length)
        other.system, other.forms = replace(self.system, transfer=transfer, is_symmetric=True), copy.copy(self.forms)
        other.forms.is_definite = True
        return other

    def reweighed(self, state: Array | None) -> "Discretisation | None":
        """Return the problem with the weights that a fit calls for; None if they would barely change. Collective.

        They follow from that state and the input alone. Without a state they are those that the input states,
        which suit a method that never asks again. States keep their meaning.
        """
        return self.with_surveys([survey.reweighed(state) for survey in self.surveys])

    def with_surveys(self, surveys: list[DiscreteSurvey]) -> "Discretisation | None":
        """Return the problem with the same surveys, weighed or placed otherwise; None if they are its own."""
        if surveys == self.surveys:
            return None
        other = copy.copy(self)
        other.surveys = surveys
        other.system = replace(self.system, **other._data_side())
        return other

    def with_data(self, experiments: Sequence[Experiment | Survey]) -> "Discretisation":
        """Return the problem with another frame's data, references and noise; nothing else is read. Collective.

        States keep their meaning, and each experiment and survey its say in the misfit.
        """
        surveys, other = [entry for entry in experiments if isinstance(entry, Survey)], copy.copy(self)
        other.observations, other.surveys = self._observed(experiments), []
        for number, (old, survey) in enumerate(zip(self.surveys, surveys, strict=True), start=1):
            with at(f"survey[{number}]"):
                other.surveys.append(old.with_data(survey))
        everything: list[Observation | DiscreteSurvey] = [*other.observations, *other.surveys]
        other.noise_is_known = all(seen.delta is not None for seen in everything)
        other.reading_count = sum(seen.count for seen in everything)
        other.deltas = working_levels(other.observations, self.domain.ranks)
        weights = np.append(self.scales / np.sqrt(self.measures), [survey.weight for survey in other.surveys])
        other.delta = float(np.linalg.norm(weights * np.append(other.deltas, working_deltas(other.surveys))))
        other.system = replace(self.system, **other._data_side())
        return other

    def without(self, dropped: Mapping[int, Indices]) -> "Discretisation":
        """Leave out some readings. States keep their meaning, and other readings their weight. Collective.

        Args:
            dropped: For an experiment some of its `keys`, and for a survey indices into `measured`,
                the same on all ranks. Both count from 0, the surveys after the experiments.
        """
        rest = copy.copy(self)
        rest.observations = [
            seen.without(dropped[number], self.space) if number in dropped else seen
            for number, seen in enumerate(self.observations)
        ]
        rest.surveys = [
            survey.without(dropped[number]) if number in dropped else survey
            for number, survey in enumerate(self.surveys, start=self.experiment_count)
        ]
        rest.reading_count = sum(seen.count for seen in rest.observations) + sum(s.count for s in rest.surveys)
        rest.delta = self.delta * (rest.reading_count / self.reading_count) ** 0.5
        kept = [new.count / old.count for new, old in zip(rest.observations, self.observations, strict=True)]
        rest.deltas = self.deltas * np.sqrt(kept)
        rest.system = replace(self.system, **rest._data_side())
        return rest

    def split(self, state: Array) -> Array:
        """View a state or functional as a row for each of `stacked`."""
        return state.reshape(len(self.stacked), self.layout.length)

    def physical(self, state: Array) -> Array:
        """Return u in the user's units: a row for each experiment, then each survey's first injection. Collective.

        A floating u gets the constant that fits its data best or, without data, the mean zero.
        """
        system, surveys = self.system, self.surveys
        rows = self.split(state)[: self.experiment_count, : self.space.length]
        rows = np.vstack([rows, *(survey.first_injection(state) for survey in surveys)]) if surveys else rows
        floating = np.append(self._floating, [survey.electrodes.equation.floating for survey in surveys])
        if floating.any():
            volumes = self.space.volumes
            levels = -system.ranks.sum(rows @ volumes) / system.ranks.sum(float(volumes.sum())) * floating
            levels[self._fitted] = system.levels(system.data - system.observation @ state)
            rows = rows + levels[:, None]
        scales, offsets = np.append(self.scales, np.ones(len(surveys))), np.append(self.offsets, np.zeros(len(surveys)))
        return rows / scales[:, None] + offsets[:, None]

    def state(self, physical: Array) -> Array:
        """Undo `physical` for the experiments, and leave the surveys at zero. Collective."""
        state = np.zeros(len(self.system.load))
        rows = self.split(state)[: self.experiment_count, : self.space.length]
        rows[:] = (physical[: self.experiment_count] - self.offsets[:, None]) * self.scales[:, None]
        for i in np.flatnonzero(self._floating):
            rows[i] -= self.domain.ranks.largest(rows[i, ~self.equations[i].free])
        return state

    def carried_over(self, other: "Discretisation", state: Array) -> Array:
        """Return a state of `other`, which has the same layout, in this one's scales. Collective."""
        carried = self.state(other.physical(state))
        for ports, new, old in zip(self.system.ports, self.surveys, other.surveys, strict=True):
            ports.part(carried)[:] = ports.part(state) * (new.scale / old.scale)
        return carried


def _largest_row(matrix: Array | sparse.csr_matrix) -> float:
    return float(sparse.csr_matrix(matrix).power(2).sum(axis=1).max()) ** 0.5


def _times(matrix: sparse.csr_matrix, factor: float) -> sparse.csr_matrix:
    """Scale a matrix and share its index arrays."""
    return sparse.csr_matrix((factor * matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
