"""Tables as people save them give the clean file's numbers, or a message that names the cause."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbl_fenicsx import InputError
from rbl_fenicsx.io.measurements.axes import points_form
from rbl_fenicsx.io.measurements.csv_table import read_csv
from rbl_fenicsx.io.measurements.data_file import read_measurements

CLEAN = "x,y,u\n0.5,0.25,-1.5\n1,0.125,1234.5\n"
EXPECTED = [[0.5, 0.25, -1.5], [1, 0.125, 1234.5]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(content, name="t.csv", **options):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_measurements(Path(name), 2, **options)
    return np.column_stack([table.points, table.values]).tolist()


@pytest.mark.parametrize(
    "content",
    [
        *[CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")],
        *[CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n")],
        *[CLEAN.replace(",", separator) for separator in (";", "\t", "|", " ", "   ", ", ")],
        CLEAN.rstrip(),
        CLEAN[6:],
        "# " + CLEAN.replace(",", " "),
        "% Model: plate\n% x y T (K)\n" + CLEAN[6:].replace(",", " "),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1234", "1.234"),
        "Run 7, x and y in m\n\nby,the,lab,2024\n" + CLEAN,
        CLEAN.replace("x,y,u", "X [m],Y (m),Température (°C)").encode("cp1252"),
        CLEAN.replace("x,y,u", "x_mm,y/mm,T in K"),
        CLEAN.replace("x,y,u", "x,y,u\nm,m,K"),
        CLEAN.replace("-", "−").replace("1234.5", '"1,234.5"'),
        CLEAN + "Mean,,616.5\nExported today\n",
        "name,x,y,u\n#1,0.5,0.25,-1.5\n# off,0.6,0.1,3\n#2,1,0.125,1234.5\nMean,0.75,0.1875,616.5\n",
        'id,U,note,Y,X\n1,-1.5,"left,\nlow",0.25,0.5\n2,1.2345E+03,,0.125,1\n',
        '"x","y","u"\n"0,5","0,25","-1,5"\n"1","0,125","1234,5"\n',
    ],
    ids=lambda content: ascii(content)[:40],
)
def test_the_same_numbers(content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace(".", ","), "line 2 has 6 cells"),
        (CLEAN.replace("1234.5", '"1,234"'), "line 3.*decimals or thousands"),
        (SEMICOLONS.replace("1234,5", "1.234"), "line 3.*decimals or thousands"),
        (CLEAN.replace("1234.5", "warm"), "line 3, column \"u\": 'warm'"),
        (CLEAN.replace("x,y", "x (mm),y (m)"), "different units"),
        ("x,y,a,b\n1,2,3,4\n", "not clear which column"),
        ("x,y,t,T\n1,2,3,4\n", "could mean the same"),
        (CLEAN + "y,x,u\n1,2,3\n", "line 4: a second table"),
        (CLEAN + "0.7,0.", "line 4.*cut off"),
        ("x,y,u\n" + "1,2,0.123456789\n" * 9 + "1,2,0.1", "line 11.*cut off"),
        ("a,b,c\n1,2,3\n", "no header"),
        ("x,y,u\n", "no rows"),
        (b"\x89PNG\x00\x01" * 9, "not a text file"),
    ],
)
def test_doubt_is_named(content, cause):
    with pytest.raises(InputError, match=f"t.csv: .*{cause}"):
        read(content)


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "-", "#DIV/0!"])
def test_a_missing_reading_is_nan(mark):
    np.testing.assert_array_equal(read(CLEAN.replace("-1.5", mark)), [[0.5, 0.25, np.nan], EXPECTED[1]])


def test_a_spreadsheet_error_in_the_first_column_is_no_comment():
    np.testing.assert_array_equal(read("u,x,y\n#DIV/0!,1,2\n5,3,4\n"), [[1, 2, np.nan], [3, 4, 5]])


def test_columns_by_name_and_their_deviations():
    Path("t.csv").write_text("x,y,u1,u2,std,std2\n0,1,2,3,4,5\n")
    first, second = (read_measurements(Path("t.csv"), 2, (name, "u")) for name in ("u1", "u2"))
    assert (first.values[0], first.std[0], second.values[0], second.std[0]) == (2, 4, 3, 5)
    assert read("x,y,t,T (K)\n1,2,3,4\n", column="T (K)") == read(None, column="T") == [[1, 2, 4]]


@given(st.lists(st.tuples(*[st.floats(-1e200, 1e200)] * 3), min_size=1, max_size=8), st.sampled_from(",;\t "))
def test_the_fast_path_equals_the_careful_one(rows, separator):
    Path("t.csv").write_text("".join(separator.join(map(str, row)) + "\n" for row in ["xyu", *rows]))
    fast, careful = (read_csv(Path("t.csv"), points_form(2), fast=choice) for choice in (True, False))
    assert isinstance(fast.rows, np.ndarray)
    assert not isinstance(careful.rows, np.ndarray)
    for table in (fast, careful):
        np.testing.assert_array_equal(table.numbers([0, 1], [2])[0], rows)


def test_a_spreadsheet():
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Run 1")
    for row in (["Plate"], [], [None, "X (m)", "Y (m)", "T"], [None, 0.5, "0,25", -1.5], [], [None, *EXPECTED[1]]):
        sheet.append(row)
    book.save("t.xlsx")
    assert read(None, "t.xlsx") == EXPECTED
    book.copy_worksheet(sheet)
    book.save("t.xlsx")
    assert read(None, "t.xlsx", sheet="Run 1") == EXPECTED
    with pytest.raises(InputError, match="Choose one with sheet"):
        read(None, "t.xlsx")


def test_numpy_files():
    x, y, u = np.array(EXPECTED).T
    np.save("rows.npy", EXPECTED)
    np.savez("columns.npz", x=x, y=y, u=u)
    np.savez("points.npz", points=np.column_stack([x, y]), values=u)
    assert read(None, "rows.npy") == read(None, "columns.npz") == read(None, "points.npz") == EXPECTED
    for width in (2, 3):
        np.savez("image.npz", x=np.arange(width), y=y, u=np.arange(width) + 10 * y[:, None])
        rows = np.array(read(None, "image.npz"))
        np.testing.assert_array_equal(rows[:, 2], rows[:, 0] + 10 * rows[:, 1])
        assert len(rows) == 2 * width
    np.save("pickled.npy", np.array([{}], dtype=object))
    with pytest.raises(InputError, match=r"pickled\.npy"):
        read(None, "pickled.npy")
