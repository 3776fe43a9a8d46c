"""Figures of tanks, lines and series."""

from pathlib import Path

import numpy as np

from ..field import measured as lines
from ..field import peer, simulated
from ..field.grounds import GROUNDS
from ..field.ours import solved
from ..running import ROOT, solve
from ..series import line, rod, slow_fields
from ..surveys import measured, scores, tank
from .figures import Figures, count, error, gain, score, share

MISPLACED = ROOT / "tests" / "data" / "cases" / "misplaced_electrodes" / "line.ohm"
ROD_FRAMES = 40


def measured_tanks(folder: Path) -> Figures:
    if not measured.KTC.is_dir():
        return {}
    runs = [found for level in range(1, 8) for found in scores.all_scored(folder, level)]
    tables = {case: solve(measured.kit4_problem(folder, case))["table"] for case in measured.KIT4_OBJECTS}
    objects = [(case, *each) for case, found in measured.KIT4_OBJECTS.items() for each in found.values()]
    distances = [measured.kit4_object(tables[case], sign, place)[0] for case, sign, place in objects]
    return {
        "KTC2023: score": score(sum(found["score"] for found in runs)),
        "KTC2023: converged": share(np.mean([found["converged"] for found in runs]), 0.0),
        "KTC2023: median steps": count(np.median([found["outer_steps"] for found in runs])),
        "KIT4: farthest object, m": error(max(distances)),
    }


def deep_tank(folder: Path) -> Figures:
    found = solve(tank.problem_file(folder))
    figures = {"error": error(found["error"])}
    for sigma in tank.BALLS:
        contrast = measured.found_object(found["table"], 1.0, 1 if sigma > 1 else -1)[1]
        figures[f"ball of {sigma:g}: error in ln σ"] = error(abs(np.log(contrast / sigma)), 0.05)
    return figures


def measured_lines(folder: Path) -> Figures:
    """The median misfit, since a few bad readings rule the mean."""
    figures: Figures = {}
    for name, file in lines.FILES.items() if lines.FIELD.is_dir() else ():
        result = solved(lines.FIELD / file, folder / "line", *lines.settings_of(lines.FIELD / file))[0].result
        misfit = 100 * np.median(np.abs(result.survey["misfit"] / result.survey["measured"]))
        figures[f"{name}: misfit, %"] = error(misfit, 0.1)
        figures[f"{name}: converged"] = share(result.summary["converged"])
    return figures


def grounds(folder: Path) -> Figures:
    result = solved(MISPLACED, folder / "misplaced")[0].result
    resistivity = result.arrays["resistivity"]  # of 60 Ω m on 200
    figures = {
        "misplaced electrodes: factor beyond the truth": error(max(resistivity.max() / 200, 60 / resistivity.min())),
        "misplaced electrodes: converged": share(result.summary["converged"]),
    }
    for name in () if peer.is_missing() else GROUNDS:
        site = solved(peer.simulated(folder, name), folder / "ground")[0]
        figures[f"{name}: error"] = error(simulated.error_of(name, site.corners, site.result.arrays["resistivity"]))
    return figures


def series(folder: Path) -> Figures:
    circled = rod.Tank(folder, ROD_FRAMES)
    rod.one_by_one(circled, range(1))  # so that nobody pays for compiling forms
    alone, (seconds, errors, _) = rod.one_by_one(circled, range(ROD_FRAMES)), rod.as_series(circled, folder)
    figures = {
        "rod: error, one by one": error(np.mean(alone[1])),
        "rod: error as a series": error(np.mean(errors)),
        "rod: times faster as a series": gain(alone[0] / seconds),
    }
    for row in slow_fields.rows(folder):
        name = f"drifting ball, {row['mesh']}, {row['subdomains']}"
        figures |= {f"{name}: error": error(row["last error"]), f"{name}: solves": count(row["later solves"])}
    for row in (line.doubling(name, folder) for name in line.CASES):
        away = max(row["most 3 m away"] - 1, 1 - row["least 3 m away"])
        figures[f"plume, {row['body']}: error in it"] = error(abs(row["mean ratio in it"] / 2 - 1), 0.02)
        figures[f"plume, {row['body']}: change away from it"] = error(away, 0.01)
    return figures
