"""Growth with the size of a camera's image."""

from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from .running import in_turns, print_table, solve

SIZES = ((640, 480), (2024, 1518))
PROBLEM = """
[mesh]
cells = [80, 60]
size = [0.1, 0.075]

[conductivity]
subdomains = [2, 1]
start = 30.0

[[experiment]]
boundary = [{{ on = "left", flux = 2e4 }}, {{ on = "right", value = 20.0 }}]
data = {{ file = "{name}", kind = "field", extent = [0, 0.1, 0, 0.075] }}
noise = {{ std = 0.05 }}
"""


def _photographed_bar(folder: Path, width: int, height: int, suffix: str) -> Path:
    """Write a bar with σ = 50 and 15 in its halves, and return its problem file."""
    x = 0.1 * (np.arange(width) + 0.5) / width
    exact = 20 + 2e4 * (np.minimum(0.1 - x, 0.05) / 15 + np.maximum(0.05 - x, 0) / 50)
    pixels = exact + np.random.default_rng(0).normal(0, 0.05, (height, width))
    image = folder / f"bar_{width}.{suffix}"
    if suffix == "csv":
        np.savetxt(image, pixels, fmt="%.3f", delimiter=",")
    else:
        Image.fromarray(pixels.astype(np.float32)).save(image)
    problem = image.with_name(f"{image.name}.toml")
    problem.write_text(PROBLEM.format(name=image.name))
    return problem


def report(folder: Path) -> None:
    rows: list[dict[str, object]] = []
    for suffix in ("csv", "tif"):
        runs = in_turns({f"{w} × {h}": partial(solve, _photographed_bar(folder, w, h, suffix)) for w, h in SIZES}, 1)
        usual = next(iter(runs.values()))
        for pixels, found in runs.items():
            seconds, megabytes = found["seconds"]["total"], found["megabytes"][0]
            growth = {"time ratio": seconds / usual["seconds"]["total"], "MB ratio": megabytes / usual["megabytes"][0]}
            rows.append({"file": suffix, "pixels": pixels, "total, s": seconds, "MB": megabytes, **growth})
    print_table("A camera's image of a bar on 80 × 60 squares, and one with ten times the pixels.", rows)
