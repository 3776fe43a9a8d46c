"""JᵀJ at a finished fit, by the cheapest way that suits the problem.

J is the derivative of the data in ln σ of the free subdomains and then in the unknowns' factors.
All functions are collective, and their results are whole on every rank.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from rbl_fenicsx.affine.derivative import Derivative
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination.lattice import lattice_gram, suits_lattice
from rbl_fenicsx.examination.placement import Placement
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.protocol import Model, Point
from rbl_fenicsx.reduced.joint.model import JointModel
from rbl_fenicsx.reduced.snapshots import Snapshot

FEW_COLUMNS = 48  # each gets a solve, whatever that costs
SOLVES_A_PROBE, NODES_A_PROBE = 4, 250_000  # on small meshes a probe buys more solves
MOST_NUMBERS = 10_000_000
SKETCH_ROWS = 96


@dataclass(frozen=True, eq=False)
class Information:
    """JᵀJ, as the `rows` of a factor or as the `matrix` itself.

    Attributes:
        scatter: JᵀW Σ W J for noise of covariance Σ and δ = 1, where it was computed.
        sensors: If known, J itself, with a row for each sensor in units of the data norm.
        truncated: The rows hold only the leading modes of a field.
    """

    rows: Array | None = None
    matrix: Array | None = None
    scatter: Array | None = None
    sensors: Array | None = None
    truncated: bool = False

    def gram(self) -> Array:
        return self.matrix if self.rows is None else self.rows.T @ self.rows  # type: ignore[return-value]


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


def column_scales(system: AffineSystem, placement: Placement, point: Point) -> Array:
    """Return the factors that turn derivatives in σ into those in ln σ of free subdomains."""
    return np.append(system.parameters.everywhere(point.sigma) * placement.graph.free, np.ones(len(system.unknowns)))


def only_sensors(model: Model, placement: Placement) -> bool:
    return not model.system.ports and all(readings.places is not None for readings in placement.readings)


def sensor_rows(model: Model, placement: Placement, point: Point) -> Array:
    """Return J for sensors, by a solve for each sensor or for each column."""
    found = _by_tangents(model, placement, point).sensors if _prefers_tangents(model, placement) else None
    return _by_adjoints(model, placement, point) if found is None else found


def _prefers_tangents(model: Model, placement: Placement) -> bool:
    columns = int(placement.graph.free.sum()) + len(model.system.unknowns)
    by_sensor = max(readings.count for readings in placement.readings) if only_sensors(model, placement) else np.inf
    return columns <= min(FEW_COLUMNS, by_sensor)


def _by_adjoints(model: Model, placement: Placement, point: Point) -> Array:
    system, parameters = model.system, model.system.parameters
    single, roots = replace(system.stiffness, experiments=1), system.weight.diagonal() ** 0.5
    states = point.state.reshape(system.stiffness.experiments, single.dof_count)
    components = [single.functionals(state) for state in states]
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
    return system.ranks.sum(np.concatenate(blocks)) * column_scales(system, placement, point)


def _by_tangents(model: Model, placement: Placement, point: Point) -> Information:
    system, parameters = model.system, model.system.parameters
    scales = column_scales(system, placement, point)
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
    return Information(matrix=gram, scatter=system.ranks.sum(scatter), sensors=sensors)


def _leading_rows(derivative: Derivative, scales: Array) -> Array:
    """Project a derivative that is too large to store on the range of a few random changes."""
    random, count = np.random.default_rng(0), max(min(SKETCH_ROWS, MOST_NUMBERS // len(scales)), 16)
    images = [derivative.forward(scales * random.normal(size=len(scales))) for _ in range(count)]
    directions = derivative.parameters.ranks.first(np.linalg.qr(np.transpose(images))[0])
    return np.array([derivative.backward(direction) for direction in directions.T])


def _by_basis(run: Run, placement: Placement, point: Point, probes: int) -> Information:
    model, settings, reduced = run.model, run.settings, run.reduced
    # A survey's states are its derivative, so a basis of them alone is exact.
    if not (isinstance(reduced, JointModel) and len(reduced) and placement.readings):
        reduced = JointModel(model.system, model.operator_groups, max(probes, 4), settings.basis_memory)
        for seed in range(min(probes, reduced.capacity) if placement.readings else 0):
            reduced.enrich(Snapshot(point.sigma, point.state, point.dual_for(model.noise_sample(seed), rough=True)))
        if not len(reduced):
            reduced.enrich(Snapshot(point.sigma, point.state, 0 * point.state))
    derivative = reduced.evaluate(point.sigma, point.factors).derivative()
    scales = column_scales(model.system, placement, point)
    rows = derivative.transposed().T if derivative.is_stored else _leading_rows(derivative, scales)
    return Information(rows=rows * scales, truncated=True)


def affords_sensor_rows(model: Model, placement: Placement, probes: int) -> bool:
    if not only_sensors(model, placement) or model.reading_count * model.system.parameters.count > MOST_NUMBERS:
        return False
    solves = max(readings.count for readings in placement.readings)
    return _prefers_tangents(model, placement) or solves <= probes * max(
        SOLVES_A_PROBE, min(NODES_A_PROBE / placement.node_count, 50)
    )


def information(run: Run, placement: Placement, point: Point) -> Information:
    model, probes = run.model, run.settings.sensitivity_probes
    if model.system.ports:
        return _by_basis(run, placement, point, probes)
    if _prefers_tangents(model, placement):
        return _by_tangents(model, placement, point)
    if affords_sensor_rows(model, placement, probes):
        rows = _by_adjoints(model, placement, point)
        return Information(rows=rows, sensors=rows)
    if probes and suits_lattice(placement):
        scales = column_scales(model.system, placement, point)
        return Information(matrix=lattice_gram(model, placement, point) * np.outer(scales, scales))
    return _by_basis(run, placement, point, probes)
