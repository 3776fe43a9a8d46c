"""Memory on eight ranks, messages, whole commands on a cube, and the cost of crossing a network."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import io, mesh

import rbl_fenicsx as rbl

from ..phantoms import BALL, problem_file, without_noise_level
from ..running import MPIRUN, ROOT, print_table
from .hosts import two_hosts, why_not

MEASURED = Path(__file__).with_name("measured_run.py")


def whole_command(problem: Path, *settings: str, launcher: Sequence[str] = ()) -> dict[str, Any]:
    """Return the seconds of the whole process, with what `measured_run` prints if there is a launcher."""
    with tempfile.TemporaryDirectory() as out:
        words = ["solve", problem, "--out", out, "--no-plot", *(f"--set={each}" for each in settings)]
        program, began = [MEASURED] if launcher else ["-m", "rbl_fenicsx"], time.perf_counter()
        done = subprocess.run(
            [*launcher, sys.executable, *program, *words], capture_output=True, text=True, timeout=3600, cwd=ROOT
        )
        seconds = time.perf_counter() - began
    if done.returncode not in (0, 3):
        raise SystemExit(done.stderr)
    return json.loads(done.stdout or "{}") | {"seconds": seconds}


def _square(folder: Path, cells: int) -> Path:
    """Its mesh and its field are in one XDMF file."""
    path = folder / f"square-{cells}.toml"
    if not path.exists():
        square = mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
        heated = rbl.Experiment(source=1.0, boundary=[rbl.Value("all", 0.0)])
        (u,) = rbl.simulate(
            square, heated, conductivity=lambda x: 1 + (np.hypot(x[0] - 0.4, x[1] - 0.5) < 0.2), noise=0.01
        )
        with io.XDMFFile(square.comm, data := path.with_suffix(".xdmf"), "w") as file:
            file.write_mesh(square)
            file.write_function(u)
        path.write_text(
            f'mesh = {{ file = "{data.name}" }}\n[[experiment]]\nsource = 1.0\n'
            f'boundary = [{{ on = "all", value = 0.0 }}]\ndata = {{ file = "{data.name}", kind = "field" }}\n'
        )
    return path


def _cube(folder: Path, cells: int) -> Path:
    return without_noise_level(
        problem_file(folder / f"cube-{cells}.toml", BALL, [cells] * 3, [10] * 3, refine=0), folder
    )


def on_ranks(ranks: int) -> list[str]:
    return [MPIRUN, "-n", str(ranks)]


def memory(folder: Path) -> None:
    rows: list[dict[str, object]] = []
    for cells in (799, 1731):
        first, *others = whole_command(_square(folder, cells), "solver.max_outer_steps=4", launcher=on_ranks(8))[
            "growth"
        ]
        usual = float(np.mean(others))
        rows.append({"unknowns": (cells + 1) ** 2, "rank 0, MB": first, "others, MB": usual, "ratio": first / usual})
    print_table("Growth in memory on eight ranks, from reading to saving, with four outer steps.", rows)


def messages(folder: Path) -> None:
    rows = []
    for graph, boxes in (("whole", 10), ("spread", 20)):
        found = whole_command(_cube(folder, 40), f"conductivity.subdomains={[boxes] * 3}", launcher=on_ranks(2))
        rows.append({"graph": graph} | {key: found[key] for key in ("sums", "to all", "to neighbours")})
    print_table("Messages in a step, beside those of PETSc and DOLFINx.", rows)


def commands(folder: Path) -> None:
    cube = _cube(folder, 60)
    contenders = {
        "one rank": lambda: whole_command(cube),
        "two ranks": lambda: whole_command(cube, launcher=on_ranks(2)),
        "a tenth of the unknowns": lambda: whole_command(_cube(folder, 27)),
    }
    turns = [{name: run()["seconds"] for name, run in contenders.items()} for _ in range(3)]
    seconds = {name: float(np.median([turn[name] for turn in turns])) for name in contenders}
    seconds["ten times the unknowns"] = whole_command(_cube(folder, 130))["seconds"]
    rows: Any = [
        {"run": name, "seconds": own, "over one rank": own / seconds["one rank"]} for name, own in seconds.items()
    ]
    print_table("The whole command on a cube of 226,981 unknowns.", rows)


def network(folder: Path) -> None:
    if reason := why_not():
        print(f"\nThe network is left out: {reason}.")
        return
    rows: list[dict[str, object]] = []
    with tempfile.TemporaryDirectory() as scratch, two_hosts(Path(scratch), MPIRUN) as hosts:
        across = [*hosts.launcher, "-n", "2"]
        for name, problem in (("plate", ROOT / "examples" / "plate.toml"), ("cube", _cube(folder, 60))):
            whole_command(problem, launcher=across)  # fills the hosts' caches
            before = hosts.packets()
            one, two = (whole_command(problem, launcher=launcher)["seconds"] for launcher in (on_ranks(2), across))
            rows.append({"problem": name, "one host, s": one, "two, s": two, "packets": hosts.packets() - before})
    print_table("The whole command on two ranks.", rows)


def report(folder: Path) -> None:
    for part in (messages, commands, network, memory):
        part(folder)
