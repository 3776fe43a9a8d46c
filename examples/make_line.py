"""Simulate line.ohm: a dipole-dipole line over a hill, with a lens of clay in soil over bedrock."""

from pathlib import Path

import numpy as np

import rbl_fenicsx as rbl

COUNT = 32
distance = 2.0 * np.arange(COUNT)
electrodes = np.column_stack([distance, np.round(100 + 3 * np.exp(-(((distance - 38) / 14) ** 2)), 2)])
abmn = [
    [first + length, first, first + length * (1 + gap), first + length * (2 + gap)]
    for length in (1, 2, 3)
    for gap in range(1, 7)
    for first in range(1, COUNT + 1 - length * (2 + gap))
]


def conductivity(x):
    in_the_lens = np.hypot((x[0] - 22) / 7, (x[1] - 97.5) / 1.6) < 1
    return 1 / np.select([in_the_lens, x[1] < 92 + 0.08 * x[0].clip(0, 62)], [20.0, 500.0], 100.0)


# A mesh around four times as many points is finer than the inversion's, and so does not flatter it.
dense = np.linspace(0, distance[-1], 4 * COUNT - 3)
ground = rbl.ground_mesh(np.column_stack([dense, np.interp(dense, *electrodes.T)]))
plan = rbl.Survey(ground.electrodes[::4], data=rbl.Readings.from_table(COUNT, abmn))
(readings,) = rbl.simulate(ground, plan, conductivity=conductivity, degree=2)
resistances = readings.voltages * np.random.default_rng(0).normal(1, 0.02, len(abmn))
with Path("line.ohm").open("w") as file:
    np.savetxt(file, electrodes, "%g", header=f"# Simulated by make_line.py.\n{COUNT}\n# x z", comments="")
    np.savetxt(file, np.column_stack([abmn, resistances]), "%.5g", header=f"{len(abmn)}\n# a b m n r", comments="")
