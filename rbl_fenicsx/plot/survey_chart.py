"""The report's chart of a survey's measured readings against the fitted ones."""

import io

import numpy as np
from matplotlib.figure import Figure

from rbl_fenicsx.io.results.stored import StoredResult

MOST_SURVEYS = 6


def survey_chart(result: StoredResult) -> dict[str, bytes]:
    """Return an SVG image under the name "readings", if the result has a survey."""
    table = result.survey
    if table is None or not np.isfinite(table["fitted"]).any():
        return {}
    count = min(int(table["survey"].max()), MOST_SURVEYS)
    canvas = Figure(figsize=(10, 3.8 * count), layout="constrained")
    for number, (against, by_row) in enumerate(canvas.subplots(count, 2, squeeze=False, width_ratios=[2, 3]), start=1):
        own = {name: column[table["survey"] == number] for name, column in table.items()}
        is_change = np.isfinite(own.get("measured_change", np.nan)).all()
        measured, fitted = (own[name + "_change" * bool(is_change)] for name in ("measured", "fitted"))
        what = "change from the reference" if is_change else "reading"
        dots = {"marker": ".", "linestyle": "", "markersize": 4, "rasterized": True}
        against.axline((measured[0], measured[0]), slope=1, color="black", linewidth=0.8)
        against.plot(measured, fitted, color="#1f5f8b", **dots)
        against.set(xlabel=f"measured {what}", ylabel=f"fitted {what}", title=f"survey {number}")
        by_row.plot(own["row"], measured, color="#b8c2cc", label=f"measured {what}", **dots)
        by_row.plot(own["row"], own["misfit"], color="#d95f02", label="fitted − measured", **dots)
        by_row.set(xlabel="data row")
        by_row.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
        for axes in (against, by_row):
            axes.spines[["top", "right"]].set_visible(False)
    content = io.BytesIO()
    canvas.savefig(content, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return {"readings": content.getvalue()}
