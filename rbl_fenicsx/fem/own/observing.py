"""The data of a vector or mixed u, component by component. All functions are collective."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.coefficients import is_ufl
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.measured import Field, Noise, Origin, Sensors
from rbl_fenicsx.fem.observations.handed_over import as_sensors, gathered
from rbl_fenicsx.fem.observations.observation import Observation, noise_level
from rbl_fenicsx.fem.own.space import FormSpace
from rbl_fenicsx.parallel import from_root

Observe = Callable[[Space, Equation, Any, Any], Observation]


@dataclass(frozen=True, eq=False)
class _ByComponent(Origin):
    width: int = 1

    def number(self, index: int) -> int:
        return index // self.width + 1

    def row(self, index: int) -> str:
        return f"row {self.number(index)}, component {index % self.width}"


def _require_width(shape: tuple[int, ...], width: int) -> None:
    if np.prod(shape) != width:
        raise InputError(
            f"u has {width} components, and each reading the shape {shape}. Give all of them, with NaN for those that "
            "were not read: in an array's last axis, or as in ufl.as_vector([w[0], w[1], np.nan])."
        )


def _of_expression(space: FormSpace, data: Field) -> list[Field | None]:
    values, parts = data.values, list[Field | None]()
    _require_width(values.ufl_shape, len(space.components))
    for index, component in zip(np.ndindex(values.ufl_shape), space.components, strict=True):
        part = values[index] if index else values
        is_read = not (isinstance(part, ufl.classes.RealValue) and np.isnan(float(part)))
        if isinstance(values, fem.Function) and values.function_space == space.functions and component.is_nodal:
            part = component.space.function(component.pick @ values.x.array)
            is_read = space.domain.ranks.any(np.isfinite(part.x.array).any())
        parts.append(replace(data, values=part) if is_read else None)
    return parts


def _of_arrays(space: FormSpace, data: Any) -> list[Any]:
    width, comm = len(space.components), space.domain.comm

    def read() -> list[bool]:
        _require_width(np.shape(data.values)[1:], width)
        return list(np.isfinite(np.asarray(data.values, float)).reshape(-1, width).any(axis=0))

    def column(number: int) -> Any:
        arrays = {key: np.asarray(getattr(data, key, None)) for key in ("values", "std", "weights") if comm.rank == 0}
        return replace(data, **{key: a.reshape(len(a), -1)[:, number] for key, a in arrays.items() if a.ndim > 1})

    return [column(number) if is_read else None for number, is_read in enumerate(from_root(comm, read))]


def _by_component(space: FormSpace, data: Any) -> list[Any]:
    values: Any = data.values
    if not is_ufl(values) or (isinstance(values, fem.Function) and values.ufl_element().block_size > 1):
        data = gathered(space.domain, data)
    if isinstance(data, Field) and is_ufl(data.values):
        return _of_expression(space, data)
    if callable(data.values):
        return [replace(data, values=lambda x, i=i: values(x)[i]) for i in range(len(space.components))]
    return _of_arrays(space, data)


def _in_units_of(part: Observation, deviation: float) -> Observation:
    rows = {"weight": part.weight / deviation**2, "spread": part.spread * deviation}
    return replace(part, variance=part.variance * deviation**2, delta=part.delta and part.delta / deviation, **rows)


def _deviations(space: FormSpace, parts: list[Observation], numbers: list[int], noise: Any) -> Array:
    """Return each component's, up to a factor. The spaces of a mixed form may differ in their units."""
    ranks, kinds = space.domain.ranks, space.parts[numbers]
    if all(part.delta for part in parts):
        return np.array([(part.delta or 0) / (part.per_deviation or 1) for part in parts])
    if len(set(kinds)) > 1 and not (isinstance(noise, Noise) and noise.delta):
        if noise is None:
            space.domain.warn(
                "the parts of the mixed data are taken to be equally precise for their size. If they are not, give "
                'noise = "estimate" for a field, or each sensor\'s std.'
            )
        sizes = np.array([ranks.largest(np.abs(part.data)) for part in parts])
        return np.array([sizes[kinds == kind].max() or sizes.max() for kind in kinds])
    return np.ones(len(parts))


def observe_components(space: FormSpace, equation: Equation, data: Any, noise: Any, observe: Observe) -> Observation:
    """A noise level that is a norm is that of all components together."""
    if len(space.components) == 1 and space.components[0].is_nodal:
        return observe(space.components[0].space, equation, data, noise)
    if not isinstance(data, Field | Sensors):
        raise InputError(f"data of type {type(data).__name__} are not understood. Wrap them in Field or Sensors.")
    read = {number: own for number, own in enumerate(_by_component(space, data)) if own is not None}
    if not read:
        raise InputError("every reading is missing. Check the data.")
    if not all(space.components[number].is_nodal for number in read):
        read = {number: as_sensors(space.domain, own) for number, own in read.items()}
    is_total = isinstance(noise, Noise) and bool(noise.delta or noise.relative)
    parts, picks = list[Observation](), [space.components[number].pick for number in read]
    for (number, own), pick in zip(read.items(), picks, strict=True):
        of_part = replace(equation, free=pick @ equation.free > 0, prescribed=pick @ equation.prescribed)
        parts.append(observe(space.components[number].space, of_part, own, None if is_total else noise))
    deviations = _deviations(space, parts, list(read), noise)
    parts = [_in_units_of(*pair) for pair in zip(parts, np.round(deviations / deviations.min(), 9), strict=True)]
    whole = (_fields if parts[0].points is None else _sensors)(space, parts, picks, list(read))
    per_deviation, delta = (
        float(np.linalg.norm([getattr(p, key) or 0 for p in parts])) for key in ("per_deviation", "delta")
    )
    size = space.domain.ranks.sum(float(whole.data @ (whole.weight @ whole.data))) ** 0.5
    level = noise_level(noise, size, per_deviation) if is_total else delta or None
    return replace(whole, count=sum(part.count for part in parts), delta=level, per_deviation=per_deviation)


def _fields(space: FormSpace, parts: list[Observation], picks: list[Any], numbers: list[int]) -> Observation:
    """A row for each entry of u, with no weight where it is not read."""
    pick = sparse.vstack(picks, "csr")
    rows = {key: np.concatenate([getattr(p, key) for p in parts]) @ pick for key in ("data", "spread", "variance")}
    return replace(
        parts[0],
        matrix=sparse.identity(space.length, format="csr"),
        weight=(pick.T @ sparse.block_diag([part.weight for part in parts]) @ pick).tocsr(),
        keys=space.keys,
        cells=np.any([np.asarray(part.cells) for part in parts], axis=0),
        components=np.repeat(numbers, [len(part.data) for part in parts]) @ pick,
        **rows,
    )


def _sensors(space: FormSpace, parts: list[Observation], picks: list[Any], numbers: list[int]) -> Observation:
    keys = ("data", "spread", "variance", "points")
    rows: dict[str, Any] = {key: np.concatenate([getattr(part, key) for part in parts]) for key in keys}
    width, components = len(space.components), np.repeat(numbers, [len(part.data) for part in parts])
    return replace(
        parts[0],
        matrix=sparse.vstack([part.matrix @ pick for part, pick in zip(parts, picks, strict=True)], "csr"),
        weight=sparse.block_diag([part.weight for part in parts], "csr"),
        keys=width * np.concatenate([part.keys for part in parts]) + components,
        components=components,
        origin=_ByComponent(parts[0].origin.name, width=width),
        **rows,
    )
