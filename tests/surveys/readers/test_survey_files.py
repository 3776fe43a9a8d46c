"""Every format of a survey gives the same readings, or a message that names the line."""

from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat
from survey_files import read_survey

from rbl_fenicsx import InputError
from rbl_fenicsx.io.results.survey_files import survey_csv
from rbl_fenicsx.surveys.readers.electrode_table import on_mesh
from rbl_fenicsx.surveys.readers.survey_file import read_electrodes

from support import SHARED, needs_shared

TABLE = "a,b,m,n,current,voltage\n1,2,3,4,0.5,-1.5\n4,0,2,,0.25,2.5\n"
CURRENTS, PAIRS = np.array([[1, -1, 0, 0], [0, 0, 0, 1]]), np.array([[0, 0, 1, -1], [0, 1, 0, 0]])
SENSORS = "# a line\n4# Number of electrodes\n#x/mm z/mm\n0 0\n1000 -500\n2000 0\n3000 0\n"


def read(content, name="s.csv", count=4, **options):
    Path(name).write_text(content)
    return read_survey(Path(name), count, **options)


def unified(tokens, first, second, end=""):
    return f"{SENSORS}2 # Number of data\n# a b m n {tokens}\n1 2 3 4 {first}\n4 0 2 0 {second} # pole\n{end}"


def assert_the_two_readings(readings):
    current = np.abs(readings.currents).max(axis=1)
    np.testing.assert_array_equal(readings.currents, CURRENTS * current[:, None])
    np.testing.assert_array_equal(readings.pairs, PAIRS)
    np.testing.assert_allclose(readings.voltages / current, [-3, 10])


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        "Line 7\n" + TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace("a,b,m,n,current,voltage", "C1,C2,P1,P2,I_mA,U (mV)"),
        "N,M,B,A,R (Ohm)\n4,3,2,1,-3\n0,2,0,4,10\n",
        "a b m n U/I\n1 2 3 4 -3\n4 0 2 0 10\n",
        "a,b,m,n,rhoa,k\n1,2,3,4,6,-2\n4,0,2,0,30,3\n",
        unified("i/mA u/V", "500 -1.5", "250 2.5", "0\n"),
        unified("I(A) U(mV)", "0.5 -1500", "0.25 2500", "1\n# x z\n0 0\n"),
        unified("err i k r rhoa u valid", "0 0 0 -3 0 0 1", "0 0 0 10 0 0 1"),
        unified("Rhoa k", "6 -2", "30 3"),
    ],
)
def test_the_same_readings(content, caplog):
    assert_the_two_readings(read(content, "s.dat"))
    assert not caplog.messages


def test_a_spreadsheet():
    book = openpyxl.Workbook()
    for row in (["Tank"], list("ABMNIU"), [1, 2, 3, 4, 0.5, -1.5], [4, None, 2, None, 0.25, 2.5]):
        book.active.append(row)
    book.save("s.xlsx")
    assert_the_two_readings(read_survey(Path("s.xlsx"), 4))


def test_deviations_are_in_volts_and_invalid_readings_are_missing():
    readings = read(unified("i u err/% valid", "0.5 -1.5 2 1", "0.25 2.5 4 0"), "s.ohm")
    np.testing.assert_allclose([readings.voltages, readings.std], [[-1.5, np.nan], [0.03, np.nan]])
    assert readings.lines.tolist() == [10, 11]
    assert read("a,b,m,n,r,std\n1,2,3,4,-3,0.1\n").std == [0.1]
    assert read("a,b,m,n,r,std (%)\n1,2,3,4,-3,50\n").std == [1.5]


def test_missing_readings_and_layouts():
    rows = "1,2,3,4,1,\n1,2,3,4,0,1\n1,2,3,4,1,-9999\n1,2,3,4,1,-1\n1,2,3,4,1,2\n"
    np.testing.assert_array_equal(read("a,b,m,n,i,u\n" + rows, missing=[-1]).voltages, [np.nan] * 4 + [2])
    for layout in (read("a,b,m,n\n1,2,3,4\n4,0,2,0\n"), read(unified("k", "3", "4"), "s.shm")):
        assert layout.voltages is None
        np.testing.assert_array_equal(layout.currents, CURRENTS)


def test_unlike_units_are_warned_of(caplog):
    assert_the_two_readings(read(TABLE.replace("current,voltage", "I (mA),U (V)")))
    assert "not converted" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TABLE.replace("3,4", "3,5"), "line 2: n is 5.*no such electrode"),
        (TABLE.replace("3,4", "3.5,4"), "line 2: m is 3.5"),
        (TABLE.replace("4,0", "4,4"), "line 3: a and b are both 4"),
        (TABLE.replace("3,4", "3,3"), "line 2: m and n are both 3"),
        (TABLE.replace("1,2", "0,1"), "line 2: a is 0.*from 1"),
        (TABLE.replace("current", "weight"), "no currents"),
        (TABLE[24:], "no names.*a,b,m,n"),
        ("a,b,m,n,rhoa\n1,2,3,4,6\n", "geometric factors"),
        (unified("r", "6", "30").replace("2 # N", "3 # N"), "announces 3 readings, and 2 follow"),
        (unified("r", "6", "30", "1 2 3 4 5\n"), "line 12: more than the 2"),
        (unified("i u", "6 1", "30"), "line 11 has 5 cells"),
        (unified("i/kg u", "6 1", "3 1"), "i/kg"),
        (unified("r", "6", "30").replace("4#", "3#"), "line 7: more than the 3"),
    ],
)
def test_faults_are_named(content, cause):
    with pytest.raises(InputError, match=f"s.dat: .*{cause}"):
        read(content, "s.dat")


def test_a_written_table_reads_back():
    readings = read(TABLE)
    assert survey_csv(*readings[:3]).decode() == TABLE.replace("2,,", "2,0,")
    with pytest.raises(InputError, match=r"reading 1 .*matrices"):
        survey_csv(np.array([[2.0, -1, -1, 0]] * 2), *readings[1:3])


def test_electrode_points():
    Path("s.ohm").write_text(unified("r", "1", "2"))
    Path("e.csv").write_text("id,r,z\n1,0,0\n2,1,-0.5\n3,2,0\n4,3,0\n")
    for name in ("s.ohm", "e.csv"):
        points = read_electrodes(Path(name), plane=True, axisymmetric=True).positions
        assert on_mesh(points, [0, -1], [3, 0], name).tolist() == [[0, 0], [1, -0.5], [2, 0], [3, 0]]
    assert on_mesh(read_electrodes(Path("s.ohm")).positions, [0] * 3, [3] * 3, "")[1].tolist() == [1, 0, -0.5]


def patterns_and_voltages(injections, differences):
    random = np.random.default_rng(0)
    currents, pairs, half = (random.normal(size=(6, n)) for n in (injections, differences, 6))
    currents, pairs, resistance = currents - currents.mean(axis=0), pairs - pairs.mean(axis=0), half @ half.T
    return currents, pairs, pairs.T @ resistance @ currents, resistance


@pytest.mark.parametrize("shape", [(7, 5), (5, 5), (6, 6), (4, 6), (1, 3)])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_matrices_any_way_round(shape, turn):
    currents, pairs, voltages, resistance = patterns_and_voltages(*shape)
    savemat("s.mat", {"I": turn(currents), "M": pairs, "U": turn(voltages)})
    np.savez("s.npz", I=currents, M=turn(pairs), U=voltages.T.ravel())
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        file.update({"I": currents.T, "M": pairs.T, "U": turn(voltages)})
    for name in ("s.mat", "s.npz", "new.mat"):
        readings = read_survey(Path(name), 6, currents="I", pairs="M", voltages="U")
        assert len(readings.voltages) == voltages.size
        np.testing.assert_allclose(readings.voltages, ((readings.currents @ resistance) * readings.pairs).sum(axis=1))


def test_matrices_are_not_read_on_a_guess():
    currents, pairs, voltages, _ = patterns_and_voltages(2, 2)
    np.savez("s.npz", currents=currents, pairs=pairs, voltages=voltages, complex=1j * voltages)
    for options, cause in (({}, "square"), ({"pairs": "pair"}, "Did you mean"), ({"voltages": "complex"}, "real part")):
        with pytest.raises(InputError, match=cause):
            read_survey(Path("s.npz"), 6, **options)


@needs_shared
def test_the_public_tanks():
    folder = SHARED / "public"
    table = read_survey(folder / "ktc2023/target1.csv", 32)
    matrices = read_survey(folder / "ktc2023/data1.mat", 32, currents="Inj", pairs="Mpat", voltages="Uel")
    np.testing.assert_allclose(np.column_stack(table[:3]), np.column_stack(matrices[:3]), rtol=1e-6)
    names = {"currents": "CurrentPattern", "pairs": "MeasPattern", "voltages": "Uel"}
    currents, pairs, voltages, *_ = read_survey(folder / "kit4/datamat_1_0.mat", 16, **names)
    # The voltage across the driven pair is the largest of its injection.
    assert np.argmax(voltages[:256].reshape(16, 16), axis=1).tolist() == list(range(16))
    np.testing.assert_allclose(currents[:256:17], 2**0.5 * pairs[:256:17])
