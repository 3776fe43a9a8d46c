"""From a problem file to a mesh, experiments and a `Problem`."""

import time
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.coefficients import Coefficient, NearestRow
from rbl_fenicsx.fem.domain import Domain
from rbl_fenicsx.fem.experiment import Experiment, Field, Flux, Noise, Origin, Sensors, Transfer, Value
from rbl_fenicsx.fem.meshing import CELL_DIMENSION, box
from rbl_fenicsx.fem.petsc_options import users_options
from rbl_fenicsx.fem.problem import Problem
from rbl_fenicsx.fem.readings import checked_points
from rbl_fenicsx.fem.refinement import refine
from rbl_fenicsx.fem.selection import Place
from rbl_fenicsx.io.expression import parse_expression
from rbl_fenicsx.io.measurements import DATA_SUFFIXES, read_measurements
from rbl_fenicsx.io.mesh_file import open_mesh, size_check
from rbl_fenicsx.io.overrides import apply_override
from rbl_fenicsx.io.problem_schema import BoundarySection, DataSection, NoiseSection, ProblemSection
from rbl_fenicsx.io.text import read_text
from rbl_fenicsx.methods.settings import resolve
from rbl_fenicsx.notices import noted
from rbl_fenicsx.parallel import from_root, on_root
from rbl_fenicsx.schema import validated


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        with suppress(ValueError):
            return tomllib.loads(text)
        return tomllib.loads(text.replace("\u00a0", " "))  # text copied from a page has no-break spaces
    except (ValueError, RecursionError) as error:
        hint = " Use straight quotes." if any(mark in text for mark in "“”„‘’") else ""
        hint += " Write paths with / or in single quotes." if "\\" in text else ""
        raise InputError(f"{path}: it is not valid TOML: {error}. Correct that line.{hint}") from None


def _formula(key: str, value: Any) -> Any:
    with at(key):
        return parse_expression(value) if isinstance(value, str) else value


def _place(domain: Domain, key: str, place: str | int) -> Place:
    """Take text as a group's name if there is such a group, or if it cannot be a test."""
    is_name = any(place == group.name for group in domain.groups) or not set(str(place)) & set("<>=(")
    return place if is_name else _formula(key, place)


def _boundary(domain: Domain, entry: BoundarySection) -> Value | Flux | Transfer:
    given = {key: _formula(key, value) for key, value in entry if key != "on" and value is not None}
    on = _place(domain, "on", entry.on)
    for kind, keys in (
        (Value, {"value"}),
        (Flux, {"flux"}),
        (Transfer, {"transfer", "ambient"}),
        (Transfer, {"transfer"}),
    ):
        if given.keys() == keys:
            return kind(on, **given)
    raise InputError(
        f"it has {' and '.join(given) or 'no condition'}. Give a value, a flux, or a transfer with its ambient."
    )


class ProblemFile:
    """A validated problem file. Errors name it, and all methods are collective.

    Args:
        text: The content, if the file is yet to be written.
    """

    def __init__(self, comm: MPI.Comm, path: Path, overrides: Sequence[str] = (), text: str | None = None) -> None:
        self.comm, self.path, self._began = comm, path, time.perf_counter()
        document = from_root(comm, lambda: _parse(path, text or read_text(path)))
        for override in overrides:
            apply_override(document, override)
        with at(f"{path} with --set" if overrides else path):
            self.keys = validated(ProblemSection, document)
            with at("solver"):
                self.settings = resolve(self.keys.solver)
            users_options(self.settings.petsc)

    def _beside(self, name: str) -> Path:
        if "\x00" in name:
            raise InputError(f"{name!r} is not a path. Check its backslashes.")
        return self.path.parent / name

    def domain(self, refinements: int = 0) -> Domain:
        keys = self.keys.mesh
        check = size_check(self.comm, keys.degree, refinements)
        with at(f"{self.path}: mesh"):
            if keys.file is not None and not (keys.cells or keys.size or keys.cell_type):
                tags = None if keys.tags is None else [self._beside(name) for name in keys.tags]
                domain = open_mesh(self.comm, self._beside(keys.file), check, tags)
                for _ in range(refinements):
                    domain = refine(domain)
                return domain
            if keys.cells is None or keys.file is not None or keys.tags is not None:
                raise InputError("give either a file, or a box with cells and optionally size and cell_type.")
            dimension = len(keys.cells)
            size, cell_type = (
                keys.size or [1.0] * dimension,
                keys.cell_type or ("triangle", "tetrahedron")[dimension - 2],
            )
            if not len(size) == CELL_DIMENSION[cell_type] == dimension:
                raise InputError(f"cells has {dimension} entries, so size and cell_type must be {dimension}D too.")
            check(prod(keys.cells) * {"triangle": 2, "tetrahedron": 6}.get(cell_type, 1), cell_type)
            return box(self.comm, [count * 2**refinements for count in keys.cells], size, cell_type)

    def conductivity(self, domain: Domain, key: str) -> Coefficient:
        """Return `start` or `truth`."""
        value = getattr(self.keys.conductivity, key)
        with at(f"{self.path}: conductivity.{key}"):
            if value is None:
                raise InputError("it is missing. Give a positive number, an expression or a CSV file.")
            if isinstance(value, str) and value.lower().endswith(DATA_SUFFIXES):
                return NearestRow(*from_root(self.comm, lambda: _conductivity_rows(domain, self._beside(value))))
            return parse_expression(value) if isinstance(value, str) else value

    def experiments(self, domain: Domain, with_data: bool) -> list[Experiment]:
        experiments = []
        for number, keys in enumerate(self.keys.experiment, start=1):
            with at(f"{self.path}: experiment[{number}]"):
                boundary = []
                for place, entry in enumerate(keys.boundary, start=1):
                    with at(f"boundary[{place}]"):
                        boundary.append(_boundary(domain, entry))
                source = _formula("source", keys.source)
                data = self._data(domain, keys.data, number) if with_data and keys.data else None
                noise = Noise(**keys.noise.model_dump()) if isinstance(keys.noise, NoiseSection) else keys.noise
                experiments.append(Experiment(source=source, boundary=boundary, data=data, noise=noise))
        return experiments

    def _data(self, domain: Domain, keys: DataSection, number: int) -> Field | Sensors:
        path = self._beside(keys.file)
        names = (f"u{number}", "u") if len(self.keys.experiment) > 1 else ("u",)
        region = None if keys.region is None else _place(domain, "data.region", keys.region)
        read = on_root(self.comm, lambda: read_measurements(path, domain.dimension, names, keys.column, keys.sheet))
        points, values, std, lines = read or (None, None, None, None)
        points = None if points is None else points * (keys.scale or 1.0)
        check_units = keys.scale is None
        if keys.kind == "sensors":
            origin = Origin(str(path), self.comm.bcast(lines))
            return Sensors(points, values, std=std, region=region, check_units=check_units, origin=origin)
        return Field(values, points=points, region=region, check_units=check_units, origin=Origin(str(path), lines))

    def problem(self, domain: Domain | None = None) -> Problem:
        keys, warnings = self.keys.conductivity, list[str]()
        if keys.subdomains is None:
            raise InputError(
                f'{self.path}: conductivity.subdomains is missing. Give a grid such as [30, 30], "tags" or "cells".'
            )
        with noted(warnings):
            domain = domain or self.domain()
            start = self.conductivity(domain, "start")
            truth = None if keys.truth is None else self.conductivity(domain, "truth")
            experiments = self.experiments(domain, with_data=True)
            with at(self.path):
                fixed = [_place(domain, "conductivity.fixed", place) for place in keys.fixed]
                problem = Problem(
                    domain,
                    experiments,
                    subdomains=keys.subdomains,
                    start=start,
                    degree=self.keys.mesh.degree,
                    bounds=keys.bounds,
                    fixed=fixed,
                    truth=truth,
                )
        problem.warnings = warnings
        problem.description = {
            "file": str(self.path),
            **self.keys.model_dump(exclude={"solver"}, exclude_none=True),
        }
        problem.setup_seconds = time.perf_counter() - self._began
        return problem


def _conductivity_rows(domain: Domain, path: Path) -> tuple[Any, Any]:
    read = read_measurements(path, domain.dimension, ("conductivity", "sigma", "σ", "k"))
    origin = Origin(str(path), read.lines)
    bad = ~(read.values > 0)
    if bad.any():
        first = int(np.argmax(bad))
        raise InputError(f"{path}, {origin.row(first)}: the conductivity is {read.values[first]}. It must be positive.")
    return checked_points(domain, read.points, origin, check_units=len(read.values) >= 10), read.values
