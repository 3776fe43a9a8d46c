"""Measured tank data, read where they lie, and judged as in the benchmark."""

from pathlib import Path

import pytest

from benchmarks.surveys import measured
from support import needs_shared, solve, table

pytestmark = [needs_shared, pytest.mark.slow]


@pytest.mark.parametrize("case", ["4_1", "4_4"])
def test_kit4_shows_each_object_in_its_place(case):
    assert solve(measured.kit4_problem(Path.cwd(), case))["converged"]
    for sign, place in measured.KIT4_OBJECTS[case].values():
        distance, contrast = measured.kit4_object(table("out/conductivity.csv"), sign, place)
        assert distance < 0.03
        assert contrast**sign > 2


@pytest.mark.parametrize(("target", "level"), [(1, 1), (3, 4)])
def test_ktc_targets_are_recognised(target, level):
    assert solve(measured.ktc_problem(Path.cwd(), target, level))["converged"]
    found = table("out/conductivity.csv")
    assert measured.ktc_score(target, found[:, :2], found[:, -1]) > 0.85
