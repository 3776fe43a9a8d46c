"""Hard cases: other people's problems for reduced Newton, and how soon RBL gives up."""

import json
from pathlib import Path

import numpy as np

from .phantoms import square, without_noise_level
from .running import NEWTON, SHARED, Summary, outcome, print_table, solve

CASES, BENCHMARK = SHARED / "cases", SHARED / "public" / "aristoff_bangerth"


def _aristoff_bangerth(folder: Path) -> Path:
    path = folder / "aristoff-bangerth.toml"
    path.write_text(f"""
mesh = {{ cells = [32, 32], cell_type = "quadrilateral" }}
conductivity = {{ subdomains = [8, 8], start = 1.0 }}
[[experiment]]
source = 10.0
boundary = [{{ on = "all", value = 0.0 }}]
data = {{ file = {json.dumps(str(BENCHMARK / "measurements.csv"))}, kind = "sensors" }}
""")
    return path


def _row(name: str, found: Summary, truth: np.ndarray) -> dict[str, object]:
    """`truth` is a matrix of equal boxes that fill the domain, with a row for each y."""
    x, y, _, sigma = found["table"].T
    column, row = (
        (count * t / (t.min() + t.max())).astype(int) for t, count in zip((x, y), truth.T.shape, strict=True)
    )
    ratios = sigma / truth[row, column]
    errors = {"rms error in ln σ": np.mean(np.log(ratios) ** 2) ** 0.5, "largest error, %": 100 * abs(ratios - 1).max()}
    return {"case": name, **outcome(found), **errors}


def shared_cases(folder: Path) -> list[dict[str, object]]:
    theta = np.loadtxt(BENCHMARK / "theta_true.txt").reshape(8, 8)
    rows = [_row("Aristoff–Bangerth", solve(_aristoff_bangerth(folder)), theta)]
    for name, truth in (("high_contrast", [100, 10, 1, 0.01]), ("unknown_noise", [50, 15])):
        rows.append(_row(name, solve(without_noise_level(CASES / name / "problem.toml", folder)), np.array([truth])))
    blurred = solve(CASES / "blurred_noise" / "problem.toml", NEWTON)
    rows.append(_row('blurred_noise, with noise = "estimate"', blurred, np.array([[50, 15]])))
    return rows


def report(folder: Path) -> None:
    problems = {"the paper's, 1 % noise": square(folder), "0.1 % noise": square(folder, noise=0.001)}
    if CASES.is_dir():
        print_table("Reduced Newton with its defaults and no noise level.", shared_cases(folder))
        problems["high_contrast"] = CASES / "high_contrast" / "problem.toml"
    else:
        print("\nThe folder ../shared is absent, so its cases are left out.")
    runs = {name: solve(path, "solver.time_limit=60") for name, path in problems.items()}
    usual = next(iter(runs.values()))["seconds"]["solve"]
    rows = [
        {"problem": name, **outcome(found), "time ratio": found["seconds"]["solve"] / usual}
        for name, found in runs.items()
    ]
    print_table("Default RBL where it converges, and where it cannot.", rows)
