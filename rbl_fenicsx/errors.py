"""The exceptions that cross layers."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. It is raised on all ranks, and its message names the place and the remedy.

    Example:
        >>> rbl.Problem(square, rbl.Experiment(**heating))
        Traceback (most recent call last):
        rbl_fenicsx.errors.InputError: experiment[1] has no data. Give a field or sensors.
    """


class OutputError(OSError):
    """A result or checkpoint could not be written. It is raised on all ranks, and earlier files are intact.

    Example:
        >>> result.save("halves/summary.json/again")
        Traceback (most recent call last):
        rbl_fenicsx.errors.OutputError: ...
    """


class LinearSolveError(RuntimeError):
    """A linear system of `simulate` was not solved. It is raised on all ranks.

    Example:
        >>> too_weak = {"ksp_type": "richardson", "pc_type": "none", "ksp_max_it": 1}
        >>> rbl.simulate(square, rbl.Experiment(**heating), conductivity=1.0, petsc=too_weak)
        Traceback (most recent call last):
        rbl_fenicsx.errors.LinearSolveError: ...
    """


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' for the nearest known word, or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f' Did you mean "{by_lower_case[near[0]]}"?' if near else ""
