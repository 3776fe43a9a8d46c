"""From a problem file to a mesh, experiments and a `Problem`."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.coefficients import Coefficient, NearestRow
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.fem.observations.readings import checked_points
from rbl_fenicsx.fem.solvers.petsc_options import users_options
from rbl_fenicsx.io.account import ledger
from rbl_fenicsx.io.measurements.data_file import DATA_SUFFIXES, read_measurements
from rbl_fenicsx.io.measurements.logs import Clock
from rbl_fenicsx.io.problem.data_section import is_series, read_data
from rbl_fenicsx.io.problem.document import read_document
from rbl_fenicsx.io.problem.experiment_section import read_experiment
from rbl_fenicsx.io.problem.expression import parse_expression
from rbl_fenicsx.io.problem.ground_section import GroundSurveys
from rbl_fenicsx.io.problem.in_time.data import read_in_time
from rbl_fenicsx.io.problem.in_time.sections import HistorySection
from rbl_fenicsx.io.problem.keys import ProblemSection
from rbl_fenicsx.io.problem.mesh_section import read_mesh
from rbl_fenicsx.io.problem.survey_section import read_survey_section
from rbl_fenicsx.io.problem.values import beside, read_place
from rbl_fenicsx.methods.settings import Settings, resolve, settings_for
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.notices import noted
from rbl_fenicsx.parallel import from_root
from rbl_fenicsx.surveys.description import Survey
from rbl_fenicsx.validation import validated


class ProblemFile:
    """A validated problem file, or a file of readings in its place. Errors name it, and all methods are collective.

    Args:
        text: The content, if the file is yet to be written.
    """

    def __init__(self, comm: MPI.Comm, path: Path, overrides: Sequence[str] = (), text: str | None = None) -> None:
        self.comm, self.path, self._began = comm, path, time.perf_counter()
        self.document, self.folder = from_root(comm, lambda: read_document(path, overrides, text))
        self._name = f"{path} with --set" if overrides else str(path)
        with at(self._name):
            self.keys = validated(ProblemSection, self.document)
            if not (self.keys.experiment or self.keys.survey):
                raise InputError("experiment is missing. Give one or more [[experiment]] or [[survey]] tables.")
            with at("mesh"):
                self.keys.mesh.require_one_kind(bool(self.keys.survey))
            for number, keys in enumerate(self.keys.experiment, start=1):
                with at(f"experiment[{number}]"):
                    keys.require_one_kind()
            self.is_in_time = any(keys.initial is not None for keys in self.keys.experiment)
            if self.keys.time and not self.is_in_time:
                raise InputError("[time] has no effect on a steady experiment. Give it an initial state, or remove it.")
            self._clock = self.keys.time.clock() if self.keys.time else Clock()
            with at("solver"):
                self.settings = self._settings()
            users_options(self.settings.petsc)

    def _settings(self) -> Settings:
        """Check [solver] early. Without a method, only the data can tell which one it is for."""
        with suppress(InputError):
            return resolve(self.keys.solver, needs_newton=True)
        return resolve(self.keys.solver)

    @contextmanager
    def _at(self, place: object) -> Iterator[None]:
        """As `at`, but a file of readings that is the whole problem is named once."""
        try:
            yield
        except InputError as error:
            twice = f"{self.path}: survey[1]: data: {self.path}"
            raise InputError(f"{place}: {error}".replace(twice, str(self.path))) from None

    @cached_property
    def is_series(self) -> bool:
        sections = [keys.data for keys in self.keys.experiment] + [keys.data for keys in self.keys.survey]
        with at(self.path):
            return not self.is_in_time and any(data and is_series(self.comm, data, self.folder) for data in sections)

    @cached_property
    def ground(self) -> GroundSurveys | None:
        """The mesh that is made around the electrodes, unless the file gives one."""
        with self._at(self.path):
            return GroundSurveys(self.comm, self.keys, self.folder) if self.keys.mesh.around else None

    def domain(self, refinements: int = 0) -> Domain:
        keys = self.keys.mesh
        if self.ground:
            return self.ground.domain(refinements)
        with at(f"{self.path}: mesh"):
            domain = read_mesh(self.comm, keys, self.folder, refinements)
            domain = domain.revolved() if keys.axisymmetric else domain
            return domain if keys.profile is None else domain.as_profile(keys.profile)

    def conductivity(self, domain: Domain, key: str) -> Coefficient:
        """Return `start` or `truth`."""
        value = getattr(self.keys.conductivity, key)
        with at(f"{self.path}: conductivity.{key}"):
            if value is None:
                raise InputError("it is missing. Give a positive number, an expression or a CSV file.")
            if (key, value) == ("start", "auto"):
                return value
            if isinstance(value, str) and value.lower().endswith(DATA_SUFFIXES):
                return NearestRow(*from_root(self.comm, lambda: _conductivity_rows(domain, beside(self.folder, value))))
            return parse_expression(value, domain.axisymmetric) if isinstance(value, str) else value

    def capacity(self, domain: Domain, as_known: bool = False) -> Any:
        with at(self.path):
            return self.keys.capacity and self.keys.capacity.capacity(domain, as_known)

    def column_names(self, experiment: int) -> tuple[str, ...]:
        return (f"u{experiment}", "u") if len(self.keys.experiment) > 1 else ("u",)

    def experiments(self, domain: Domain, with_data: bool, frame: Sequence[Any] = ()) -> list[Experiment]:
        experiments, histories = (
            [],
            partial(HistorySection.history, domain=domain, folder=self.folder, clock=self._clock),
        )
        for number, keys in enumerate(self.keys.experiment, start=1):
            with at(f"{self.path}: experiment[{number}]"):
                data = frame[number - 1] if frame else None
                if with_data and keys.data and not frame:
                    source = domain, keys.data, self.folder, self.column_names(number)
                    data = read_data(*source) if keys.initial is None else read_in_time(*source, self._clock)
                experiments.append(read_experiment(domain, keys, data, histories))
        return experiments

    def surveys(self, domain: Domain, with_data: bool, frame: Sequence[Any] = ()) -> list[Survey]:
        surveys = []
        for number, keys in enumerate(self.keys.survey, start=1):
            with self._at(f"{self.path}: survey[{number}]"):
                own = frame[len(self.keys.experiment) + number - 1] if frame else None
                if self.ground:
                    surveys.append(self.ground.survey(domain, number - 1, with_data, own))
                else:
                    surveys.append(read_survey_section(domain, keys, self.folder, with_data, frame=own))
        return surveys

    def problem(self, domain: Domain | None = None, frame: Sequence[Any] = ()) -> Problem:
        """In a series, `frame` has the data of each experiment and survey. They are left in `setups`."""
        keys, warnings = self.keys.conductivity, list[str]()
        files_read: list[str] = []
        with noted(warnings), ledger(files_read):
            domain = domain or self.domain()
            start = self.conductivity(domain, "start")
            truth = None if keys.truth is None else self.conductivity(domain, "truth")
            experiments: list[Experiment | Survey] = [*self.experiments(domain, True, frame)]
            experiments += self.surveys(domain, True, frame)
            self.setups, capacity = experiments if frame else [], self.capacity(domain)
            with at(self.path):
                fixed = [read_place(domain, "conductivity.fixed", place) for place in keys.fixed]
                problem = Problem(
                    domain,
                    experiments,
                    subdomains=keys.subdomains,
                    start=start,
                    capacity=capacity,
                    degree=self.keys.mesh.degree,
                    bounds=keys.bounds,
                    fixed=fixed,
                    truth=truth,
                    anisotropy=keys.anisotropy,
                )
        problem.needs_newton |= any(
            keys.data is not None and (keys.data.where or keys.data.ignore) is not None for keys in self.keys.experiment
        )
        with at(self._name), at("solver"):
            system, has_noise = problem.discretisation.system, problem.delta is not None
            self.settings = settings_for(system, has_noise, self.keys.solver, problem.needs_newton)
        problem.warnings, problem.files_read = warnings, self.comm.bcast(files_read)
        problem.files_read += [self.ground.account] if self.ground else []
        problem.description = {
            "file": str(self.path),
            **self.keys.model_dump(exclude={"solver"} if self.keys.survey else {"solver", "survey"}, exclude_none=True),
        }
        problem.setup_seconds = time.perf_counter() - self._began
        return problem


def _conductivity_rows(domain: Domain, path: Path) -> tuple[Any, Any]:
    read = read_measurements(path, domain.axes, ("conductivity", "sigma", "σ", "k"), axisymmetric=domain.axisymmetric)
    origin = Origin(str(path), read.lines)
    bad = ~(read.values > 0)
    if bad.any():
        first = int(np.argmax(bad))
        raise InputError(f"{path}, {origin.row(first)}: the conductivity is {read.values[first]}. It must be positive.")
    return checked_points(domain, read.points, origin, check_units=len(read.values) >= 10), read.values
