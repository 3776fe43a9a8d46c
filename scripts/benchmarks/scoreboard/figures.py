"""A figure, and how far it may fall behind its record before it counts as clearly worse."""

import json
from pathlib import Path
from typing import NamedTuple

RECORD = Path(__file__).with_name("recorded.json")


class Figure(NamedTuple):
    """It may fall behind by `relative` of its record, plus `absolute`."""

    value: float
    higher_is_better: bool
    relative: float = 0.0
    absolute: float = 0.0

    def verdict(self, recorded: float | None) -> str:
        if recorded is None:
            return "new"
        gain = (self.value - recorded) * (1 if self.higher_is_better else -1)
        slack = self.relative * abs(recorded) + self.absolute
        return "better" if gain > slack else "" if gain >= -slack else "WORSE"


Figures = dict[str, Figure]


# Other builds of PETSc and BLAS move a run's path by round-off, and its end by less than these margins.
def error(value: object, absolute: float = 0.002) -> Figure:
    return Figure(float(value), False, 0.1, absolute)


def count(value: object) -> Figure:
    return Figure(float(value), False, 0.15, 2)


def share(value: object, absolute: float = 0.05) -> Figure:
    return Figure(float(value), True, absolute=absolute)


def score(value: object) -> Figure:
    return Figure(float(value), True, 0.015)


def gain(value: object) -> Figure:
    """A ratio of two times in one run."""
    return Figure(float(value), True, 0.25)


def recorded() -> dict[str, dict[str, float]]:
    return json.loads(RECORD.read_text()) if RECORD.exists() else {}


def record(group: str, figures: Figures) -> None:
    """Figures that could not be run keep their record."""
    groups = recorded()
    groups[group] = groups.get(group, {}) | {name: float(f"{each.value:.4g}") for name, each in figures.items()}
    RECORD.write_text(json.dumps(groups, indent=1, ensure_ascii=False) + "\n")
