"""The benchmark's conductivities, and problem files with simulated data for them."""

import json
import re
from pathlib import Path

from .running import run

PHANTOMS = {
    "paper": "3 + 2*(5 <= 30*x <= 27 and 3 <= 30*y <= 27 and (30*x <= 9 or 30*y <= 7 or 30*y >= 23))"
    " - 2*((30*x - 18)**2 + (30*y - 15)**2 < 16)",
    "discs": "3 + 3*(hypot(x - 0.3, y - 0.3) < 0.15) - 1.5*(hypot(x - 0.7, y - 0.35) < 0.12)"
    " + 1.5*(hypot(x - 0.55, y - 0.75) < 0.14)",
    "bar and hill": "3 + 3*exp(-((x - 0.3)**2 + (y - 0.7)**2)/0.02) - 1.5*(0.2 < x < 0.8 and 0.2 < y < 0.3)",
}
PHANTOMS["off the grid"] = PHANTOMS["paper"].replace("30*x", "(30*x - 0.37)").replace("30*y", "(30*y - 0.41)")
BALL = "3 + 2*(hypot(x - 0.4, y - 0.4, z - 0.6) < 0.2)"


def problem_file(
    path: Path, truth: str, cells: list[int], subdomains: list[int], noise: float = 0.01, refine: int = 2, seed: int = 0
) -> Path:
    """Write the paper's set-up for a conductivity, with data from a mesh refined `refine` times."""
    if not path.exists():
        data = path.with_suffix(".csv")
        path.write_text(f"""
[mesh]
cells = {cells}
[conductivity]
subdomains = {subdomains}
start = 3.0
truth = {json.dumps(truth)}
[[experiment]]
source = -1.0
boundary = [{{ on = "all", value = 0.0 }}]
data = {{ file = {json.dumps(data.name)}, kind = "field" }}
noise = {{ relative = {noise or 1} }}
""")
        run("simulate", path, "--out", data, "--noise", noise, "--refine", refine, "--seed", seed)
    return path


def square(folder: Path, name: str = "paper", cells: int = 150, noise: float = 0.01) -> Path:
    refine = 2 if cells <= 150 else 1 if cells <= 500 else 0
    return problem_file(folder / f"{name}-{cells}-{noise}.toml", PHANTOMS[name], [cells] * 2, [30, 30], noise, refine)


def without_noise_level(path: Path, folder: Path) -> Path:
    """Write a copy of a problem file that does not say how large the noise is."""
    text = re.sub(r"(?m)^noise = .*\n", "", path.read_text())
    copy = folder / f"{path.stem}-no-level.toml"
    copy.write_text(re.sub(r'file = "(.*?)"', lambda m: f"file = {json.dumps(str(path.parent / m[1]))}", text))
    return copy
