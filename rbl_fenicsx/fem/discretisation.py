"""Stacking the experiments into one affine system."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.affine.terms import UnknownTerm, joined_by_name
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.experiment import Experiment, Field, Noise, Sensors
from rbl_fenicsx.fem.forms.coefficients import Anisotropy, Coefficient, cell_anisotropy
from rbl_fenicsx.fem.forms.components import broken_stiffness
from rbl_fenicsx.fem.forms.equation import Equation, assemble_equation
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.fem.observations.field import observe_field
from rbl_fenicsx.fem.observations.observation import Observation, working_levels
from rbl_fenicsx.fem.observations.sensors import observe_sensors


def _observe(space: Space, equation: Equation, experiment: Experiment) -> Observation:
    """Collective. An experiment without data has no rows."""
    data, noise = experiment.data, experiment.noise
    if not (noise is None or isinstance(noise, Noise) or (isinstance(noise, str) and noise == "estimate")):
        raise InputError(f'noise = {noise!r} is not a noise level. Give a Noise, or "estimate".')
    if isinstance(data, Field):
        return observe_field(space, equation, data, noise)
    if isinstance(data, Sensors):
        return observe_sensors(space, data, noise)
    if data is not None:
        raise InputError(f"data of type {type(data).__name__} are not understood. Wrap them in Field or Sensors.")
    empty = np.zeros(0)
    rows = (sparse.csr_matrix((0, space.length)), sparse.csr_matrix((0, 0)), empty, empty.astype(int), empty)
    return Observation(*rows, count=0, delta=1.0, per_deviation=1.0, variance=empty)


def _stack(blocks: list[sparse.csr_matrix]) -> sparse.csr_matrix:
    return blocks[0] if len(blocks) == 1 else sparse.block_diag(blocks, format="csr")


class Discretisation:
    """All experiments as one system. Creating it is collective.

    The state holds scale_e · (u_e − offset_e) for each experiment e. The scales give every reading
    the same say whatever its noise, keep δ² = Σ δ_e², and make each experiment's norm a mean
    square, so that one stability constant suits fields and sensors in any units.

    Attributes:
        deltas: Each experiment's noise level. Unless `noise_is_known`, some only stand in for one.
        measures: The squared norm of the constant 1 in each experiment's own data norm.
        anisotropy: The factors on σ as [axis, cell], if there are any.
    """

    def __init__(
        self,
        space: Space,
        subdomains: Subdomains,
        experiments: Sequence[Experiment],
        profile: Coefficient | None = None,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        if not experiments:
            raise InputError("there is no experiment. Give at least one.")
        self.space, self.subdomains, self.domain = space, subdomains, space.domain
        self.equations, self.observations = [], []
        for number, experiment in enumerate(experiments, start=1):
            with at(f"experiment[{number}]"):
                self.equations.append(assemble_equation(space, experiment, f"experiment[{number}]"))
                self.observations.append(_observe(space, self.equations[-1], experiment))
                if self.equations[-1].floating and self.observations[-1].count == 1:
                    raise InputError("no boundary fixes u, so only differences of readings count. Give at least two.")
        with at("conductivity.anisotropy"):
            self.anisotropy = None if anisotropy is None else cell_anisotropy(self.domain, anisotropy)
        with at("conductivity"):
            stiffness = broken_stiffness(space, subdomains, len(experiments), profile, self.anisotropy)
        self.noise_is_known = all(seen.delta is not None for seen in self.observations)
        self.deltas = deltas = working_levels(self.observations, self.domain.ranks)
        counts = np.array([seen.count for seen in self.observations])
        self.delta, self.reading_count = float(np.linalg.norm(deltas)), int(counts.sum())
        self.measures = self.domain.ranks.sum(np.array([float(seen.weight.sum()) for seen in self.observations]))
        shares = counts / max(self.reading_count, 1)
        self.scales = np.where(counts > 0, np.sqrt(shares * self.measures) * self.delta / deltas, 1.0)
        self.offsets = np.array([equation.offset for equation in self.equations])
        scaled = list(zip(self.scales, self.equations, self.observations, strict=True))
        weights = zip(self.observations, self.measures, strict=True)
        self._floating = np.array([equation.floating for equation in self.equations])
        self._fitted = np.flatnonzero(self._floating & (counts > 0))
        starts = np.cumsum([0, *(len(seen.data) for seen in self.observations)])
        self.system = AffineSystem(
            parameters=subdomains.parameters,
            stiffness=stiffness,
            transfer=_stack([equation.transfer for equation in self.equations]),
            load=np.concatenate([scale * equation.load for scale, equation, _ in scaled]),
            prescribed=np.concatenate([scale * equation.prescribed for scale, equation, _ in scaled]),
            free=np.concatenate([equation.free for equation in self.equations]),
            owned=np.tile(space.owned, len(experiments)),
            observation=_stack([seen.matrix for seen in self.observations]),
            weight=_stack([_times(seen.weight, 1 / (measure or 1)) for seen, measure in weights]),
            data=np.concatenate([scale * (seen.data - equation.offset) for scale, equation, seen in scaled]),
            floating=tuple(slice(starts[i], starts[i + 1]) for i in self._fitted),
            unknowns=joined_by_name(
                self._stacked(number, term)
                for number, equation in enumerate(self.equations)
                for term in equation.unknowns
            ),
        )

    def _stacked(self, experiment: int, term: UnknownTerm) -> UnknownTerm:
        place = np.eye(len(self.equations))[experiment]
        matrix = sparse.kron(sparse.diags(place), term.matrix, format="csr")
        return term._replace(matrix=matrix, load=np.kron(place * self.scales, term.load))

    def split(self, state: Array) -> Array:
        """View a state or functional as a row for each experiment."""
        return state.reshape(len(self.equations), self.space.length)

    def physical(self, state: Array) -> Array:
        """Return u in the user's units, a row for each experiment. Collective.

        A floating u gets the constant that fits its data best or, without data, the mean zero.
        """
        rows, system = self.split(state), self.system
        if self._floating.any():
            volumes = self.space.volumes
            levels = -system.ranks.sum(rows @ volumes) / system.ranks.sum(float(volumes.sum())) * self._floating
            levels[self._fitted] = system.levels(system.data - system.observation @ state)
            rows = rows + levels[:, None]
        return rows / self.scales[:, None] + self.offsets[:, None]

    def state(self, physical: Array) -> Array:
        """Undo `physical`. Collective."""
        rows = (physical - self.offsets[:, None]) * self.scales[:, None]
        for i in np.flatnonzero(self._floating):
            rows[i] -= self.domain.ranks.largest(rows[i, ~self.equations[i].free])
        return rows.ravel()


def _times(matrix: sparse.csr_matrix, factor: float) -> sparse.csr_matrix:
    """Scale a matrix and share its index arrays."""
    return sparse.csr_matrix((factor * matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
