"""The command `simulate`."""

import argparse
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.cli.console import Console
from rbl_fenicsx.conduction.forms import depends_on_time
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.fem.observations.readings import checked_points
from rbl_fenicsx.io.account import ledger
from rbl_fenicsx.io.files import prepare_folder, replace_file
from rbl_fenicsx.io.measurements.data_file import read_measurements
from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.io.results.stored import csv_bytes, numbered
from rbl_fenicsx.io.results.survey_files import survey_csv, survey_npz
from rbl_fenicsx.model import simulation
from rbl_fenicsx.parallel import from_root, on_root


def _forward(file: ProblemFile, space: Space) -> Array:
    experiments = file.experiments(space.domain, with_data=False)
    truth = file.conductivity(space.domain, "truth")
    with at(file.path):
        return simulation.solve_forward(
            space, experiments, truth, file.settings.petsc, file.keys.conductivity.anisotropy
        )


def simulate_nodes(file: ProblemFile, noise: float, seed: int, refinements: int) -> tuple[Array, Array]:
    """Return the nodes of the file's mesh and a column of u for each experiment, on rank 0."""
    fine = Space(file.domain(refinements), file.keys.mesh.degree)
    space = Space(file.domain(), fine.degree) if refinements else fine
    states = simulation.at_nodes(fine, _forward(file, fine), space) if refinements else _forward(file, fine)
    for number, experiment in enumerate(file.experiments(space.domain, with_data=False) if noise else []):
        states[number] = simulation.with_nodal_noise(space, experiment, states[number], noise, seed, number)
    return space.gather(states.T)


def _read_points(file: ProblemFile, domain: Domain, path: Path) -> tuple[Array, Origin]:
    def read() -> tuple[Array, Origin]:
        table = read_measurements(path, domain.axes, usual_names=None, axisymmetric=domain.axisymmetric)
        origin = Origin(str(path), table.lines)
        return checked_points(domain, table.points, origin, check_units=False), origin

    return from_root(file.comm, read)


def _with_noise(values: Array, noise: float, seed: int) -> Array:
    for number in range(values.shape[1] if noise and len(values) else 0):
        values[:, number] = simulation.with_point_noise(values[:, number], noise, seed, number)
    return values


def _simulate_points(file: ProblemFile, path: Path, noise: float, seed: int, refinements: int) -> tuple[Array, Array]:
    space = Space(file.domain(refinements), file.keys.mesh.degree)
    points, origin = _read_points(file, space.domain, path)
    return points, _with_noise(simulation.at_points(space, _forward(file, space), points, origin), noise, seed)


def _simulate_in_time(
    file: ProblemFile, path: Path | None, times: list[float], refinements: int
) -> tuple[Array, Array]:
    """Return the places, and u as [time × place, experiment], on rank 0."""
    space = Space(file.domain(refinements), file.keys.mesh.degree)
    if path is None:
        coarse = Space(file.domain(), space.degree) if refinements else space
        points, origin = file.comm.bcast(coarse.gather(np.zeros((coarse.length, 0)))[0]), Origin("the nodes")
    else:
        points, origin = _read_points(file, space.domain, path)
    experiments, capacity = file.experiments(space.domain, with_data=False), file.capacity(space.domain, as_known=True)
    body = file.conductivity(space.domain, "truth"), capacity, file.keys.conductivity.anisotropy
    with at(file.path):
        depends_on_time([*experiments, *file.keys.survey], capacity)
        found = simulation.frames_of(space, experiments, body, times, file.settings.petsc)
    columns = [each.shapes @ simulation.at_points(space, each.fields, points, origin).T for each in found]
    return points, np.column_stack([column.ravel() for column in columns])


def write_table(path: Path, points: Array, values: Array, times: list[float] | None = None) -> None:
    names = [numbered("u", number + 1, values.shape[1]) for number in range(values.shape[1])]
    header = [*"xyz"[: points.shape[1]], *["time"] * bool(times), *names]
    places = [np.tile(points, (len(times), 1)), np.repeat(times, len(points))] if times else [points]
    replace_file(path, csv_bytes(header, np.column_stack([*places, values])))


def _simulate_surveys(file: ProblemFile, out: Path, noise: float, seed: int, refinements: int) -> list[str]:
    """Write a file for each survey, and return what to say of each."""
    space, told = Space(file.domain(refinements), file.keys.mesh.degree), []
    surveys, truth = file.surveys(space.domain, with_data=False), file.conductivity(space.domain, "truth")
    with at(file.path):
        how = (file.settings.petsc, file.keys.conductivity.anisotropy, noise, seed)
        found = simulation.take_readings(space, surveys, truth, *how)
    for number, (survey, readings) in enumerate(zip(surveys, found, strict=True), start=1):
        path = out if len(surveys) + len(file.keys.experiment) == 1 else out.with_stem(f"{out.stem}_survey{number}")
        columns = [np.asarray(part) for part in (readings.currents, readings.pairs, readings.voltages)]
        with at(f"--out {path}"):
            content = (survey_npz if path.suffix.lower() == ".npz" else survey_csv)(*columns)
        on_root(file.comm, partial(replace_file, path, content))
        patterns = "the usual patterns" if survey.data is None else f"the patterns of {survey.data.origin.name}"
        told.append(f"Wrote {len(columns[0]):,} readings with {patterns} to {path}.")
    return told


def run(arguments: argparse.Namespace, console: Console) -> int:
    file, out = ProblemFile(MPI.COMM_WORLD, arguments.problem, arguments.overrides), arguments.out
    suffixes = (".csv", ".txt", ".dat", "", *([] if file.keys.experiment else [".npz"]))

    def check_place() -> None:
        if (out.exists() and not out.is_file()) or out.suffix.lower() not in suffixes:
            raise InputError(f"--out {out}: simulate writes a CSV file. Give a file name that ends in .csv.")
        if arguments.points and not file.keys.experiment:
            raise InputError("--points is for experiments, and a survey is read at its electrodes. Leave it out.")
        if file.is_in_time != bool(arguments.times):
            raise InputError(
                f"{file.path}: it has an initial state. Say when u is wanted, as with --times 10:300:30."
                if file.is_in_time
                else f"{file.path}: its experiments are steady. Give them an initial state, or leave --times out."
            )
        prepare_folder(out.parent)

    on_root(file.comm, check_place)
    how = (arguments.noise, arguments.seed, arguments.refine)
    read, written = list[str](), list[str]()
    with ledger(read):
        if file.is_in_time:
            points, values = _simulate_in_time(file, arguments.points, arguments.times, arguments.refine)
            on_root(file.comm, lambda: write_table(out, points, _with_noise(values, *how[:2]), arguments.times))
            written.append(f"Wrote u at {len(points):,} points and {len(arguments.times):,} times to {out}.")
        elif file.keys.experiment:
            found = _simulate_points(file, arguments.points, *how) if arguments.points else simulate_nodes(file, *how)
            on_root(file.comm, lambda: write_table(out, *found))
            written.append(f"Wrote u at {len(found[0]):,} points to {out}.")
        written += _simulate_surveys(file, out, *how) if file.keys.survey else []
    read += [file.ground.account] if file.ground else []
    for line in [*(f"Read {line}." for line in read), *written]:
        console.say(line)
    return 0
