"""What is found out about a user's own forms at the start. All functions are collective."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array, keyed_uniform
from rbl_fenicsx.errors import InputError, LinearSolveError, at
from rbl_fenicsx.fem.forms.coefficients import cell_statistics
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.own.description import FormExperiment, Parameter, parameters_in
from rbl_fenicsx.model.coercivity import is_definite
from rbl_fenicsx.model.discretisation import Discretisation
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.model.tolerances import AT_START

UNSOLVED = 1e-4  # of a random load, which a singular operator leaves as its residual
PEAK = 3.0  # a parameter's range over that of its first, blurred image


def parameters_of(domain: Domain, experiments: Sequence[Any], unused: dict[str, bool]) -> list[Parameter]:
    """Return none unless the experiments have their own forms. `unused` marks arguments that those do not take."""
    own = [each for each in experiments if isinstance(each, FormExperiment)]
    if not own:
        return []
    if len(own) < len(experiments):
        raise InputError("a FormExperiment cannot stand beside an Experiment or a Survey. Write all of them as forms.")
    for key in (key for key, is_given in unused.items() if is_given):
        where = "to each Parameter" if key in ("start", "bounds") else "in the form"
        raise InputError(f"{key} has no meaning for a FormExperiment. Leave it out, and give that {where}.")
    parameters = parameters_in(*(form for each in own for form in (each.a, each.L)))
    if not parameters:
        raise InputError('no form holds a Parameter. Make the coefficient with rbl.Parameter(mesh, "name", start=...).')
    if any(
        each.mesh is not domain.mesh for each in (*(e.functions for e in own), *(p.function_space for p in parameters))
    ):
        raise InputError("a form or a Parameter lives on another mesh than the problem. Make all of them on one.")
    first = own[0].functions
    for number, other in enumerate((each.functions for each in own), start=1):
        is_alike = other.ufl_element() == first.ufl_element() and np.array_equal(other.dofmap.list, first.dofmap.list)
        if domain.ranks.any(not is_alike):
            raise InputError(f"experiment[{number}] has another space than the first. Use one for all.")
    if len({each.name for each in parameters}) < len(parameters):
        raise InputError("two Parameters have the same name. Use one of them in both places, or name them apart.")
    return parameters


def start_by_cell(domain: Domain, parameters: Sequence[Parameter]) -> Array:
    starts = []
    for each in parameters:
        with at(f'the start of "{each.name}"'):
            starts.append(cell_statistics(domain, each.start, 1, each.positive)[0])
            least, most, (low, high) = domain.ranks.smallest(starts[-1]), domain.ranks.largest(starts[-1]), each.bounds
            if least < low - 1e-12 * abs(low) or most > high + 1e-12 * abs(high):
                raise InputError(f"it runs from {least:g} to {most:g}, outside its bounds. Change one of them.")
    return np.concatenate(starts)


def _is_regular(discretisation: Discretisation, start: Array) -> bool:
    system, layout, split = discretisation.system, discretisation.layout, discretisation.split
    counted = system.free & system.owned
    load = np.tile(keyed_uniform(layout.keys), len(discretisation.stacked)) * counted
    with FullModel(discretisation) as model:
        try:
            applied = system.apply(start, model.solver.solve(start, load, AT_START))
        except LinearSolveError:
            return False
    left = np.concatenate([layout.total(row) for row in split(applied)]) * counted - load
    squares, sizes = (system.ranks.sum(np.sum(split(each**2), axis=1)) for each in (left, load))
    return bool((squares <= UNSOLVED**2 * sizes).all())


def _may_be_definite(discretisation: Discretisation) -> bool:
    """Return False if the signs show that some values of the parameters would make an operator indefinite."""
    own, system = discretisation.own, discretisation.system
    assert own is not None
    is_signed = any(each.bilinear[i] is not None for each in own.factors for i in np.flatnonzero(own.units).tolist())
    matrices = [*(single.matrix for _, single in system.stiffness.runs), *(each.transfer for each in own.equations)]
    is_negative = any(each.diagonal().min(initial=0) < -1e-12 * abs(each.data).max(initial=0) for each in matrices)
    return bool(own.is_symmetric) and not is_signed and not system.ranks.any(is_negative)


def _units(discretisation: Discretisation, start: Array) -> Array:
    """Return for each signed parameter the size of the change that the misfit calls for, or of its start."""
    system, layers, ranks = discretisation.system, discretisation.subdomains.layer, discretisation.domain.ranks
    assert discretisation.own is not None
    units = discretisation.own.units.copy()
    with FullModel(discretisation) as model:
        point = model.evaluate(start)
        for layer in np.flatnonzero(units):
            direction = point.gradient() * (layers == layer)
            effect = point.derivative(direction)
            step = abs(system.data_dot(effect, point.residual)) / (system.data_dot(effect, effect) or np.inf)
            units[layer] = (
                ranks.largest(np.maximum(PEAK * step * np.abs(direction), np.abs(start) * (layers == layer))) or 1.0
            )
    return units


def find_out(discretisation: Discretisation, start: Array) -> None:
    """Settle how the operators are solved with, and the units of parameters that may change their sign."""
    own = discretisation.own
    assert own is not None
    own.is_definite = _may_be_definite(discretisation) and is_definite(discretisation, start)
    if not _is_regular(discretisation, start):
        raise InputError(
            "at the start, a(u, v) is singular, so it does not determine u. Add a DirichletBC that holds every "
            "constant or rigid motion, a pressure at one node too, or a term such as h * u * v * ufl.ds; or move "
            "the start off zero or a resonance."
        )
    if own.units.any():
        own.units = _units(discretisation, start)
        discretisation.system = replace(discretisation.system, units=own.units[discretisation.subdomains.layer])
