"""The command `demo`: the paper's problem, with data from a mesh four times finer."""

import argparse
import hashlib
import itertools
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from rbl_fenicsx.cache import cache_folder
from rbl_fenicsx.cli.console import Console
from rbl_fenicsx.cli.simulate import simulate_nodes, write_table
from rbl_fenicsx.cli.solve import solve, status, was_cut_short
from rbl_fenicsx.errors import InputError, OutputError
from rbl_fenicsx.io.files import prepare_folder, replace_file
from rbl_fenicsx.io.measurements.data_file import DATA_SUFFIXES
from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.methods.settings import NEWTON
from rbl_fenicsx.parallel import from_root, on_root
from rbl_fenicsx.version import __version__

NOISE = 0.01
_FOR_BOTH = ("petsc", "time_limit", "basis_memory", "sensitivity_probes")


def problem_text(partial: bool, paper: bool) -> str:
    region = ', region = "y <= 0.5"' if partial else ""
    preset = 'preset = "paper"' if paper else '# preset = "paper"'
    return f'''\
# The example of Garmatter, Haasdonk and Harrach, Inverse Problems 32 (2016) 035001.
# Change it, then run: rbl-fenicsx solve problem.toml
format = 1

[mesh]
cells = [150, 150]

[conductivity]
subdomains = [30, 30]
start = 3.0
truth = """3
  + 2*(5 <= 30*x <= 27 and 3 <= 30*y <= 27 and (30*x <= 9 or 30*y <= 7 or 30*y >= 23))
  - 2*((30*x - 18)**2 + (30*y - 15)**2 < 16)"""

[[experiment]]
source = -1.0
boundary = [{{ on = "all", value = 0.0 }}]
data = {{ file = "data.csv", kind = "field"{region} }}
noise = {{ relative = {NOISE} }}

[solver]
{preset}
'''


def _write_problem(path: Path, text: str) -> None:
    prepare_folder(path.parent)
    untouched = [problem_text(*choice).encode() for choice in itertools.product((False, True), repeat=2)]
    if path.read_bytes() not in untouched if path.exists() else path.with_name("data.csv").exists():
        raise InputError(
            f"{path.parent} holds a problem or data that the demo would overwrite. Choose another folder with --out."
        )
    replace_file(path, text.encode())


def _write_data(file: ProblemFile, path: Path, console: Console) -> None:
    """Simulate the data, or copy them from the cache: that takes several times longer than the rest."""
    forward = [file.keys.mesh, file.keys.conductivity.truth, [(e.source, e.boundary) for e in file.keys.experiment]]
    name = hashlib.sha256(repr([__version__, NOISE, forward]).encode()).hexdigest()[:32]
    # A file named in an override may change without its name changing.
    cacheable = file.keys.mesh.file is None and not str(file.keys.conductivity.truth).endswith(DATA_SUFFIXES)
    cached = cache_folder("demo") / f"{name}.csv"
    if from_root(file.comm, lambda: cacheable and cached.exists()):
        console.say("Taking the data, simulated on a mesh four times finer, from the cache.")
        on_root(file.comm, lambda: replace_file(path, cached.read_bytes()))
        return
    console.say("Simulating the data on a mesh four times finer.")
    points, values = simulate_nodes(file, NOISE, seed=0, refinements=2)
    on_root(file.comm, lambda: write_table(path, points, values))
    if file.comm.rank == 0 and cacheable:
        with suppress(OutputError):
            replace_file(cached, path.read_bytes(), shared=True)


def run(arguments: argparse.Namespace, console: Console) -> int:
    comm, folder = MPI.COMM_WORLD, arguments.out
    path, text = folder / "problem.toml", problem_text(arguments.partial, arguments.paper)
    file = ProblemFile(comm, path, arguments.overrides, text)  # bad overrides are found before anything is written
    on_root(comm, lambda: _write_problem(path, text))
    _write_data(file, folder / "data.csv", console)
    file, pictures = ProblemFile(comm, path, arguments.overrides), not arguments.no_plot
    problem = file.problem()
    first = solve(problem, file.keys.solver, folder, console, False, pictures)
    if was_cut_short(first) or file.settings.method == NEWTON:
        return status(first)
    console.say(f'\nThe same data, with method = "{NEWTON}":')
    shared = {key: value for key, value in file.keys.solver.items() if key in _FOR_BOTH}
    sharp = solve(problem, {**shared, "method": NEWTON}, folder / NEWTON, console, False, pictures)
    if pictures and comm.rank == 0 and not was_cut_short(sharp):
        from rbl_fenicsx.plot.comparison import save_comparison  # only this rank needs Matplotlib

        save_comparison([folder, folder / NEWTON], folder / "comparison.png")
        console.say(f"\nOpen {folder / 'comparison.png'} to see both beside the truth.")
    return status(sharp if was_cut_short(sharp) else first)
