"""Growth with the mesh, and with the number of parameters."""

from functools import partial
from pathlib import Path

from .phantoms import square, without_noise_level
from .running import in_turns, iteration_solves, print_table, solve


def report(folder: Path) -> None:
    unaided = without_noise_level(square(folder), folder)
    contenders = {
        "RBL, 150²": partial(solve, square(folder)),
        "RBL, 150², a parameter a cell": partial(solve, square(folder), "conductivity.subdomains=cells"),
        "RBL, 480²": partial(solve, square(folder, cells=480)),
        "RBL, 990²": partial(solve, square(folder, cells=990)),
        "reduced Newton, 150²": partial(solve, unaided),
        "reduced Newton, 150², a parameter a cell": partial(solve, unaided, "conductivity.subdomains=cells"),
        "reduced Newton, 480²": partial(solve, without_noise_level(square(folder, cells=480), folder)),
    }
    runs = in_turns(contenders, rounds=1)
    base = runs["RBL, 150²"]
    rows: list[dict[str, object]] = [
        {
            "method, cells": name,
            "unknowns": found["dofs"],
            "parameters": found["parameters"],
            "error": found["error"],
            "PDE solves": iteration_solves(found),
            "solve, s": found["seconds"]["solve"],
            "total, s": found["seconds"]["total"],
            "MB": found["megabytes"][0],
            **{f"{key} ratio": found["seconds"][key] / base["seconds"][key] for key in ("solve", "total")},
            "MB ratio": found["megabytes"][0] / base["megabytes"][0],
        }
        for name, found in runs.items()
    ]
    print_table("The paper's phantom with defaults, on one rank.", rows)
