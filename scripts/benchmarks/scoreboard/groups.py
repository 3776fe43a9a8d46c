"""The groups of figures, the slowest first."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..trials.in_time import IN_TIME
from ..trials.problems import KINDS
from . import electrodes, families, fields
from .figures import Figures

GROUPS: dict[str, Callable[[Path], Figures]] = {
    "precise": partial(families.precise_data, True),
    "precise, no level": partial(families.precise_data, False),
    "measured lines": electrodes.measured_lines,
    "series": electrodes.series,
    "measured tanks": electrodes.measured_tanks,
    "paper": fields.paper,
    "hard": fields.hard,
    "ball": fields.ball,
    "deep tank": electrodes.deep_tank,
    "grounds": electrodes.grounds,
    **{kind: partial(families.trials, kind) for kind in IN_TIME | KINDS},
    "forms": families.forms,
    "plate": fields.plate,
    "others": fields.others,
    "quick": families.quick,
}


def figures_of(group: str, data: Path) -> Figures:
    logging.getLogger("rbl_fenicsx").setLevel(logging.ERROR)
    folder = data / group.replace(", ", "-").replace(" ", "-")
    folder.mkdir(parents=True, exist_ok=True)
    return GROUPS[group](folder)
