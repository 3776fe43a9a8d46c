"""The reduced Newton method finds the conductivities that made each case."""

import numpy as np
import pytest

from support import DATA, conductivity, solve

BAR = "ansys_text camera comsol_sweep comsol_text floating old_checkpoint paraview_mask pvtu salome"
RIGHT = {
    **dict.fromkeys([*BAR.split(), "legacy_vtk", "unknown_noise", "unknown_transfer"], (50, 15)),
    "anisotropy": 20,
    "high_contrast": (100, 10, 1, 0.01),
    "map_headings": (10, 2),
    "no_data_marker": (10, 2),
    "pipe": 15,
    "seam": 15,
    "times": (50, 12),
    "well": 100,
}


def found_for(case):
    solve(DATA / "cases" / case / "problem.toml", "solver.method=reduced-newton")
    return conductivity("out")


@pytest.mark.slow
@pytest.mark.parametrize("case", RIGHT)
def test_to_two_percent(case):
    np.testing.assert_allclose(found_for(case), RIGHT[case], rtol=0.02)


def test_twenty_strips_of_a_thin_plate_scatter_about_the_right_value():
    strips = found_for("face_loss")
    assert strips.mean() == pytest.approx(50, rel=0.005)
    np.testing.assert_allclose(strips, 50, rtol=0.025)


def test_the_ratio_where_the_scale_is_free():
    lower, upper = found_for("scale_unknown")
    assert upper / lower == pytest.approx(4, rel=0.02)
