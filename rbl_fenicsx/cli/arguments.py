"""The command line. Nothing heavy is imported here, so that --help is quick."""

import argparse
import math
from pathlib import Path
from typing import NoReturn

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _share(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give a number of at least 0, such as 0.01, not {text!r}")


def _whole(text: str) -> int:
    if not text.isdecimal() or len(text) > 18:
        raise argparse.ArgumentTypeError(f"give a whole number of at least 0, not {text!r}")
    return int(text)


def _times(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(":" if ":" in text else ",")]
        if ":" not in text:
            return numbers
        first, last, count = numbers
        if count % 1 == 0 and 2 <= count <= 1e6:
            return [first + (last - first) * i / (count - 1) for i in range(int(count))]
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give a list such as 1,2,5 or FIRST:LAST:COUNT such as 10:300:30, not {text!r}")


def _add_common(parser: argparse.ArgumentParser, after_command: bool) -> None:
    """Options that may stand before or after the command."""
    default = argparse.SUPPRESS if after_command else False
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="later_overrides" if after_command else "overrides",
        metavar="KEY=VALUE",
        help="override a key of the problem file, as in solver.tau=1.5 (repeatable)",
    )
    parser.add_argument("--no-plot", action="store_true", default=default, help="skip the pictures and the report")
    parser.add_argument("--quiet", action="store_true", default=default, help="print only warnings and errors")


def parse_arguments(words: list[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="rbl-fenicsx",
        description="Recover the conductivity in -div(conductivity grad u) = source from measurements of u.",
        epilog="Exit status: 0 done; 2 bad input; 3 stopped short, or check found a fault; 1 anything else.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"rbl-fenicsx {__version__}")
    _add_common(parser, after_command=False)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        _add_common(sub, after_command=True)
        return sub

    demo = command("demo", "make the paper's data and reconstruct from them")
    demo.add_argument("--partial", action="store_true", help="observe the lower half only")
    demo.add_argument("--paper", action="store_true", help="use the paper's settings")
    demo.add_argument("--out", type=Path, default=Path("rbl-demo"), metavar="DIR", help="default: rbl-demo")

    solve = command("solve", "reconstruct the conductivity")
    solve.add_argument(
        "problem",
        type=Path,
        metavar="PROBLEM.toml|READINGS",
        help="a problem file, an instrument's file, or a pattern of such files in quotes",
    )
    solve.add_argument("--out", type=Path, metavar="DIR", help="default: PROBLEM-result, in the current folder")
    solve.add_argument("--resume", action="store_true", help="continue from the checkpoint in DIR")

    simulate = command("simulate", "solve forward with conductivity.truth")
    simulate.add_argument("problem", type=Path, metavar="PROBLEM.toml")
    simulate.add_argument("--out", type=Path, required=True, metavar="FILE.csv")
    simulate.add_argument("--points", type=Path, metavar="FILE", help="where to read u; default: the mesh's nodes")
    simulate.add_argument("--times", type=_times, metavar="LIST", help="with initial: 1,2,5 or FIRST:LAST:COUNT")
    simulate.add_argument("--noise", type=_share, default=0.0, metavar="REL", help="add noise of this relative size")
    simulate.add_argument("--seed", type=_whole, default=0, metavar="N", help="of the noise; default: 0")
    simulate.add_argument("--refine", type=_whole, default=0, metavar="K", help="solve with every edge halved K times")

    check = command("check", "validate and describe a problem file, readings or a mesh")
    check.add_argument("file", type=Path, metavar="PROBLEM.toml|READINGS|MESH")
    check.add_argument("--json", action="store_true", help="print the description as JSON")

    init = command("init", "print a commented problem file")
    init.add_argument("mesh", type=Path, nargs="?", metavar="MESH|READINGS", help="fill it in for this file")

    plot = command("plot", "draw a result again")
    plot.add_argument("folder", type=Path, metavar="DIR")
    plot.add_argument("--show", action="store_true", help="open a PyVista window")
    plot.add_argument(
        "--view",
        choices=("conductivity", "state", "sensitivity", "uncertainty", "curves"),
        default="conductivity",
        help="what --show opens",
    )
    plot.add_argument("--animate", action="store_true", help="also write iteration.gif")
    plot.add_argument(
        "--limits", type=float, nargs=2, metavar=("LOW", "HIGH"), help="of the image's colours; in the field, in ohm m"
    )
    plot.add_argument("--cmap", metavar="NAME", help="the image's colour map, by Matplotlib's name")

    arguments, rest = parser.parse_known_args(words)
    if rest:
        is_expanded = arguments.command in ("solve", "check") and not any(word.startswith("-") for word in rest)
        hint = '. For a series, put a pattern of files in quotes, as in "frames/*.csv"' * is_expanded
        parser.error(f"unrecognized arguments: {' '.join(rest[:5])}{' …' * (len(rest) > 5)}{hint}")
    arguments.overrides += arguments.later_overrides
    return arguments
