"""Figures 1 to 3 of the paper, from our own runs."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .paper_experiments import Setting


def reconstructions(settings: dict[str, Setting], path: Path) -> None:
    figure = Figure(figsize=(12, 7.6), layout="constrained")
    grid, problem = figure.subplots(2, 3, sharex=True, sharey=True), settings["full"].problem
    domain = problem.subdomains.domain
    images = {(0, 0): ("start", np.full(domain.cell_count, 3.0)), (1, 0): ("truth", problem.truth[0])}
    for column, (name, setting) in enumerate(settings.items(), start=1):
        images[0, column] = f"RBL, {name}", setting.paper.conductivity.x.array
        images[1, column] = f"Landweber at ω = 0.1/‖F′‖², {name}", setting.landweber.conductivity.x.array
    for place, (title, values) in images.items():
        image = grid[place].tripcolor(*domain.nodes.T, domain.cell_nodes, facecolors=values, vmin=1, vmax=5)
        grid[place].set(title=title, aspect="equal", xlim=(0, 1), ylim=(0, 1))
    for axes in grid[:, 2]:
        axes.add_patch(Rectangle((0, 0), 1, 0.5, fill=False, edgecolor="red", linewidth=2, clip_on=False))
    figure.colorbar(image, ax=grid, label="conductivity")
    figure.savefig(path)


def update_errors(settings: dict[str, Setting], path: Path) -> None:
    figure = Figure(figsize=(9, 7), layout="constrained")
    for axes, (name, setting) in zip(figure.subplots(2, sharex=True), settings.items(), strict=True):
        for outer in np.unique(setting.update_errors[:, 1]):
            steps, _, errors = setting.update_errors[setting.update_errors[:, 1] == outer].T
            axes.loglog(steps, errors, ".-", color="#1f5f8b", markersize=3)
            axes.axvline(steps[-1], color="grey", linestyle="--", linewidth=0.6)
        axes.set(title=f"{name}: sampled along the RBL path; dashes are full solves", ylabel="‖s_RBL − s_LW‖")
    axes.set_xlabel("step")
    figure.savefig(path)


def errors_by_noise(settings: dict[str, Setting], path: Path) -> None:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for (name, setting), colour in zip(settings.items(), ("#1f5f8b", "#d95f02"), strict=True):
        levels, errors, met = setting.by_noise.T
        axes.semilogx(100 * levels, errors, "o-", color=colour, label=name)
        axes.plot(100 * levels[met == 0], errors[met == 0], "o", color=colour, markerfacecolor="white")
        axes.axvline(100 * setting.limiting_noise, color=colour, linestyle=":", label=f"model error takes over, {name}")
    axes.set_xticks(100 * levels, [f"{100 * level:g}" for level in levels], minor=False)
    axes.minorticks_off()
    axes.set(xlabel="relative noise, %", ylabel="L2 error of the conductivity", ylim=0)
    axes.set_title("RBL at τ = 2.5 with an admissible step; hollow: the discrepancy was not met")
    axes.invert_xaxis()
    axes.legend(frameon=False)
    figure.savefig(path)
