"""A camera's film of 320 × 240 pixels, with a hundred frames and with a thousand."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import rbl_fenicsx as rbl

from ..running import iteration_solves, print_table, solve

PROBLEM = """
mesh = {{ cells = [80, 60], size = [0.08, 0.06] }}
conductivity = {{ truth = "40 - 32 * ((x - 0.05)**2 + (y - 0.03)**2 < 0.008**2)" }}
capacity = {{ value = 3.6e6 }}

[[experiment]]
initial = 293.0
boundary = [{{ on = "left", flux = 2e4 }}]
data = {{ file = "film.npy", kind = "field", extent = [0, 0.08, 0, 0.06], times = {{ first = {0}, interval = {0} }} }}
"""


def _film(folder: Path, count: int, noise: float) -> Path:
    plate = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [0.08, 0.06]], [320, 240], mesh.CellType.quadrilateral)
    heated, times = (
        rbl.Experiment(initial=293.0, boundary=[rbl.Flux("left", 2e4)]),
        np.arange(1, count + 1) * 400 / count,
    )

    def truth(x: np.ndarray) -> np.ndarray:
        return 40 - 32.0 * (np.hypot(x[0] - 0.05, x[1] - 0.03) < 0.008)

    (frames,) = rbl.simulate(plate, heated, conductivity=truth, capacity=3.6e6, times=times)
    order = np.lexsort(np.round(frames[0].function_space.tabulate_dof_coordinates()[:, :2] * [1, -1], 9).T)
    film, random = (
        np.lib.format.open_memmap(folder / "film.npy", "w+", np.float32, (count, 240, 320)),
        np.random.default_rng(0),
    )
    for pixels, u in zip(film, frames, strict=True):
        nodes = u.x.array[order].reshape(241, 321)
        pixels[:] = random.normal((nodes[1:, 1:] + nodes[1:, :-1] + nodes[:-1, 1:] + nodes[:-1, :-1]) / 4, noise)
    film.flush()
    (folder / "film.toml").write_text(PROBLEM.format(400 / count))
    return folder / "film.toml"


def report(folder: Path) -> None:
    rows: list[dict[str, object]] = []
    for count, noise in ((100, 0.1), (1000, 0.1 * 10**0.5), (1000, 0.1)):
        found = solve(_film(folder, count, noise))
        seconds = {key: found["seconds"][key] for key in ("setup", "solve")}
        rows.append(
            {
                "frames": count,
                "noise": noise,
                "error": found["error"],
                "PDE solves": iteration_solves(found),
                **seconds,
                "MB": found["megabytes"][0],
            }
        )
    print_table("The second has as much to tell as the first, and the third ten times as much.", rows)
