"""The live display of a reconstruction."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from rbl_fenicsx.cli.console import Console
from rbl_fenicsx.methods.control.state import Progress


def _line(row: Progress) -> str:
    share = f" = {row.residual / row.target:6.3f} x target" if row.target else ""
    return (
        f"outer {row.outer_step:3d}  step {row.step:9,d}  misfit {row.residual:.4e}{share}  "
        f"{row.pde_solves} solves  {row.seconds:.1f} s"
    )


@contextmanager
def _bar(console: Console) -> Iterator[Callable[..., None] | None]:
    """Yield what sets a bar's `description` and its `completed` share, or None if there is no terminal to show it."""
    if console.quiet or not console.speaks or not sys.stderr.isatty():
        yield None
        return
    from rich import console as rich_console
    from rich import progress

    columns = (progress.BarColumn(bar_width=12), progress.TextColumn("{task.description}", markup=False))
    with progress.Progress(*columns, console=rich_console.Console(stderr=True), refresh_per_second=5) as bar:
        yield partial(bar.update, bar.add_task("starting", total=1.0))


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

    with _bar(console) as show:
        if show is None:
            yield log_lines
            return

        def move_bar(row: Progress) -> None:
            console.input_has_passed()
            rows[:] = rows or [row]
            if not row.target:  # nothing tells how far there is to go
                show(description=_line(row), completed=1 - 0.88**row.outer_step)
                return
            left, whole = (math.log(max(some.residual / some.target, 1.0)) for some in (row, rows[0]))
            show(description=_line(row), completed=max(1 - left / whole, 0.0) if whole else 1.0)

        yield move_bar


@contextmanager
def frame_display(console: Console, count: int) -> Iterator[tuple[Callable[[Progress], None], Callable[[Any], None]]]:
    """Yield callbacks for the first frame's steps and for each frame. A log gets a line each few seconds."""
    done, logged_at = 0, -math.inf
    with _bar(console) as show:

        def tell(text: str) -> None:
            nonlocal logged_at
            console.input_has_passed()
            if show is not None:
                show(description=text, completed=done / count)
            elif done == count or time.monotonic() > logged_at + 2:
                logged_at = time.monotonic()
                console.say(text)

        def on_frame(record: Any) -> None:
            nonlocal done
            done += 1
            fit = "skipped" if record["residual"] is None else f"misfit {record['residual']:.4e}"
            tell(f"frame {done:,} of {count:,}  {fit}  {record['pde_solves']} solves  {record['seconds']:.2f} s")

        yield (lambda row: tell(f"first frame of {count:,}  {_line(row)}")), on_frame
