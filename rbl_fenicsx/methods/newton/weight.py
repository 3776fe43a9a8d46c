"""The automatic weight α in ½‖r‖² + α R(x), and the noise that it rests on. docs/method.md explains the rule."""

from dataclasses import dataclass

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.newton.modes import Modes
from rbl_fenicsx.methods.newton.sensitivity import Sensitivity
from rbl_fenicsx.methods.protocol import Model

STRENGTH = 0.8  # the cost, in variances, of an edge of contrast e that is one resolution length long
FULL_FROM = 24  # subdomains; a few materials need no penalty, and it would bias their values
# A basis that grew from residuals absorbs more noise than its modes say, and shows only part of what the data feel.
CAUTION = 1.8
MARGIN = 1.2  # on the readings used up, on the misfit that a penalty may leave, and on a level that counts as steady
FALL = 0.3  # of the level in one step
DEEPEST = 0.01  # a level over the misfit; if so low a weight leaves that misfit, the weight is not the cause
WHITE = 0.6  # of the squared misfit; with less that is independent noise, it has a pattern
NEARLY_WHITE = 0.9  # the same, where a given level or a sharp image already makes a better fit likely
HELD_BACK = 3.0  # times the noise that the best linearised fit leaves; sound fits stay below 2
ON_A_LINE = 1 / 3  # in place of d − 1: an edge has no length there, and a change moves all readings beyond it
GROSS = 0.05  # of the data's variation; no error of a mesh or a sensor's place leaves such a misfit


def round_off(model: Model) -> float:
    """Return a misfit below which the data count as exact. Collective."""
    return 1e-7 * (model.system.data_norm(model.system.data) or model.delta)


def beyond_reach(model: Model) -> float:
    """Return the share of noise, by its norm, that is left when the subdomains have made of it what they can."""
    return max(1 - 2 * model.system.parameters.count / model.reading_count, 0.0) ** 0.5


def best_fit(modes: Modes, weight: float, rest: float, readings: int, margin: float) -> tuple[float, float]:
    """Return δ as the best linearised fit leaves it, by generalised cross-validation, and that fit's weight."""
    weights = weight * np.geomspace(1e-6, 1e3, 91)
    spare, squares = np.maximum(readings - margin * modes.freedom(weights), 1e-9), modes.misfit_squared(weights) + rest
    best = np.argmin(squares / spare**2)
    return float(squares[best] / max(spare[best], 1.0)) ** 0.5, float(weights[best])


@dataclass
class WeightState:
    """Attributes:
    level: The δ that α rests on.
    estimate: The δ that the best fit would leave, as far as is known.
    freedom, modes: The readings that the fit uses up, and the directions of the data that matter.
    resolution: The length ρ, in units of the domain's size.
    corner: During a search, the least misfit times R so far, with its level and estimate.
    is_held: The search is over, and level and estimate are those of its corner.
    """

    level: float = 0.0
    estimate: float = 0.0
    alpha: float = 0.0
    freedom: float = 0.0
    modes: int = 0
    resolution: float = 1.0
    corner: tuple[float, float, float] | None = None
    is_held: bool = False


class Weight:
    """α = STRENGTH s² / ρ^(d − 1), for the deviation s that goes with the level, and the resolution length ρ.

    All methods are collective.

    Attributes:
        least: The δ that the user gave, or else round-off.
        has_all_rows: The surrogate has a row for each independent reading, as it has for surveys.
        share: Of the penalty, which fades out for a few materials.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._ranks, self.state = run, run.ranks, run.state.part(WeightState)
        system, graph = run.model.system, run.stages.graph
        self.has_all_rows = sum(len(ports.experiments) for ports in system.ports) == system.stiffness.experiments
        self.caution = 1.0 if self.has_all_rows else CAUTION
        self.share = min(1.0, graph.total(graph.free[: graph.count]) / FULL_FROM) ** 4
        self.take_data()

    def begin(self) -> None:
        """Let the next misfit set the level, as at the start."""
        self.state.level = 0.0
        self.reopen()
        self.take_data()

    def reopen(self) -> None:
        """A misfit that did not yield on coarser subdomains may yield now. A search under way goes on."""
        corner = self.state.corner if self.is_searching and self.state.level else None
        self.state.corner, self.state.is_held = corner and (2 * corner[0], corner[1], corner[2]), False

    @property
    def is_searching(self) -> bool:
        return bool(self.state.corner) and not self.state.is_held

    def take_data(self) -> None:
        model = self._run.model
        self._variation = model.system.variation()
        self.least, self._ceiling, self._best_alpha = max(model.given_delta or 0, round_off(model)), np.inf, np.inf
        self._white_share, self._white_noise, self._too_high, self._has_risen = 1.0, 0.0, np.inf, False

    def take_residual(self, residual: Array, misfit: float) -> None:
        """Note how much of a full residual is independent noise."""
        if not self.has_all_rows:
            self._white_share, of_fields = self._run.stages.white_shares(residual)
            self._white_noise = of_fields**0.5 * misfit

    @property
    def noise(self) -> float:
        return max(self.state.estimate, self.least)

    def deviation(self, level: float | None = None) -> float:
        """Return s for a δ, by default the level."""
        return (level or self.state.level) * self._run.stages.variance**0.5

    def set_alpha(self, sensitivity: Sensitivity, misfit: float) -> None:
        state, dimension = self.state, self._run.stages.graph.dimension
        state.level = state.level or max(misfit, self.least)
        lengths = (
            sensitivity.resolution(self.deviation(d), dimension) for d in (state.level, max(state.level, self.noise))
        )
        length, state.resolution = map(self._run.stages.graph.sharing.agreed, lengths)
        strength = self._run.settings.weight * STRENGTH * self.caution**2 * self.share
        state.alpha = strength * self.deviation() ** 2 / length ** max(dimension - 1, ON_A_LINE)

    def estimate_noise(self, modes: Modes, misfit: float, rest: float, is_sharp: bool) -> None:
        """The sharp penalty's curvature leaves no room for a better fit, so under it the estimate can only fall."""
        state, run, readings = self.state, self._run, self._run.model.reading_count
        if state.is_held and MARGIN * misfit < state.estimate:  # so that misfit was not the model's own after all
            self.reopen()
        if state.is_held or (is_sharp and self._white_share > NEARLY_WHITE):
            return
        # A given level keeps the noise from being explained away, unless a white residual shows it to be far too low.
        is_refuted = self._white_share > 1 and beyond_reach(run.model) * self._white_noise > MARGIN * self.least
        is_given = run.model.given_delta and not is_refuted
        margin, alpha = MARGIN * (1.0 if is_given else self.caution), state.alpha / run.settings.weight
        found = best_fit(modes, alpha, rest, readings, margin)
        if self.has_all_rows:  # repeated and reciprocal readings agree far better with each other than with any model
            found = max(found, best_fit(modes, alpha, 0.0, modes.rows, margin))
        each, self._best_alpha = self._ranks.first(found)
        # The noise is at most what a fit has left, however much the linearised model doubts it later.
        self._ceiling = min(self._ceiling, misfit / max(1 - margin * state.freedom / readings, 1e-6) ** 0.5)
        self._ceiling = min(self._ceiling, state.estimate or np.inf) if is_sharp else self._ceiling
        # Where subdomains are about as many as a field's readings, a basis could explain all noise away.
        floor = 0.0 if is_given else self._white_noise
        state.estimate = max(min(each * readings**0.5, self._ceiling), floor, run.stages.model_error)

    def renew(self, sensitivity: Sensitivity, modes: Modes, may_fall: bool) -> None:
        """Bring the level down towards the noise if it `may_fall`, and count what the data determine there."""
        state = self.state
        if may_fall:
            state.level = min(state.level, max(self.noise, FALL * state.level))
        self.set_alpha(sensitivity, 0.0)
        # With too few modes the best fit would be a poor one, and the weight would feed on its own misfit.
        count = np.sum(modes.strengths > min(state.alpha, self._best_alpha))
        state.freedom, count = self._ranks.max(np.array([modes.freedom(state.alpha), count])).tolist()
        state.modes = int(count)

    def variance(self, misfit: float) -> float:
        """Return that of one reading, by which gains are judged: the noise's once the misfit is near it."""
        is_at_noise = misfit < 1.5 * self.noise and not (self.state.corner and self.noise > self.least)
        return self.deviation(max(self.noise * is_at_noise, self.state.level)) ** 2

    def is_in_vain(self, misfit: float) -> bool:
        """Return whether a gross misfit has outlasted the lowest weight, so that no image is worth finishing."""
        is_lowest = self.state.level <= MARGIN * DEEPEST * misfit
        return is_lowest and misfit > max(HELD_BACK * self.noise, GROSS * self._variation)

    def steer(self, misfit: float, roughness: float, may_search: bool, is_near: bool, has_followed: bool) -> bool:
        """Move the level once it has come down to the noise, and return whether it stays about as it is."""
        state, old = self.state, self.state.level
        if state.is_held or old > MARGIN * self.noise:
            return state.is_held
        # The user's factor is meant to have an effect, so it widens the margin.
        margin = MARGIN * max(self._run.settings.weight, 1.0) ** 0.25
        change = self._change(misfit, margin * self.noise)
        # A basis sees little beyond the present fit, so its estimate does not end a search that still pays.
        within_reach = max(MARGIN * self.least, 0.0 if state.corner else state.estimate / MARGIN)
        is_open = may_search and self.share == 1 and misfit > margin * within_reach
        if is_open and (state.corner or change > 1 / MARGIN) and self._search(misfit, roughness, is_near, has_followed):
            if self._has_risen and state.level < old:  # else it would rise to where the search began, and again
                self._too_high = min(self._too_high, old)
            return False
        if not is_near:
            return False
        lowest = FALL * self.noise if self.has_all_rows and self.noise > self.least else DEEPEST * misfit
        # A level that has proved too high is approached by bisection, or the lagging misfit would make it swing.
        state.level = min(max(old * change, min(old, lowest)), self.noise, (old * self._too_high) ** 0.5)
        state.corner, self._has_risen = None, self._has_risen or state.level > MARGIN * old
        return self._ranks.any(abs(np.log(state.level / old)) < np.log(MARGIN))

    def _change(self, misfit: float, allowed: float) -> float:
        """Return the factor on the level that would bring the misfit to a little below `allowed`."""
        if misfit >= allowed:
            self._too_high = min(self._too_high, self.state.level) if self._has_risen else np.inf
            return max((allowed / misfit) ** 2, FALL)
        # What the penalty adds to the squared misfit grows at most as α², or about the cube of the level.
        best = min(self.state.estimate, misfit / MARGIN**0.25) ** 2
        room = (allowed**2 / MARGIN - best) / (misfit**2 - best or np.inf)
        return float(min(max(room, 1) ** (1 / 3), 1 / FALL))

    def _search(self, misfit: float, roughness: float, is_near: bool, has_followed: bool) -> bool:
        """Try a lower level while the misfit has a pattern or falls faster than R grows. Return whether it does."""
        state, is_given = self.state, bool(self._run.model.given_delta)
        # A gross misfit is no corner, however plain the image is.
        product = np.inf if misfit > GROSS * self._variation else misfit * roughness
        is_paying = state.corner and MARGIN**0.5 * product < state.corner[0] and (is_given or self._white_share < 1)
        if not (is_paying or self._white_share < (NEARLY_WHITE if is_given else WHITE)):
            return False
        if not state.corner or product < state.corner[0]:
            state.corner = product, state.level, state.estimate
        is_spent = state.level <= MARGIN * DEEPEST * misfit or (product > state.corner[0] and not is_given)
        if has_followed and not is_spent:
            state.level = max(FALL * state.level, DEEPEST * misfit)
        elif has_followed and is_near:
            (_, state.level, state.estimate), state.is_held = state.corner, True
        return True
