"""Other programs' exports give the numbers that they hold, or a message that names the cause."""

from pathlib import Path

import meshio
import numpy as np
import openpyxl
import pytest

from rbl_fenicsx import InputError
from rbl_fenicsx.io.measurements.data_file import read_measurements

ROWS = "0.5,0.25,-1.5\n1,0.125,7.5\n"
EXPECTED = [[0.5, 0.25, -1.5], [1, 0.125, 7.5]]


def read(content, dimension=2, **options):
    Path("t.csv").write_text(content)
    table = read_measurements(Path("t.csv"), dimension, **options)
    return np.column_stack([table.points, table.values]).tolist()


@pytest.mark.parametrize(
    "header",
    [
        "Easting,Northing,head",
        "UTM_E (m),UTM_N (m),h",
        "X Location (m),Y Location (m),T",
        "COORD.COOR1,COORD.COOR2,NT11",
    ],
)
def test_other_names_for_the_axes(header):
    assert read(f"{header}\n{ROWS}") == EXPECTED


def test_x_and_y_win_and_elevation_is_an_axis_in_space_only():
    assert read("Northing,Easting,x,y,u\n1,2,3,4,5\n") == [[3, 4, 5]]
    assert read("Northing,Easting,Elevation,head\n1,2,3,4\n", 3) == [[2, 1, 3, 4]]
    assert read("Northing,Easting,Elevation,head\n1,2,3,4\n", column="head") == [[2, 1, 4]]
    with pytest.raises(InputError, match="angles"):
        read("lat,lon,head\n" + ROWS)


def test_radius_and_axis():
    assert read("r (m),z (m),head\n" + ROWS, axisymmetric=True) == EXPECTED
    assert read("z,r,T\n1,2,3\n", axisymmetric=True) == [[2, 1, 3]]
    with pytest.raises(InputError, match="axisymmetric = true"):
        read("r,z,T\n" + ROWS)


SWEEP = ["x", "y", "T (degC) @ q=1.5, h=5", "T (degC) @ q=15, h=5", "d(T,x) (K/m) @ q=15, h=5"]


@pytest.mark.parametrize("separator", [",", ";", "\t", " ", "      "])
def test_a_sweep_with_commas_in_its_headings(separator):
    content = f"% Nodes:{separator}2\n% {separator.join(SWEEP)}\n" + "1,2,3,4,5\n6,7,8,9,10\n".replace(",", separator)
    for column, value in zip([*SWEEP[2:], "T @ q=15", "T (degC) @ q=1.5"], [3, 4, 5, 4, 3], strict=True):
        assert read(content, column=column)[0] == [1, 2, value]
    with pytest.raises(InputError, match=r'a sweep: "T \(degC\) @ q=1.5, h=5", "T \(degC\) @ q=15, h=5"'):
        read(content)
    with pytest.raises(InputError, match="no column"):
        read(content, column="T (degC) @ q=1")


def test_a_sweep_that_a_spreadsheet_cut_at_its_commas():
    book = openpyxl.Workbook()
    book.active.append(",".join(SWEEP).split(","))
    book.active.append([1, 2, 3, 4, 5])
    book.save("t.xlsx")
    assert read_measurements(Path("t.xlsx"), 2, column=SWEEP[3]).values == [4]


def test_headings_with_spaces():
    assert read("% x,y,Flux, x part (W),T (K)\n1,2,3,4\n") == [[1, 2, 4]]
    assert read("Node Number  X Location (m)  Y Location (m)  Nodal Result\n1 2 3 4\n") == [[2, 3, 4]]


@pytest.mark.parametrize(
    "content",
    [
        "x,y,T,top,u\n1,2,3,4\n",
        "sensor, name, x, y, u, v\n1,2,3,4,5\n",
        "x,y,T @ a=1, b=2,h @ a=2, b=2,id\n1,2,3,4,,,7\n",
        "x y Nodal Result u\n1 2 3 4\n",
        "x,y,u @ a=1,v @ a=1\n1,2,3,4\n1,3,4\n",
    ],
)
def test_rows_that_do_not_line_up_are_refused(content):
    with pytest.raises(InputError, match=r"line \d has \d cells under \d headings"):
        read(content)


def test_notes_may_be_left_off_and_other_cells_are_warned_of(caplog):
    assert read("x,y,u,comment\n" + ROWS) == EXPECTED
    assert not caplog.messages
    assert read("x,y,u,v\n1,2,3,4\n1,3,5\n")[1] == [1, 3, 5]
    assert "line 3 has 3 cells" in caplog.text


def column_of(values, **options):
    return np.array(read("x,y,u\n" + "".join(f"{i},0,{u}\n" for i, u in enumerate(values)), **options))[:, 2]


@pytest.mark.parametrize(
    "marker", [1e30, -1e30, 1e20, 9.96921e36, -3.4028235e38, -9999, -999.25, 9999, -32768, float(np.float32(-999.9))]
)
def test_markers_are_missing_readings(marker, caplog):
    np.testing.assert_array_equal(column_of([20.5, marker, 31, 25], missing=[]), [20.5, np.nan, 31, 25])
    assert "no reading, in 1 of 4" in caplog.text


@pytest.mark.parametrize(
    "values",
    [[999, 900, 800, 700], [0, 1e20, 2e20, 3e20, 4e20], [1e21, 2e21], [-12e3, -9999, 0], [99.9, 20, 21]],
)
def test_true_readings_are_kept(values):
    assert column_of(values, missing=[]).tolist() == values


def test_markers_can_be_added_or_turned_off():
    np.testing.assert_array_equal(column_of([5, -1, -9999, 6], missing=[-1]), [5, np.nan, np.nan, 6])
    assert column_of([5, -9999, 6], missing=None).tolist() == [5, -9999, 6]


def test_the_mask_of_paraview():
    rows = read('"head","vtkValidPointMask","Points:0","Points:1"\n0,1,0,0\n0,0,1,0\n')
    np.testing.assert_array_equal(rows, [[0, 0, 0], [1, 0, np.nan]])


def long_table(heading, times):
    return f"{heading},x,y,head\n" + "".join(f"{t},{x},0,{10 * i + x}\n" for i, t in enumerate(times) for x in (1, 2))


@pytest.mark.parametrize(
    ("heading", "times", "time"),
    [
        *[(heading, [1, 2], 2) for heading in ("Step", "frame", "day")],
        *[(heading, [0, 0.1 + 0.2], 0.3) for heading in ("time", "Time (s)", "time_min", "t", "t [h]", "t_s")],
        ("TimeStep,Time", ["0,1", "1,60"], 60),
        ("Date,Time", ["2024-05-01,12:00", "2024-05-02,12:00"], "2024-05-02 12:00"),
    ],
)
def test_times_are_never_pooled(heading, times, time):
    assert read(long_table(heading, times), time=time) == [[1, 0, 11], [2, 0, 12]]
    with pytest.raises(InputError, match=f"the times .*{time}.*Choose one"):
        read(long_table(heading, times))
    with pytest.raises(InputError, match=f"no time 7.*{time}"):
        read(long_table(heading, times), time=7)


def test_the_column_whose_times_are_listed_is_named():
    with pytest.raises(InputError, match='"Time" has the times 0, 5'):
        read(long_table("TimeStep,Time", ["0,0", "1,5"]))


@pytest.mark.parametrize("drift", [0, 0.1])
def test_rounds_of_readings_that_differ_by_more_than_noise_are_reported(drift, caplog):
    noise = np.random.default_rng(0).normal(0, 0.02, (2, 12))
    rows = [f"{run},{x},0,{x + drift * run + noise[run, x]}\n" for run in (0, 1) for x in range(12)]
    assert len(read("run,x,y,u\n" + "".join(rows), ignore=["run"])) == 24
    assert ("12 points were read again" in caplog.text) == bool(drift)


@pytest.mark.parametrize(("at_nodes", "at_cells", "value"), [("p", "T", 2), ("T", "T", 1), ("p", "tags", 1)])
def test_an_array_named_like_readings_is_found_at_cells_too(at_nodes, at_cells, value):
    arrays = {"point_data": {at_nodes: np.ones(3)}, "cell_data": {at_cells: [np.array([2.0])]}}
    meshio.write("t.vtu", meshio.Mesh(np.eye(3) * [1, 1, 0], [("triangle", [[0, 1, 2]])], **arrays))
    assert set(read_measurements(Path("t.vtu"), 2).values) == {value}


def test_times_in_headings():
    content = "% x  y  T (K) @ t=0  T (K) @ t=60\n1 2 3 4\n"
    assert read(content, time=60) == read(content, column="T @ t=60") == [[1, 2, 4]]
    with pytest.raises(InputError, match="the times 0, 60"):
        read(content)


def test_what_is_no_series():
    assert len(read("x,y,t\n" + "1,2,3\n1,2,4\n" * 4)) == 8
    assert len(read(long_table("time", [5, 5]))) == 4
    assert len(read("time,x,y,u\n12:00,1,2,3\n12:05,2,2,4\n")) == 2
    with pytest.raises(InputError, match="no column of times"):
        read("x,y,u\n" + ROWS, time=60)
