"""Finding data in kelvin that go with boundary values in degrees Celsius, or the reverse."""

import itertools
from contextlib import suppress

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.model.discretisation import Discretisation
from rbl_fenicsx.model.full import FullModel

KELVIN = 273.15
NEAR = 10.0
MARGIN = KELVIN / 4


class KelvinTest:
    """Readings where u is prescribed settle the matter. Failing those, the model is fitted to the
    data with one factor on the start, since a part can really be 273 hotter than its boundary.
    All methods are collective.
    """

    def __init__(self, discretisation: Discretisation, start: Array) -> None:
        self._discretisation, self._start = discretisation, start
        self._ranks = discretisation.domain.ranks
        self._predictions: list[list[Array]] | None = None

    def shift(self, number: int) -> float:
        """Return ±273.15 if the data of an experiment seem to be that far above the model, and else 0."""
        equation, seen = self._discretisation.equations[number], self._discretisation.observations[number]
        if equation.floating:
            return 0.0
        ranks, read = self._ranks, seen.spread > 0
        pinned = read & (abs(seen.matrix) @ equation.free < 1e-9) & (seen.matrix @ np.ones(len(equation.free)) > 0.5)
        if ranks.any(pinned.any()):
            gaps = (seen.data - seen.matrix @ equation.prescribed - equation.offset)[pinned]
            weights = seen.weight.diagonal()[pinned]
            shares = {shift: weights @ (np.abs(gaps - shift) < 2 * NEAR) for shift in (KELVIN, -KELVIN)}
            whole = ranks.sum(float(weights.sum()))
            return next((shift for shift, share in shares.items() if ranks.sum(float(share)) > whole / 2), 0.0)
        least, most = ranks.smallest(seen.data[read]), ranks.largest(seen.data[read])
        low, high = equation.surroundings
        # Only a source takes u above its surroundings, and only a sink below them.
        heated, cooled = (equation.flow + sign * equation.inflow / 2 > 1e-9 * equation.flow for sign in (1, -1))
        for shift, beyond, in_kelvin in ((KELVIN, most - high, least), (-KELVIN, low - least, low)):
            possible = (cooled or least - shift > low - MARGIN) and (heated or most - shift < high + MARGIN)
            if beyond > MARGIN and in_kelvin > 0 and possible and self._fits_only_with(number, shift, most - least):
                return shift
        return 0.0

    def _predicted(self) -> list[list[Array]]:
        """Return each experiment's readings for a range of factors on the start."""
        if self._predictions is None:
            discretisation, system = self._discretisation, self._discretisation.system
            self._predictions, free = [], system.parameters.free
            # Without a transfer or a fixed part, u is linear in the reciprocal of the factor.
            curved = self._ranks.any(system.transfer.nnz or not free.all())
            with suppress(LinearSolveError), FullModel(discretisation) as model:
                for factor in np.geomspace(1e3, 1e-3, 13 if curved else 2):
                    states = discretisation.physical(model.evaluate(np.where(free, factor, 1) * self._start).state)
                    pairs = zip(discretisation.observations, states, strict=False)
                    self._predictions.append([seen.matrix @ state for seen, state in pairs])
        return self._predictions

    def _fits_only_with(self, number: int, shift: float, span: float) -> bool:
        seen, measure = self._discretisation.observations[number], self._discretisation.measures[number]
        curve, ones = [readings[number] for readings in self._predicted()], np.ones(len(seen.data))

        def dot(first: Array, second: Array) -> float:
            return self._ranks.sum(float(first @ (seen.weight @ second))) / measure

        def fit(given: float | None) -> tuple[float, float]:
            """Return the least misfit along the curve with a given shift or the best one, and that shift."""
            found = [(np.inf, 0.0)]
            for first, second in itertools.pairwise(curve):
                gap, step = seen.data - first - (given or 0.0), second - first
                free_step = step - dot(step, ones) * (given is None)
                gap = gap - step * np.clip(dot(gap, free_step) / (dot(free_step, free_step) or 1.0), 0, 1)
                level = dot(gap, ones) if given is None else 0.0
                found.append((abs(dot(gap - level, gap - level)) ** 0.5, given or level))
            return min(found)

        unshifted, noise = fit(0.0)[0], (seen.delta or 0.0) / measure**0.5
        is_near = abs(fit(None)[1] - shift) < min(NEAR + span / 2, KELVIN / 2)
        return is_near and unshifted > 2 * max(fit(shift)[0], noise)
