"""What a file says twice, or two files say of one survey, must agree."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from cases.surveys import square
from survey_files import read_line, section

import rbl_fenicsx as rbl
from rbl_fenicsx.io import limits
from rbl_fenicsx.io.problem.survey_section import electrodes_to_mesh, survey_frames
from rbl_fenicsx.io.results.survey_files import electrode_columns
from rbl_fenicsx.notices import Fault
from rbl_fenicsx.surveys.half_space import half_space_factors

X = 2.0 * np.arange(12)
LINE = np.column_stack([X, 0 * X, 0 * X])
DIPOLES = np.array([[i + 1, i, i + n + 1, i + n + 2] for n in range(1, 5) for i in range(1, 11 - n)])
POLES = np.array([[i, 0, i + n, i + n + 1] for n in range(1, 4) for i in range(1, 12 - n)])


def factors(abmn, points=LINE):
    return half_space_factors(np.vstack([np.full(3, np.nan), points])[abmn])


def save(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), "%.9g", ",", header=header, comments="")


def unified(name, points, abmn, **columns):
    with Path(name).open("w") as text:
        for rows, names in ((points, "xyz"), (np.column_stack([abmn, *columns.values()]), [*"abmn", *columns])):
            np.savetxt(text, rows, "%.9g", header=f"{len(rows)}\n# {' '.join(names)}", comments="")


def warnings_of(file, *overrides):
    return rbl.load_problem(file, overrides)[0].warnings


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1]])
def test_numbers_from_zero(order):
    save("s.csv", "a,b,m,n,r", DIPOLES[:, order] - 1, 50 / factors(DIPOLES))
    np.testing.assert_array_equal(read_line("s.csv", electrodes=LINE.tolist())[1], DIPOLES[:, order])


def test_a_table_that_counts_from_zero_tells_so_even_if_no_reading_uses_zero():
    abmn = DIPOLES[DIPOLES.min(axis=1) > 1]
    save("e.csv", "electrode,x,z", np.arange(12), X, 0 * X)
    save("s.csv", "a,b,m,n,r", abmn - 1, 50 / factors(abmn))
    np.testing.assert_array_equal(read_line("s.csv", electrodes="e.csv")[1], abmn)


def test_a_remote_zero_stays_remote_and_an_idle_electrode_is_named():
    abmn = np.vstack([DIPOLES, POLES])
    abmn = abmn[abmn.max(axis=1) < 12]
    unified("s.ohm", LINE, abmn, r=50 / factors(abmn))
    np.testing.assert_array_equal(read_line("s.ohm")[1], abmn)
    (warning,) = warnings_of("s.ohm")
    assert "no reading uses electrode 12" in warning


def test_apparent_resistivities_are_held_against_the_positions():
    readings = {"r": 50 / factors(DIPOLES), "rhoa": np.full(len(DIPOLES), 50.0)}
    for name, points in {
        "right": LINE,
        "feet": LINE / 0.3048,
        "swapped": LINE[[0, 1, 2, 3, 7, 5, 6, 4, *range(8, 12)]],
    }.items():
        unified(f"{name}.ohm", points, DIPOLES, **readings)
    unified("slope.ohm", np.column_stack([0.8 * X, 0 * X, 0.6 * X]), DIPOLES, **readings)
    assert warnings_of("right.ohm") == warnings_of("slope.ohm") == []
    (warning,), (fault,) = warnings_of("feet.ohm"), warnings_of("swapped.ohm")
    assert "are 0.305 times" in warning and not isinstance(warning, Fault)
    assert "do not agree with the electrodes' positions" in fault and isinstance(fault, Fault)


def frames(pattern):
    keys = section(pattern)
    return electrodes_to_mesh(MPI.COMM_WORLD, keys, Path()).positions, survey_frames(square(), keys, Path())


def numbers(frame):
    data = frame.read()
    return np.column_stack(list(electrode_columns(data.currents, data.pairs)[0].values()))


def test_each_frame_finds_its_electrodes_by_their_listed_positions(caplog):
    later, resistances = DIPOLES[DIPOLES.min(axis=1) > 1], 50 / factors(DIPOLES)
    unified("1.ohm", LINE, DIPOLES, r=resistances)
    unified("2.ohm", LINE[::-1], 13 - DIPOLES, r=resistances)
    unified("3.ohm", LINE[1:], later - 1, r=50 / factors(later))
    unified("4.ohm", LINE + 0.1, DIPOLES, r=resistances)
    unified("5.ohm", LINE * 2.5, DIPOLES, r=resistances)
    _, backward, shorter, moved, other = frames("*.ohm")[1]
    assert (numbers(backward) == DIPOLES).all() and (numbers(shorter) == later).all() and not caplog.messages
    assert (numbers(moved) == DIPOLES).all() and "up to 0.173 from" in caplog.messages[0]
    with pytest.raises(rbl.InputError, match="where the survey has no electrode"):
        other.read()


def test_frames_that_name_places_a_little_apart_share_their_electrodes(caplog):
    for day, (shift, height) in enumerate([(0, 100), (0.1, 100), (0, 0)]):
        save(
            f"{day}.csv",
            "xa,xb,xm,xn,za,zb,zm,zn,r",
            X[DIPOLES - 1] + shift,
            0 * DIPOLES + height,
            1 / factors(DIPOLES),
        )
    points, days = frames("*.csv")
    np.testing.assert_array_equal(points, LINE + np.array([0, 0, 100]))
    assert all((numbers(day) == DIPOLES).all() for day in days)
    assert len(caplog.messages) == 2


def res2dinv(name, places, topography, header=""):
    rows = "".join("4 " + " ".join(f"{x:g} 0" for x in row) + " 50\n" for row in places)
    Path(name).write_text(f"t\n2\n11\n0\nType of measurement\n0\n{header}{len(places)}\n2\n0\n{rows}{topography}0\n0\n")


SLOPE = "2\n2\n0 100\n30 118\n1\n"
ON_THE_SLOPE = np.column_stack([0.8 * X, 0 * X, 100 + 0.6 * X])


def test_topography_with_a_remote_electrode_and_missing_ones():
    res2dinv("s.dat", np.append(-500, X)[POLES], SLOPE)
    np.testing.assert_allclose(read_line("s.dat")[0][1:], ON_THE_SLOPE)
    res2dinv("day1.dat", X[DIPOLES[DIPOLES.min(axis=1) > 2] - 1], SLOPE)
    res2dinv("day2.dat", X[DIPOLES - 1], SLOPE)
    np.testing.assert_allclose(read_line("day1.dat")[0], ON_THE_SLOPE[2:])
    np.testing.assert_allclose(frames("day*.dat")[0], ON_THE_SLOPE)


@pytest.mark.parametrize(("kind", "shortening"), [(0, 0.8), (1, 1.0)])
def test_the_type_of_geometric_factor(kind, shortening):
    res2dinv("s.dat", X[DIPOLES - 1], SLOPE, f"Type of geometric factor (0=Horizontal, 1=Linear)\n{kind}\n")
    np.testing.assert_allclose(read_line("s.dat")[2], 50 / factors(DIPOLES) / shortening)


@pytest.mark.parametrize("missing", [0, 6])
def test_a_table_of_electrodes_with_a_remote_one(missing):
    abmn = POLES[(missing != POLES).all(axis=1) | (missing == 0)]
    save("s.csv", "xa,xb,xm,xn,r", np.append(-500, X)[abmn], 50 / factors(abmn))
    true = np.add(ON_THE_SLOPE, [1000, 0, 0]).tolist()
    np.testing.assert_array_equal(read_line("s.csv", electrodes=[*true, [400, 0, 90]])[1], np.where(abmn, abmn, 13))
    with pytest.raises(rbl.InputError, match=r"have none at \(-500"):
        read_line("s.csv", electrodes=true)


@pytest.mark.parametrize("origin", [(8.54, 47.37), (-0.1, 51.5), (-33.9, 151.2)])
def test_degrees_are_refused(origin):
    unified(
        "s.ohm", np.column_stack([origin + np.outer(X, [9e-6, 6e-6]), 400 + X / 9]), DIPOLES, r=1 / factors(DIPOLES)
    )
    with pytest.raises(rbl.InputError, match="seem to be degrees"):
        read_line("s.ohm")
    unified("s.ohm", LINE / 2000 + [0, 0.01, 0], DIPOLES, r=1 / factors(DIPOLES))
    assert len(read_line("s.ohm")[0]) == 12


def test_syscal_with_spaces_and_a_date():
    body = "".join(
        f" Mixed / Poly-Dip {a} {b} {m} {n} 50 0.1 {5000 / k} 100 4/21/2016 1:25:27 PM 3\n"
        for (a, b, m, n), k in zip(X[DIPOLES - 1], factors(DIPOLES), strict=True)
    )
    Path("s.txt").write_text(f" El-array Spa.1 Spa.2 Spa.3 Spa.4 Rho Dev. Vp In Date Cole Tau\n{body}")
    np.testing.assert_allclose(read_line("s.txt")[2], 50 / factors(DIPOLES))


@pytest.mark.parametrize("seed", range(3))
def test_binary_files(seed):
    random = np.random.default_rng(seed)
    contents = (
        random.bytes(900),
        random.integers(1, 256, 900, np.uint8).tobytes(),
        np.arange(300, dtype="<f4").tobytes(),
    )
    Path("s.bin").write_bytes(contents[seed])
    with pytest.raises(rbl.InputError, match="it is a binary file"):
        read_line("s.bin")


def test_patterns_that_would_fill_the_memory(monkeypatch):
    unified("s.ohm", LINE, DIPOLES, r=1 / factors(DIPOLES))
    monkeypatch.setattr(limits, "machine_memory", lambda: 25_000)
    with pytest.raises(rbl.InputError, match="30 readings on 12 electrodes, and the limit"):
        read_line("s.ohm")
