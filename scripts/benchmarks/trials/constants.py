"""How much the error on the random problems depends on each constant of the reduced Newton method."""

from contextlib import ExitStack
from pathlib import Path
from unittest import mock

from rbl_fenicsx.methods import reduced_newton
from rbl_fenicsx.methods.newton import edges, iteration, modes, objective, penalty, review, step, trust, weight
from rbl_fenicsx.surveys import discrete

from ..running import print_table
from . import precise
from .errors import FIRST_SEED, attempt, mean_error
from .problems import KINDS

SEEDS = 2
MODULES = (weight, penalty, edges, review, objective, modes, step, trust, iteration, reduced_newton)
# For these it is the distance from 1 that is doubled and halved.
NEAR_ONE = ("MARGIN", "CAUTION", "DUAL_SHARE")
WITHOUT_EFFECT = ("WORTH_SAVING", "FULL_FROM")  # on an image


def _error() -> float:
    seeds = range(FIRST_SEED + 1, FIRST_SEED + 1 + SEEDS)
    runs = [attempt(kind, seed, sensitivity_probes=0) for kind in KINDS for seed in seeds]
    exact = [(FIRST_SEED + number, told) for number in range(3) for told in (True, False)]
    return mean_error(runs + [precise.attempt(precise.drawn(seed), 1e-3, seed, told) for seed, told in exact])


def _with(name: str, value: float) -> float:
    with ExitStack() as patches:
        for module in (*MODULES, discrete):
            if hasattr(module, name):
                patches.enter_context(mock.patch.object(module, name, value))
        return _error()


def report(folder: Path) -> None:
    constants = {name: value for module in MODULES for name, value in vars(module).items() if name.isupper()}
    constants["LEFT"] = discrete.LEFT
    usual, rows = _error(), []
    for name, value in constants.items():
        if name not in WITHOUT_EFFECT:
            base = int(name in NEAR_ONE)
            changed = (_with(name, type(value)(base + (value - base) * factor)) / usual for factor in (0.5, 2))
            rows.append({"constant": name, "value": value, **dict(zip(("halved", "doubled"), changed, strict=True))})
    print_table(f"The mean error over that with the constants as they are, {usual:.3f}.", rows)
