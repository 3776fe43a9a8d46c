"""Which method to choose: errors and times on three phantoms and on sparse sensors."""

from pathlib import Path

import rbl_fenicsx as rbl

from .phantoms import PHANTOMS, square
from .running import print_table, solve

PLATE = Path(__file__).parents[2] / "examples" / "plate.toml"
CHOICES = {
    "RBL (default)": [],
    "RBL, smooth": ["solver.penalty=smooth"],
    "Gauss–Newton": ["solver.method=gauss-newton"],
    "Gauss–Newton, tv, τ = 1.02": ["solver.method=gauss-newton", "solver.penalty=tv", "solver.tau=1.02"],
    "Landweber with momentum": ["solver.method=landweber"],
    "RBL, start 10 times too high": ["conductivity.start=30"],
    "RBL, start 10 times too low": ["conductivity.start=0.3"],
}


def report(folder: Path) -> None:
    problems = {name: rbl.load_problem(square(folder, name))[0] for name in PHANTOMS} | {
        "plate": rbl.load_problem(PLATE)[0]
    }
    rows: list[dict[str, object]] = []
    for name in ("the start", "the best that the subdomains allow"):
        errors = {
            key: p.error(p.start if name == "the start" else p.subdomains.mean(p.truth[0]))
            for key, p in problems.items()
        }
        rows.append({"method": name, **errors, "PDE solves": "", "seconds": ""})
    for name, settings in CHOICES.items():
        runs = {phantom: solve(square(folder, phantom), *settings) for phantom in PHANTOMS}
        row: dict[str, object] = {"method": name, **{phantom: found["error"] for phantom, found in runs.items()}}
        row["plate"] = "" if "start" in name else solve(PLATE, "solver.penalty=none", *settings)["error"]
        paper = runs["paper"]
        row["PDE solves"] = f"{paper['pde_solves'] - paper['setup_solves']} + {paper['setup_solves']}"
        rows.append({**row, "seconds": paper["seconds"]["solve"]})
    print_table("Errors; solves (iteration + set-up) and seconds are for the paper's phantom.", rows)
