"""Experiments in time, as one system."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.blocks import BlockDiagonal
from rbl_fenicsx.affine.terms import joined_by_name
from rbl_fenicsx.affine.transient import TimeReadings, TimeShapes, TransientExperiment, TransientSystem
from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.conduction.drives import histories_of
from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.conduction.forms import ConductionInTime
from rbl_fenicsx.errors import at
from rbl_fenicsx.fem.forms.components import AffineForms
from rbl_fenicsx.fem.forms.layout import Layout
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.fem.measured import Sensors
from rbl_fenicsx.fem.observations.in_time import Observed, observe_in_time, times_of
from rbl_fenicsx.model.discretisation import Discretisation

LOGGED = 10  # rows, beyond which a history is a log that may have begun late or ended early
_NONE = np.zeros(0, int)


class InTime(Discretisation):
    """Its states are what is predicted of the data. Creating it is collective.

    Args:
        times: For experiments without data, those at which u is wanted.

    Attributes:
        observed: Each experiment's readings, as they were given.
    """

    system: TransientSystem
    start_is_guessed = False

    def __init__(
        self,
        forms: ConductionInTime,
        subdomains: Subdomains,
        experiments: Sequence[Experiment],
        times: Array | None = None,
    ) -> None:
        self._take(forms, subdomains, Layout(forms.space))
        self.stacked, self.drives, self.shapes, self.observed = (
            self.equations,
            forms.drives,
            list[TimeShapes](),
            list[Observed](),
        )
        # A film is not kept, and only sensors' readings are ever dropped.
        self._sensors = {e: each for e, each in enumerate(experiments) if isinstance(each.data, Sensors)}
        for e, experiment in enumerate(experiments):
            with at(f"experiment[{e + 1}]"):
                own = times_of(self.space, experiment.data) if times is None else times
                self.shapes.append(TimeShapes(self.drives[e], own, isinstance(experiment.initial, str)))
                self.observed += [self._observe(e, experiment, _NONE)] if times is None else []
            self._check_spans(f"experiment[{e + 1}]", experiment, own)
        self.observations = [each.whole for each in self.observed]
        if times is None:
            self._weigh()
        empty, nothing = sparse.csr_matrix((0, 0)), np.zeros(0)
        self.system = TransientSystem(
            subdomains.parameters,
            forms.stiffness(subdomains, self.space.length, 1),
            BlockDiagonal([], 0),
            nothing,
            nothing,
            self.equations[0].free,
            self.space.owned,
            empty,
            empty,
            unknowns=joined_by_name([*(term for each in self.equations for term in each.unknowns), *forms.unknowns]),
            in_mass=subdomains.layer == 1,
            mass=forms.mass,
            capacity=forms.unknowns[0].name if forms.unknowns else None,
            **self._data_side(),
        )

    def _observe(self, e: int, experiment: Any, dropped: Indices) -> Observed:
        shapes, given = self.shapes[e], (experiment.noise, dropped)
        return observe_in_time(self.space, self.equations[e], experiment.data, shapes.shapes, shapes.times, *given)

    def _check_spans(self, name: str, experiment: Experiment, times: Array) -> None:
        for key, history in histories_of(experiment).items():
            rows = np.asarray(history.times)
            if (
                not history.steps
                and len(rows) > LOGGED
                and (rows[0] > np.diff(rows).max() or times.max() > 1.001 * rows[-1])
            ):
                self.domain.warn(
                    f"{name}.{key}: its history runs from t = {rows[0]:.6g} to {rows[-1]:.6g}, and the experiment from "
                    f"0 to {times.max():.6g}. It is taken to be level outside its rows."
                )

    def _data_side(self) -> dict[str, Any]:
        experiments = []
        for e, (equation, drives, shapes) in enumerate(zip(self.equations, self.drives, self.shapes, strict=True)):
            none = sparse.csr_matrix((0, self.space.length)), sparse.csr_matrix((0, 0))
            readings = TimeReadings(*none, shapes.shapes[:0])
            if self.observed:
                readings, say = self.observed[e].readings, self.scales[e] ** 2 / self.measures[e]
                readings = readings._replace(weight=say * readings.weight, rest=say * readings.rest)
            matrices = {term.name: term.matrix for term in equation.unknowns if term.positive}
            experiments.append(
                TransientExperiment(equation.free, equation.transfer, matrices, drives, shapes, readings)
            )
        rest = sum(each.readings.rest for each in experiments) ** 0.5 * (self.domain.comm.rank == 0)
        data = np.concatenate([*(each.readings.values.ravel() for each in experiments), [rest]])
        count = sum(each.whole.count for each in self.observed)
        return {"experiments": experiments, "data": data, "reading_count": max(count, 1)}

    def repartitioned(self, subdomains: Subdomains, forms: AffineForms | None = None) -> Self:
        other = copy.copy(self)
        stiffness = self.forms.stiffness(subdomains, self.space.length, 1, (self.subdomains, self.system.stiffness))
        changes: dict[str, Any] = {"parameters": subdomains.parameters, "in_mass": subdomains.layer == 1}
        other.subdomains, other.system = subdomains, replace(self.system, stiffness=stiffness, **changes)
        return other

    def without(self, dropped: Mapping[int, Indices]) -> Self:
        rest = copy.copy(self)
        rest.observed = [
            self._observe(e, self._sensors[e], dropped[e]) if e in dropped else each
            for e, each in enumerate(self.observed)
        ]
        rest.observations = [each.whole for each in rest.observed]
        rest._weigh()
        rest.system = replace(self.system, **rest._data_side())
        return rest
