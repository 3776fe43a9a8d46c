"""Growth with the mesh, and with the number of parameters."""

from functools import partial
from pathlib import Path

from .phantoms import square
from .running import in_turns, print_table, solve


def report(folder: Path) -> None:
    contenders = {
        "150²": partial(solve, square(folder)),
        "150², a parameter a cell": partial(solve, square(folder), "conductivity.subdomains=cells"),
        "480²": partial(solve, square(folder, cells=480)),
        "990²": partial(solve, square(folder, cells=990)),
    }
    runs = in_turns(contenders)
    base = runs["150²"]
    rows: list[dict[str, object]] = [
        {
            "cells": name,
            "unknowns": found["dofs"],
            "parameters": found["parameters"],
            "outer steps": found["outer_steps"],
            "solve, s": found["seconds"]["solve"],
            "total, s": found["seconds"]["total"],
            "MB": found["megabytes"][0],
            **{f"{key} ratio": found["seconds"][key] / base["seconds"][key] for key in ("solve", "total")},
            "MB ratio": found["megabytes"][0] / base["megabytes"][0],
        }
        for name, found in runs.items()
    ]
    print_table("The paper's phantom with defaults, on one rank.", rows)
