"""A few numbers that tell one problem from another, whatever its files are called."""

from typing import Any

import numpy as np

from rbl_fenicsx.affine.transient import TransientSystem, mapped
from rbl_fenicsx.arrays import Array, keyed_uniform
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.surveys.discrete import DiscreteSurvey

Fingerprint = dict[str, list[float]]


def _geometry(problem: Problem, by_cell: Array) -> dict[str, list[Any]]:
    """A problem without these features has no entry for them."""
    discretisation, parts = problem.discretisation, {}
    if discretisation.domain.axisymmetric:
        parts["axial symmetry"] = [float(by_cell.sum())]
    if discretisation.anisotropy is not None:
        parts["anisotropy"] = (discretisation.anisotropy @ by_cell).tolist()
    return parts


def _survey(survey: DiscreteSurvey, probe: Array) -> list[float]:
    electrodes, table, layout = survey.electrodes, survey.table, survey.layout
    by_electrode = 2 + keyed_uniform(np.arange(len(electrodes)))
    places = [(electrodes.equation.free & layout.owned) @ probe, by_electrode @ abs(electrodes.potentials) @ probe]
    columns = [table.currents, table.pairs, electrodes.positions - layout.space.domain.low, table.voltages]
    columns += [survey.measured, survey.weights.stated * survey.thickness]
    sums = [(np.abs(column) + column / 2).ravel() @ (2 + keyed_uniform(np.arange(column.size))) for column in columns]
    return [*layout.space.domain.ranks.sum(np.array(places)).tolist(), *map(float, sums)]


def fingerprint(problem: Problem) -> Fingerprint:
    """Project each part of the problem on fixed random vectors. Collective.

    The results differ between numbers of ranks by round-off only.
    """
    discretisation, parameters = problem.discretisation, problem.subdomains.parameters
    space, system = discretisation.space, discretisation.system
    probe = 2 + keyed_uniform(space.keys)
    by_subdomain = (2 + keyed_uniform(parameters.ids)) * parameters.local_size
    by_cell = 2 + keyed_uniform(space.domain.cell_keys)
    stacked = np.tile(discretisation.layout.padded(probe), len(discretisation.stacked))
    # A start that was found differs between numbers of ranks by more than round-off.
    own, start = space.owned, problem.start / problem.found_level

    def size(vector: Array) -> list[Any]:
        # The sum of magnitudes, and a projection that cannot cancel to round-off.
        assembled = space.total(vector) * own
        return [np.abs(assembled) @ probe, (assembled + 2 * np.abs(assembled)) @ probe**2]

    parts: dict[str, list[Any]] = {
        "mesh": [own @ probe, by_cell @ space.domain.cell_sizes],
        **_geometry(problem, by_cell),
        "subdomains": [
            problem.subdomains.tiled(by_cell) @ parameters.ids[problem.subdomains.of_cell],
            by_subdomain @ parameters.free,
        ],
        "start": [by_subdomain @ start, *([] if system.in_time else [stacked @ system.apply(start, stacked)])],
        "sources or boundary conditions": [],
        "data": [],
    }
    for equation, seen in zip(discretisation.equations, discretisation.observations, strict=True):
        parts["sources or boundary conditions"] += [*size(equation.load), *size(equation.prescribed * own)]
        parts["sources or boundary conditions"] += [equation.offset * own.sum(), own * equation.free @ probe]
        parts["data"] += [] if system.in_time else size(seen.matrix.T @ (seen.weight @ (seen.data - equation.offset)))
    if isinstance(system, TransientSystem):
        parts["capacity"] = [probe @ (system.mass @ probe)]
        for each in system.experiments:
            by_time, (matrix, weight, values, maps, *_) = (
                2 + keyed_uniform(np.arange(len(each.shapes.times))),
                each.readings,
            )
            in_shapes, drives = by_time @ each.shapes.shapes, parts["sources or boundary conditions"]
            drives += [probe @ (each.transfer @ probe)]
            for drive, course in zip(each.drives, each.shapes.courses, strict=True):
                drives += [np.sum(size(drive.load) + size(drive.lift * own)) * (1 + abs(course @ in_shapes))]
            pulled = mapped(values, None if maps is None else maps.swapaxes(1, 2))
            parts["data"] += [*size(matrix.T @ (weight @ pulled @ in_shapes)), by_time @ each.shapes.times * own.sum()]
    summed = {name: system.ranks.sum(np.array(values, dtype=float)).tolist() for name, values in parts.items()}
    noise = [seen.delta or 0.0 for seen in discretisation.observations]
    for number, survey in enumerate(discretisation.surveys, start=1):
        summed[f"electrodes or readings in survey {number}"] = _survey(survey, discretisation.layout.padded(probe, 1.0))
        noise.append(survey.delta or 0.0)
    if discretisation.own is not None:
        limits = [(each.positive, *np.arctan(each.bounds)) for each in discretisation.own.parameters]
        summed["parameters"] = np.ravel(limits).tolist()
    if system.unknowns:
        summed["unknown numbers"] = [term.guess for term in system.unknowns]
    return {**summed, "noise": noise, "bounds": list(problem.bounds or ())}


def first_difference(stored: Fingerprint, present: Fingerprint) -> str | None:
    """Name the first part in which two problems differ."""
    if lone := sorted(stored.keys() ^ present.keys()):
        return lone[0]
    for name, values in present.items():
        if len(stored[name]) != len(values) or not np.allclose(stored[name], values, rtol=1e-9, atol=0):
            return name
    return None
