"""Brings the data that a script hands over to a form in which none are lost. All functions are collective."""

from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.coefficients import at_points, is_elsewhere, is_ufl
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain, cell_space_of
from rbl_fenicsx.fem.measured import Field, FieldShares, Sensors
from rbl_fenicsx.fem.observations.nearby import MANY
from rbl_fenicsx.parallel import gather_rows, unlimited


def _joined(domain: Domain, data: Any) -> Any:
    """Ranks that give different points each give a part. Those that stand on several, as ghosts do, count once."""
    comm = unlimited(domain.comm)
    if comm.size == 1:
        return data
    own = np.zeros(0) if data.points is None else np.asarray(data.points)
    first = comm.bcast(own.shape), comm.bcast(own[:: len(own) // 100 + 1] if own.ndim else own)
    if not comm.allreduce(
        bool(own.size)
        and (own.shape != first[0] or not np.array_equal(own[:: len(own) // 100 + 1], first[1], own.dtype.kind == "f"))
    ):
        return data
    keys = [key for key in ("points", "values", "std", "weights") if comm.allreduce(np.ndim(getattr(data, key, 0)))]
    parts = comm.gather([np.asarray(getattr(data, key), float) for key in keys] if own.size else None)
    if parts is None:
        return replace(data, **dict.fromkeys(keys))
    columns = [np.concatenate(column) for column in zip(*filter(None, parts), strict=True)]
    rows = np.column_stack([np.round(columns[0] / domain.extent.max(), 11), columns[1]])
    kept = np.unique(rows, axis=0, return_index=True)[1]
    return replace(data, **{key: column[kept] for key, column in zip(keys, columns, strict=True)})


def _as_function(expression: Any, by_cell: bool = False) -> fem.Function:
    """Evaluate an expression on the mesh that it lives on, at the nodes or in the middle of each cell."""
    if isinstance(expression, fem.Function) and not by_cell:
        return expression
    home, *others = ufl.domain.extract_domains(expression)
    if others:
        raise InputError("the field's expression mixes several meshes. Interpolate it onto one of them.")
    functions = ufl.algorithms.extract_coefficients(expression)
    msh = functions[0].function_space.mesh if functions else mesh.Mesh(home.ufl_cargo(), home)
    degree = max((each.ufl_element().embedded_superdegree for each in functions), default=2)
    space = Space(Domain(msh), 0, cell_space_of(msh)) if by_cell else Space(Domain(msh), min(max(degree, 1), 2))
    return space.function(space.interpolate(expression))


def _as_points(domain: Domain, field: Field, function: fem.Function, may_share: bool = False) -> Field | Sensors:
    """Return a Function's nodes and values on rank 0, or if they are many and `may_share`, where they are."""
    functions, comm = function.function_space, function.function_space.mesh.comm
    if comm.size > 1 and MPI.Comm.Compare(comm, domain.comm) == MPI.UNEQUAL:
        raise InputError(
            "the field's Function is spread over other ranks than the problem's mesh. Make it on the same "
            "communicator or on MPI.COMM_SELF, or gather its points and values into arrays."
        )
    owned, shape = functions.dofmap.index_map.size_local, function.ufl_shape
    rows = np.column_stack([functions.tabulate_dof_coordinates(), function.x.array.reshape(-1, int(np.prod(shape)))])
    is_whole_field = functions.mesh.topology.dim >= domain.dimension and not (domain.is_curved or shape)
    is_plain = not function.ufl_element().discontinuous or function.ufl_element().embedded_superdegree == 0
    if may_share and is_whole_field and is_plain and comm.size > 1 and functions.dofmap.index_map.size_global > MANY:
        return FieldShares(**vars(replace(field, values=rows[:owned, 3], points=rows[:owned, :3])))
    rows = gather_rows(domain.comm, rows[:owned]) if comm.size > 1 else rows  # on COMM_SELF it is whole on every rank
    rows = rows[np.lexsort(np.round(rows[:, :3] / domain.extent.max(), 9).T)]
    points, values = rows[:, :3], rows[:, 3:].reshape(-1, *shape)
    return _fit_to_compare(domain, replace(field, values=values, points=points), functions.mesh.topology.dim)


def _fit_to_compare(domain: Domain, data: Field | Sensors, dimension: int = 3) -> Field | Sensors:
    """Points on a boundary or on a curved surface surround no nodes, and are compared one by one."""
    if isinstance(data, Field) and (dimension < domain.dimension or domain.is_curved):
        return Sensors(data.points, data.values, region=data.region, check_units=data.check_units, origin=data.origin)
    return data


def as_sensors(domain: Domain, data: Field | Sensors) -> Field | Sensors:
    """Return a field's own points, or the middles of its cells, to be compared one by one."""
    if isinstance(data, Field) and callable(data.values):
        values = data.values if is_ufl(data.values) else domain.cell_function(at_points(data.values, domain.centroids))
        data = _as_points(domain, data, _as_function(values, by_cell=True))
    return _fit_to_compare(domain, data, 0)


def gathered(domain: Domain, data: Any, may_share: bool = False) -> Any:
    """Return data as arrays on rank 0 or in shares, or as what can be evaluated at the mesh's own nodes."""
    if isinstance(data, FieldShares) or not isinstance(data, Field | Sensors):
        return data
    if not (isinstance(data, Field) and callable(data.values)):
        return _fit_to_compare(domain, _joined(domain, data))
    if not is_ufl(data.values):
        return data
    # Averages over cells are values at their middles; carried to the nodes, they would be wrong at the boundary.
    is_by_cell = isinstance(data.values, fem.Function) and data.values.ufl_element().embedded_superdegree == 0
    if is_by_cell or is_elsewhere(domain, data.values):
        return _as_points(domain, data, _as_function(data.values), may_share)
    return data
