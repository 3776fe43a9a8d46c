"""Measured tank data, read where they lie in ../shared, and how an image of them is judged."""

import functools
import json
import runpy
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat

from ..running import ROOT, SHARED

KTC, KIT4 = SHARED / "public" / "ktc2023", SHARED / "public" / "kit4"
KTC_WATER = 0.755

# Each object's sign and place in metres, model-labelled from the archive's photographs to about 0.03 m.
KIT4_OBJECTS = {
    "4_1": {"metal ring": (1, (-0.02, 0.10)), "plastic triangle": (-1, (0.03, -0.025))},
    "4_4": {"metal ring": (1, (0.06, 0.0)), "plastic cylinder": (-1, (0.02, -0.06))},
}
KIT4_SCALE = 0.14 / 0.15  # from meshes/tank.msh; in the plane, a tank's size changes no reading
KIT4_WATER = 1.37  # the uniform σ that fits the empty tank best, in the files' own units


class Matrices(NamedTuple):
    """Patterns are columns, and voltages are [injection, pair]."""

    currents: np.ndarray
    pairs: np.ndarray
    voltages: np.ndarray
    reference: np.ndarray


def ktc_matrices(target: int, level: int) -> Matrices:
    """Level k removes the first 2(k − 1) electrodes, with their injections and differences."""
    empty, gone = loadmat(KTC / "ref.mat"), 2 * (level - 1)
    kept = ~empty["Injref"][:gone].any(axis=0)
    voltages = (
        v.reshape(len(kept), -1)[kept, gone:] for v in (loadmat(KTC / f"data{target}.mat")["Uel"], empty["Uelref"])
    )
    return Matrices(empty["Injref"][:, kept], empty["Mpat"][:, gone:].astype(float), *voltages)


def ktc_problem(folder: Path, target: int, level: int) -> Path:
    """Write target1.toml with other readings."""
    path, given = folder / f"ktc-{target}-{level}.toml", ktc_matrices(target, level)
    text = (KTC / "target1.toml").read_text().replace('"tank.msh"', json.dumps(str(KTC / "tank.msh")))
    for name, voltages in (("target1", given.voltages), ("empty", given.reference)):
        readings = folder / f"{path.stem}-{name}.npz"
        np.savez(readings, currents=given.currents, pairs=given.pairs, voltages=voltages.ravel())
        text = text.replace(f"{name}.csv", readings.name)
    path.write_text(text)
    return path


@functools.cache
def _scoring() -> dict:
    return runpy.run_path(str(SHARED / "ktc_score.py"))


def ktc_score(target: int, points: np.ndarray, conductivity: np.ndarray) -> float:
    found, true = _scoring()["segment"](points, conductivity), loadmat(KTC / f"true{target}.mat")["truth"]
    return float(np.mean([_scoring()["similarity"](1.0 * (true == kind), 1.0 * (found == kind)) for kind in (1, 2)]))


def kit4_problem(folder: Path, case: str) -> Path:
    """The archive numbers its electrodes clockwise from the top, and the mesh anticlockwise."""
    path, arrays = folder / f"kit4-{case}.toml", 'currents = "CurrentPattern", pairs = "MeasPattern", voltages = "Uel"'
    path.write_text(f"""
mesh = {{ file = {json.dumps(str(ROOT / "meshes" / "tank.msh"))}, degree = 2 }}
conductivity = {{ subdomains = "cells", start = {KIT4_WATER} }}
[[survey]]
electrodes = {[1, *range(16, 1, -1)]}
contact = 1e-5
data = {{ file = {json.dumps(str(KIT4 / f"datamat_{case}.mat"))}, {arrays} }}
reference = {{ file = {json.dumps(str(KIT4 / "datamat_1_0.mat"))}, {arrays} }}
""")
    return path


def found_object(table: np.ndarray, water: float, sign: int) -> tuple[np.ndarray, float]:
    """Return an object's centre, and its median σ over the water's, from the rows of conductivity.csv.

    The object is all that, anywhere in the tank, has over half of the greatest change of that sign in ln σ.
    """
    change = sign * np.log(table[:, -1] / water)
    inside = table[change > change.max() / 2]
    return np.average(inside[:, :-2], axis=0, weights=inside[:, -2]), float(np.median(inside[:, -1]) / water)


def kit4_object(table: np.ndarray, sign: int, place: tuple[float, float]) -> tuple[float, float]:
    """Return an object's distance from its place, and its σ over the water's."""
    centre, contrast = found_object(table, KIT4_WATER, sign)
    return float(np.linalg.norm(KIT4_SCALE * centre - place)), contrast
