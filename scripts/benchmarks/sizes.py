"""Growth with the mesh, and with the number of parameters."""

from pathlib import Path

from .phantoms import square
from .running import print_table, solve


def report(folder: Path) -> None:
    runs = {
        "150²": solve(square(folder), repeats=3),
        "150², a parameter a cell": solve(square(folder), "conductivity.subdomains=cells", repeats=3),
        "480²": solve(square(folder, cells=480)),
        "990²": solve(square(folder, cells=990)),
    }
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
