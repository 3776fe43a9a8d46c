"""The live display of a reconstruction."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rbl_fenicsx.cli.console import Console
from rbl_fenicsx.methods.control.state import Progress


def _line(row: Progress) -> str:
    share = f" = {row.residual / row.target:6.3f} x target" if row.target else ""
    return (
        f"outer {row.outer_step:3d}  step {row.step:9,d}  misfit {row.residual:.4e}{share}  "
        f"{row.pde_solves} solves  {row.seconds:.1f} s"
    )


@contextmanager
def progress_display(console: Console) -> Iterator[Callable[[Progress], None]]:
    """Yield a callback: a bar on a terminal, and in a log a line for each outer step or each few seconds."""
    rows: list[Progress] = []

    def log_lines(row: Progress) -> None:
        console.input_has_passed()
        new_outer_step = not rows or (row.model == "full" and row.outer_step > rows[-1].outer_step)
        if new_outer_step or row.seconds > rows[-1].seconds + 5:
            rows.append(row)
            console.say(_line(row))

    if console.quiet or not console.speaks or not sys.stderr.isatty():
        yield log_lines
        return
    from rich import console as rich_console
    from rich import progress

    columns = (progress.BarColumn(bar_width=12), progress.TextColumn("{task.description}", markup=False))
    with progress.Progress(*columns, console=rich_console.Console(stderr=True), refresh_per_second=5) as bar:
        task = bar.add_task("starting", total=1.0)

        def move_bar(row: Progress) -> None:
            console.input_has_passed()
            rows[:] = rows or [row]
            if not row.target:  # nothing tells how far there is to go
                bar.update(task, description=_line(row), completed=1 - 0.88**row.outer_step)
                return
            left, whole = (math.log(max(some.residual / some.target, 1.0)) for some in (row, rows[0]))
            bar.update(task, description=_line(row), completed=max(1 - left / whole, 0.0) if whole else 1.0)

        yield move_bar
