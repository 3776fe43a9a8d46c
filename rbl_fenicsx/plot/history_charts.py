"""The report's charts of the iteration."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, StrMethodFormatter

from rbl_fenicsx.io.results.stored import StoredResult


def _axes(history: dict[str, Any], label: str) -> Any:
    axes = Figure(figsize=(6.4, 3.6)).subplots(gridspec_kw={"left": 0.14, "right": 0.97, "bottom": 0.14, "top": 0.96})
    if history["step"].max() > 1000:
        axes.set_xscale("symlog", linthresh=1)
    axes.set(xlabel="step", ylabel=label, yscale="log")
    # Plain labels spare loading Matplotlib's typesetter of formulas.
    axes.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=LogFormatter())
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _svg(axes: Any) -> bytes:
    axes.legend(frameon=False)
    content = io.BytesIO()
    axes.figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None})
    return content.getvalue()


def charts(result: StoredResult) -> dict[str, bytes]:
    """Return SVG images by name: "misfit" if there was an iterate, and "estimator" for RBL."""
    history, summary = result.history, result.summary
    if not len(history["step"]):
        return {}
    delta, settles = summary["delta"] or 1.0, summary["method"] == "reduced-newton"
    steps, misfits, full = history["step"], history["residual"] / delta, history["model"] == "full"
    axes = _axes(history, "misfit / δ" if summary["delta"] else "misfit")
    axes.plot(steps, np.maximum(misfits, 1e-3), color="#1f5f8b", label="misfit")
    if summary["method"] != "landweber":
        name = "full solve and enrichment" if summary["method"] == "rbl" else "Newton step"
        axes.plot(steps[full], np.maximum(misfits[full], 1e-3), "o", color="#d95f02", markersize=4, label=name)
    if summary["delta"]:
        level, name = (1.0, "noise level δ") if settles else (summary["tau"], "target τδ")
        axes.axhline(level, color="black", linestyle="--", linewidth=1, label=name)
    drawn = {"misfit": _svg(axes)}
    if not full.all():
        axes = _axes(history, "bound on the reduced error / δ")
        # The bound is missing at full solves, which breaks the line at each enrichment.
        axes.plot(
            steps,
            np.maximum(history["estimator"] / summary["delta"], 1e-9),
            ".-",
            color="#1f5f8b",
            label="estimator",
        )
        axes.axhline(summary["settings"]["trust"], color="black", linestyle="--", linewidth=1, label="trust limit")
        drawn["estimator"] = _svg(axes)
    return drawn
