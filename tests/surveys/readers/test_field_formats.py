"""Field instruments' files give the same line, or a message that names the place."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from cases.surveys import square
from survey_files import ABMN, APPARENT, FACTORS, LINES, POINTS, RESISTANCES, X, read_line, rows, section, unified

from rbl_fenicsx import InputError
from rbl_fenicsx.io.account import ledger
from rbl_fenicsx.io.problem.survey_section import electrodes_to_mesh, read_survey_section, survey_frames
from rbl_fenicsx.surveys.readers.electrode_table import on_mesh
from rbl_fenicsx.surveys.readers.positions import y_is_height

from support import SHARED, needs_shared


def read(content, name="s.dat", **keys):
    Path(name).write_text(content)
    return read_line(name, **({"electrodes": POINTS} if name == "protocol.dat" else {}) | keys)


def assert_the_line(found):
    points, abmn, resistances = found
    np.testing.assert_allclose(points, np.outer(X, [1, 0, 0]))
    np.testing.assert_array_equal(abmn, ABMN)
    np.testing.assert_allclose(resistances, RESISTANCES, rtol=1e-6)


@pytest.mark.parametrize("name", LINES)
def test_the_same_line(name, caplog):
    assert_the_line(read(LINES[name], name))
    assert electrodes_to_mesh(MPI.COMM_WORLD, section(name, electrodes=POINTS), Path()).has_poles
    assert not caplog.messages


@pytest.mark.parametrize(
    "content",
    [
        unified("# a b m n i/uA u/uV for each reading", "{a} {b} {m} {n} 50 {mv}").replace(
            "# x z", "# x z of the rods"
        ),
        unified("# C1 C2 P1 P2 rho_a/Ohmmeter ip", "{a} {b} {m} {n} {rho} 3", "2\n0 0\n30 0\n"),
        "A(x)\tA(z)\tB(x)\tB(z)\tM(x)\tM(z)\tN(x)\tN(z)\tR(Ohm)\n" + rows("{A}\t0\t{B}\t0\t{M}\t0\t{N}\t0\t{r}"),
        "A (m);B (m);M (m);N (m);U (mV);I (A)\n" + rows("{A};{B};{M};{N};{mv};0.05").replace(".", ","),
        # Only the apparent resistivity has kept the sign.
        LINES["syscal.csv"].replace(",-", ","),
        unified("# a b m n rhoa k", "{a} {b} {m} {n} {rho} {k}").replace(" -", " "),
    ],
)
def test_other_spellings(content):
    assert_the_line(read(content))


def test_the_file_is_accounted_for_and_its_factors_are_kept():
    Path("s.csv").write_text(LINES["syscal.csv"])
    with ledger(lines := []):
        data = read_survey_section(square(), section("s.csv"), Path(), True, np.zeros((7, 2))).data
    np.testing.assert_allclose(data.factors, FACTORS, rtol=1e-6)
    assert np.abs(data.currents).max() == 0.05
    (line,) = lines
    assert line.startswith('s.csv: 7 readings from "Vp", Syscal; not used: the columns "El-array", "Dev."')


def res2dinv(array, middle, body, end="0\n0\n0\n0\n"):
    return f"Meadow\n2.0\n{array}\n{body.count(';') + 1}\n{middle}\n0\n{body.replace(';', chr(10))}\n{end}"


@pytest.mark.parametrize(
    ("array", "first", "middle", "places", "factor"),
    [
        (1, "4 2", "7 2", [4, 10, 6, 8], 4),
        (2, "4 2", "5 2", [4, np.nan, 6, np.nan], 4),
        (3, "4 2 2", "8 2 2", [6, 4, 10, 12], 48),
        (4, "4 2", "7 2", [6, 4, 8, 10], 12),
        (5, "4 2", "7 2", [4, 8, 6, 10], 6),
        (6, "4 2 2", "7 2 2", [4, np.nan, 8, 10], 24),
        (6, "4 2 2", "6 2 2", [4, np.nan, 8, 10], 24),
        (6, "4,2,-2", "7,2,-2", [10, np.nan, 6, 4], 24),
        (7, "4 2 2", "9 2 2", [4, 14, 8, 10], 12),
        (7, "4 4 1.5", "12 4 1.5", [4, 20, 10, 14], 15),
    ],
)
def test_the_arrays_of_res2dinv(array, first, middle, places, factor):
    for at_middle, row in enumerate((first, middle)):
        points, abmn, resistances = read(res2dinv(array, at_middle, f"{row} 50"))
        np.testing.assert_array_equal(np.append(np.nan, points[:, 0])[abmn[0]], places)
        assert resistances[0] == pytest.approx(50 / np.pi / factor)


@pytest.mark.parametrize(
    "topography", ["2\n2\n0 100\n10 106\n1\n", "Topography in separate list\n1\n2\n0 100\n8 106\n1\n"]
)
def test_res2dinv_counts_its_distances_along_the_slope(topography):
    points, _, resistances = read(res2dinv(1, 0, "0 2 50;2 2 50;4 2 50", topography + "0\n0\n"))
    np.testing.assert_allclose(points, np.outer(2 * np.arange(6), [0.8, 0, 0.6]) + np.array([0, 0, 100]))
    np.testing.assert_allclose(resistances, 50 / (4 * np.pi))


def test_res2dinv_with_polarisation_and_errors_and_between_boreholes():
    extras = "1\nChargeability\nmV/V\n0.1,1.0\nError estimate for data present\nType of error estimate\n0\n"
    Path("s.dat").write_text(f"\n1\n11\n0\nType of measurement\n1\n1\n1\n{extras}2 0 0 1 0 7.5 3 0.25 0.1\n0\n")
    data = read_survey_section(square(), section("s.dat"), Path(), True, np.zeros((2, 2))).data
    assert (data.voltages[0], data.std[0]) == (7.5, 0.25)
    holes = "Surface Electrodes\n0\nNumber of boreholes\n1\nBorehole 1 Electrodes\n2\n0 1\n0 3\nMeasured Data\n"
    points, _, resistances = read(f"Holes\n1\n12\n1\n2\n0\n{holes}2 0 1 0 3 100\n0\n")
    assert points[:, 2].tolist() == [-3, -1]
    assert resistances[0] == pytest.approx(100 / (4 * np.pi) * (1 / 2 + 1 / 4))


def test_strings_of_electrodes_in_three_dimensions():
    Path("e.csv").write_text("label,x,y,z\n2 1,0,5,0\n2 2,1,5,0\n1 1,0,0,0\n1 2,1,0,0\n")
    content = "1 (a remark)\n1 2 1 2 2 1 1 1 2 0.5\n"
    assert read(content, electrodes="e.csv")[1].tolist() == [[3, 4, 1, 2]]
    assert read(content, electrodes=POINTS[:4])[1].tolist() == [[1, 2, 3, 4]]
    with pytest.raises(InputError, match="line 2: n is 2 3, and there is no such"):
        read(content.replace("2 2", "2 3"), electrodes="e.csv")


@pytest.mark.parametrize("table", ["x,z\n", "x,y,elevation\n"])
@pytest.mark.parametrize("x", [X, 0.9 * X + 500_000])
def test_a_table_of_electrodes_gives_the_true_places(table, x):
    template = "{},0,{}\n" if "y" in table else "{},{}\n"
    Path("e.csv").write_text(table + "".join(template.format(*pair) for pair in zip(x, 30 + X / 8, strict=True)))
    points, abmn, resistances = read(LINES["places.csv"], electrodes="e.csv")
    np.testing.assert_allclose(points, np.column_stack([x, 0 * x, 30 + X / 8]))
    assert_the_line((np.outer(X, [1, 0, 0]), abmn, resistances))
    with pytest.raises(InputError, match="names 7 places, and the 5 electrodes"):
        read(LINES["places.csv"], electrodes=POINTS[:5])


@pytest.mark.parametrize(("first", "called"), [(1, 0), (0, 0), (101, 100)])
def test_electrodes_go_by_their_numbers(first, called):
    order = [3, 0, 6, 1, 5, 2, 4]
    Path("e.csv").write_text("Electrode no.,x,y\n" + "".join(f"E{first + i},{X[i]},0\n" for i in order))
    body = "".join(
        ",".join(str(n + called * (n > 0)) for n in row) + f",{rho}\n" for row, rho in zip(ABMN, APPARENT, strict=True)
    )
    points, abmn, resistances = read("a,b,m,n,rhoa\n" + body, electrodes="e.csv")
    np.testing.assert_array_equal(np.append(0, points[:, 0])[abmn], np.append(0, X)[ABMN])
    np.testing.assert_allclose(resistances, RESISTANCES)


def test_which_coordinate_is_up():
    level = np.column_stack([X, 0 * X, 0 * X + 20])
    for low, high, expected in ((0, 20, 20), (-20, 0, 0), (15, 30, 20)):
        assert set(on_mesh(level, [0, low], [30, high], "e")[:, 1]) == {expected}
    x, y = np.meshgrid(np.arange(6.0), np.arange(3.0))
    layouts = [(X, np.sin(X), True), (y, -x, True), (x, y, False), (X, X / 3, False), (X, 5e6 + np.sin(X), False)]
    for x, y, is_height in layouts:
        assert y_is_height(np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])) == is_height


def test_columns_that_disagree_and_errors_that_lack(caplog):
    edited = unified("# a b m n i u r err", "{a} {b} {m} {n} 50 {mv} {mv} 0.03").replace("0.03\n", "0\n", 1)
    assert_the_line(read(edited))
    differ, lacking = caplog.messages
    assert '"u" and "r" give different readings in 7 of 7 rows' in differ
    assert '"err" is 0 or empty in 1 of 7 rows, first in line 12' in lacking
    np.testing.assert_allclose(read(edited, voltages="r")[2], 50 * RESISTANCES)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("general.dat", "\n7\n", "\n6\n", "line 16: more than the 6"),
        ("general.dat", "\n7\n", "\n8\n", "line 17: only 7 of the 8"),
        ("general.dat", " 98.25", "", "line 11 should have"),
        ("general.dat", "\n11\n", "\n10\n", "array 10 is not read"),
        ("line.stg", "98.25", "9x.25", "line 5.*not a number"),
        ("line.stg", "meter", "rods", "line 3: the unit"),
        ("protocol.dat", "7\n1", "8\n1", "announces 8 readings, and 7 follow"),
        ("protocol.dat", "\n3 5 6 4", "\n3 5 6", "line 4 has 5 cells"),
        ("places.csv", "\n12.0,18", "\n,18", "line 3: a position is missing"),
        ("places.csv", "rhoa", "what", 'The columns are .*voltages = "..."'),
        ("places.csv", "xa,xb,xm,xn", "a,b,m,n", "no positions"),
        ("places.csv", "xa,xb,xm,xn", "Terrameter", "ABEM.*xa,xb,xm,xn,resistance"),
        ("places.csv", "xa", "\0\1", "binary.*Res2DInv"),
    ],
)
def test_faults_are_named(name, old, new, cause):
    assert old in LINES[name]
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(LINES[name].replace(old, new), name)


@pytest.mark.parametrize("name", LINES)
def test_damage_is_refused_or_spoils_only_its_own_line(name, caplog):
    content, random = LINES[name], np.random.default_rng(0)
    for trial in range(60):
        at = int(random.integers(1, len(content)))
        damaged = content[:at] if trial % 2 else content[:at] + random.choice(list("x ,\n#-")) + content[at + 1 :]
        caplog.clear()
        try:
            resistances = read(damaged, name)[2]
        except InputError as error:
            assert name in str(error)
            assert "damaged or not" not in str(error), damaged  # which is all that can be said of a crash
        else:
            unknown = ~np.isclose(resistances[:, None], RESISTANCES, rtol=1e-6).any(axis=1)
            assert unknown.sum() <= (4 if name == "no_k.dat" else 1), damaged  # k depends on the electrodes' lines
            assert len(resistances) == 7 or caplog.messages or (trial % 2 and name.endswith("csv")), damaged


def test_the_frames_of_a_series_share_their_electrodes():
    Path("days").mkdir()
    head, *body = LINES["places.csv"].splitlines(keepends=True)
    for name, content in {"1": head + "".join(body[1:3]), "2": "junk\n", "10": head + "".join(body)}.items():
        Path(f"days/{name}.csv").write_text(content)
    keys = section("days/*.csv", reference="first")
    first, bad, last = survey_frames(square(), keys, Path())
    assert [first.time, bad.time, last.time] == ["1.csv", "2.csv", "10.csv"]
    np.testing.assert_array_equal(first.read().pairs, last.read().pairs[1:3])
    with pytest.raises(InputError, match=r"2\.csv"):
        bad.read()
    survey = read_survey_section(square(), keys, Path(), True, frame=first.read())
    assert (len(survey.electrodes), survey.reference) == (7, None)
    for alone, cause in ((keys, "is for a series"), (section("days/*.csv"), "names a series")):
        with pytest.raises(InputError, match=cause):
            read_survey_section(square(), alone, Path(), True)


def test_the_times_of_one_table():
    times = [rows(f"{time},{{a}},{{b}},{{m}},{{n}},{cell}") for time, cell in ((60, "{mv}"), (0, "{r}"), (90, "oops"))]
    Path("s.csv").write_text("time,a,b,m,n,r\n" + "".join(times))
    with pytest.raises(InputError, match="the times 0, 60, 90"):
        read_line("s.csv", electrodes=POINTS)
    assert_the_line(read_line("s.csv", electrodes=POINTS, time=0))
    frames = survey_frames(square(), section("s.csv", electrodes=POINTS, time="all"), Path())
    Path("s.csv").write_text("not read again")
    np.testing.assert_allclose(frames[1].read().voltages, 50 * frames[0].read().voltages)
    with pytest.raises(InputError, match="line 16"):
        frames[2].read()


@needs_shared
@pytest.mark.parametrize(
    ("file", "electrodes", "readings"),
    [
        ("reda/data_normal.txt", 48, 990),
        ("resipy/dc-2d-topo/syscal.csv", 24, 636),
        ("resipy/dc-3d/protocol.dat", 75, 644),
        ("resipy/parser/BERT_2D_topo.ohm", 38, 222),
        ("resipy/parser/res2dinv-dd.dat", 61, 591),
        ("resipy/parser/res2dinv-ga.dat", 47, 540),
        ("resipy/parser/res2dinv_PoleDipole.DAT", 19, 162),
        ("resipy/parser/sting_2D_noIP.stg", 32, 712),
    ],
)
def test_measured_files(file, electrodes, readings, caplog):
    path = SHARED / "public" / "field" / file
    table = path.with_name("elec.csv")
    points, _, resistances = read_line(path, **{"electrodes": str(table)} if table.exists() else {})
    assert (len(points), np.isfinite(resistances).sum(), caplog.messages) == (electrodes, readings, [])
