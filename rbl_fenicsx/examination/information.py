"""JᵀJ at a finished fit, by the cheapest way that suits the problem.

J is the derivative of the data in ln σ of the free subdomains and then in the unknowns' factors.
All functions are collective.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination.placement import Placement
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.newton.variables import Jacobian, Variables
from rbl_fenicsx.methods.protocol import Model, Point
from rbl_fenicsx.reduced.joint.surrogate import Prediction, Surrogate
from rbl_fenicsx.reduced.snapshots import Snapshot

FEW_SUBDOMAINS = 16  # up to here they are materials, and beyond it an image
FEW_COLUMNS = 48  # each gets a solve, whatever that costs
SOLVES_A_PROBE, NODES_A_PROBE = 4, 250_000  # on small meshes a probe buys more solves
MOST_NUMBERS = 10_000_000
MOST_ROWS = 256  # past which only J's leading modes are kept


@dataclass(frozen=True, eq=False)
class Information:
    """Attributes:
    columns: A factor of JᵀJ, with the rows of `Variables`.
    matrix, scatter: Where each column got a solve: JᵀJ, and JᵀW Σ W J for noise of covariance Σ and δ = 1.
    sensors: If known, J itself, with a row for each sensor in units of the data norm.
    local: Where `columns` hold only the leading modes of fields: a wave of ln σ with the wave vector ξ
        along the flow changes the squared data by this over |ξ|², for each unit of size.
    """

    columns: Array
    is_image: bool = True
    matrix: Array | None = None
    scatter: Array | None = None
    sensors: Array | None = None
    local: Array | None = None
    field_readings: int = 0


def definite_inverse(matrix: Array) -> Array:
    """Invert a matrix that is positive definite but for round-off."""
    for shift in (1e-14, 1e-11, 1e-8):  # Cholesky's errors scale with the diagonal, so no balancing is needed
        shifted = matrix.copy()
        shifted[np.diag_indices_from(shifted)] *= 1 + shift
        factor, failed = linalg.lapack.dpotrf(shifted.T, overwrite_a=True)
        if not failed:
            upper = linalg.lapack.dpotri(factor, overwrite_c=True)[0]
            inverse = upper + upper.T
            np.fill_diagonal(inverse, upper.diagonal())
            return inverse
    return linalg.pinvh(matrix)


def column_scales(system: AffineSystem, point: Point) -> Array:
    """Return the factors that turn derivatives in σ into those in ln σ of free subdomains."""
    return np.append(
        system.parameters.everywhere(system.slopes(point.sigma) * system.parameters.free), np.ones(len(system.unknowns))
    )


def free_count(system: AffineSystem) -> int:
    return int(system.ranks.sum(float(np.sum(system.parameters.free & system.parameters.owned))))


def only_sensors(model: Model, placement: Placement) -> bool:
    return not model.system.ports and all(readings.places is not None for readings in placement.readings)


def sensor_rows(model: Model, placement: Placement, point: Point) -> Array:
    """Return J for sensors, by a solve for each sensor or for each column."""
    found = _by_tangents(model, placement, point).sensors if _prefers_tangents(model, placement) else None
    return _by_adjoints(model, placement, point) if found is None else found


def _prefers_tangents(model: Model, placement: Placement) -> bool:
    columns = free_count(model.system) + len(model.system.unknowns)
    by_sensor = max(readings.count for readings in placement.readings) if only_sensors(model, placement) else np.inf
    return columns <= min(FEW_COLUMNS, by_sensor)


def _by_adjoints(model: Model, placement: Placement, point: Point) -> Array:
    system, parameters = model.system, model.system.parameters
    stiffness, roots = system.stiffness, system.weight.diagonal() ** 0.5
    states = point.state.reshape(stiffness.experiments, stiffness.dof_count)
    components = [stiffness.of(e).functionals(state) for e, state in enumerate(states)]
    forces = [term.matrix @ point.state - term.load for term in system.unknowns]
    by_experiment = np.reshape(forces, (len(forces), *states.shape))
    blocks = [np.zeros((readings.count, parameters.count + len(forces))) for readings in placement.readings]
    for place in range(max(map(len, blocks))):  # one solve serves a sensor of each experiment
        units = np.concatenate([readings.places == place for readings in placement.readings]) / roots
        duals = point.dual_for(units).reshape(states.shape)
        for e, block in enumerate(blocks):
            if place < len(block):
                block[place, parameters.ids] = components[e] @ duals[e]
                block[place, parameters.count :] = by_experiment[:, e] @ duals[e]
    return system.ranks.sum(np.concatenate(blocks)) * column_scales(system, point)


def _by_tangents(model: Model, placement: Placement, point: Point) -> Information:
    system, parameters = model.system, model.system.parameters
    scales = column_scales(system, point)
    images = np.zeros((len(scales), len(system.data)))
    for column in np.flatnonzero(scales):
        change = scales * (np.arange(len(scales)) == column)
        motion = point.tangent(change[parameters.ids], change[parameters.count :])
        images[column] = system.centred(system.observation @ motion)
    weighted = images @ system.weight
    gram, scatter = system.ranks.sum(weighted @ images.T), np.zeros((len(scales),) * 2)
    for readings in placement.readings:
        part = weighted[:, readings.rows]
        part = np.array([placement.total(row) for row in part]) if readings.places is None else part
        scatter += (part * (readings.variance * readings.counted)) @ part.T
    sensors = None
    if only_sensors(model, placement):
        rows = (images * system.weight.diagonal() ** 0.5).T
        sensors = np.concatenate([each.everywhere(rows[each.rows], system.ranks) for each in placement.readings])
    moving = np.flatnonzero(scales)
    values, vectors = np.linalg.eigh(gram[np.ix_(moving, moving)])
    columns = np.zeros((len(scales), len(moving)))
    columns[moving] = vectors * np.maximum(values, 0) ** 0.5
    return Information(columns, matrix=gram, scatter=system.ranks.sum(scatter), sensors=sensors)


def _local_information(model: Model, graph: SubdomainGraph, placement: Placement, point: Point) -> Array | None:
    system, fields = model.system, [readings for readings in placement.readings if readings.coverage is not None]
    single, strength = system.stiffness.single, np.zeros(len(point.sigma))
    for readings in fields:
        state = point.state.reshape(system.stiffness.experiments, -1)[readings.experiment]
        strength += np.abs(system.parameters.assemble(single.functionals(state) @ state)) * readings.coverage
    density = graph.sharing.owned(strength / system.parameters.size) * model.length**2 / graph.own_sizes
    return density if fields else None


def leading_columns(run: Run, prediction: Prediction) -> Array:
    graph, modes = run.stages.graph, None
    variables = Variables(run.model.system, graph, prediction.sigma)
    jacobian = Jacobian(prediction.derivative(), variables, np.zeros(len(variables.free)))
    if len(jacobian) > MOST_ROWS:
        changes = variables.random(range(MOST_ROWS))
        changes[: graph.count] /= graph.own_sizes[:, None] ** 0.5
        modes = linalg.qr(jacobian.forward(changes), mode="economic", check_finite=False)[0]
    return jacobian.backward(modes)


def _by_basis(run: Run, placement: Placement, point: Point, probes: int) -> Information:
    model, reduced, graph = run.model, run.reduced, run.stages.graph
    # A survey's states are its derivative, so a basis of them alone is exact.
    if not (isinstance(reduced, Surrogate) and len(reduced) and placement.readings):
        reduced = model.surrogate(max(probes, 4), run.settings.basis_memory)
        for seed in range(min(probes, reduced.capacity) if placement.readings else 0):
            reduced.enrich(Snapshot(point.sigma, point.state, point.dual_for(model.noise_sample(seed), rough=True)))
        if not len(reduced):
            reduced.enrich(Snapshot(point.sigma, point.state, 0 * point.state))
    fields = sum(readings.count for readings in placement.readings if readings.coverage is not None)
    local = _local_information(model, graph, placement, point) if placement.is_conduction else None
    return Information(
        leading_columns(run, reduced.evaluate(point.sigma, point.factors)), local=local, field_readings=fields
    )


def _affords_sensor_rows(model: Model, placement: Placement, probes: int) -> bool:
    if not only_sensors(model, placement) or model.reading_count * model.system.parameters.count > MOST_NUMBERS:
        return False
    solves = max(readings.count for readings in placement.readings)
    return solves <= probes * max(SOLVES_A_PROBE, min(NODES_A_PROBE / placement.node_count, 50))


def information(run: Run, placement: Placement, point: Point) -> Information:
    model, probes, graph = run.model, run.settings.sensitivity_probes, run.stages.graph
    if model.system.ports or not graph.sharing.is_whole:
        found = _by_basis(run, placement, point, probes)
    elif _prefers_tangents(model, placement):
        found = _by_tangents(model, placement, point)
    elif _affords_sensor_rows(model, placement, probes):
        rows = _by_adjoints(model, placement, point)
        found = Information(rows.T, sensors=rows)
    else:
        found = _by_basis(run, placement, point, probes)
    return replace(found, is_image=free_count(model.system) > FEW_SUBDOMAINS or not graph.sharing.is_whole)
