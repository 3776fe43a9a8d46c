"""The chart of readings in time, with their fitted curves."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.results.stored import StoredResult

MOST_EXPERIMENTS, MOST_SENSORS = 6, 10
DECADES = 30.0  # the last time over the first, from which the axis is logarithmic, unless they are evenly spaced


def _draw_experiment(curves: Any, misfits: Any, table: dict[str, Array]) -> tuple[int, int]:
    """Return how many sensors are shown, and of how many. They range from the calmest to the liveliest."""
    places = np.column_stack([table[axis] for axis in "xyz" if axis in table])
    labelled = np.column_stack([np.unique(table["sensor"], return_inverse=True)[1], places])
    _, first, sensor = np.unique(labelled, axis=0, return_index=True, return_inverse=True)
    by_range = sorted(range(len(first)), key=lambda i: -np.ptp(table["state"][sensor.ravel() == i]))
    shown = [by_range[i] for i in np.unique(np.linspace(0, len(first) - 1, MOST_SENSORS).round().astype(int))]
    for i in shown:
        time, data, state, misfit = (table[key][sensor.ravel() == i] for key in ("time", "data", "state", "misfit"))
        name = str(table["sensor"][first[i]])[:24].replace("$", r"\$")
        label = f" {name} at ({', '.join(f'{value:.3g}' for value in places[first[i]])})"
        dots = {"marker": ".", "linestyle": "", "markersize": 5 if len(time) < 200 else 2, "rasterized": True}
        (marks,) = curves.plot(time, data, label=label, **dots)
        curves.plot(time, state, color="black", linewidth=0.7, zorder=3)
        misfits.plot(time, misfit, color=marks.get_color(), **dots)
    times = np.unique(table["time"])
    if 0 < DECADES * times[0] < times[-1] and np.median(times) < times[-1] / 4:
        curves.set_xscale("log")
        misfits.set_xscale("log")
    return len(shown), len(first)


def curves_canvas(result: StoredResult) -> Figure:
    if (table := result.curves) is None:
        raise InputError('this result has no view "curves", since it has no readings in time. Try "state".')
    count = min(result.summary["experiments"], MOST_EXPERIMENTS)
    canvas = Figure(figsize=(11, 3.4 * count), layout="constrained")
    for number, (curves, misfits) in enumerate(canvas.subplots(count, 2, squeeze=False), start=1):
        own = {name: column[table["experiment"] == number] for name, column in table.items()}
        shown, total = _draw_experiment(curves, misfits, own)
        curves.set(xlabel="time", ylabel="u", title=f"experiment {number}" + f": {shown} of {total}" * (shown < total))
        misfits.set(xlabel="time", ylabel="fitted − measured")
        misfits.axhline(0, color="black", linewidth=0.7)
        misfits.legend(*curves.get_legend_handles_labels(), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        for axes in (curves, misfits):
            axes.spines[["top", "right"]].set_visible(False)
    return canvas


def curves_chart(result: StoredResult) -> dict[str, bytes]:
    """Return an SVG image under the name "curves", if the result has readings in time."""
    if result.curves is None:
        return {}
    content = io.BytesIO()
    curves_canvas(result).savefig(content, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return {"curves": content.getvalue()}
