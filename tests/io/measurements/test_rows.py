"""What a table says about its rows is used or refused, and one line tells what was read."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbl_fenicsx import InputError
from rbl_fenicsx.io.account import ledger
from rbl_fenicsx.io.measurements.data_file import read_measurements
from rbl_fenicsx.io.measurements.numerals import Numerals, is_plain

PLAIN = "0.5,0.25,1.5\n1.5,0.25,2.5\n2.5,0.25,3.5\n"


def read(content, name="t.csv", **options):
    Path(name).write_text(content)
    with ledger(lines := []):
        found = read_measurements(Path(name), 2, **options)
    (line,) = lines
    return found, line


def with_column(heading, cells):
    return f"x,y,u,{heading}\n" + "".join(f"{row},{cell}\n" for row, cell in zip(PLAIN.split(), cells, strict=True))


def rounds(heading, labels, step=0.0):
    noise = np.random.default_rng(0).normal(0, 0.01, (len(labels), 8))
    rows = (f"{x},0,{x + i * step + noise[i, x]},{label}\n" for i, label in enumerate(labels) for x in range(8))
    return f"x,y,u,{heading}\n" + "".join(rows)


def test_the_line_names_what_was_read_and_left():
    content = "id,x,y,T,std,valid,weight\n1,0,0,5,1,1,2\n2,1,0,6,1,0,2\n3,2,0,7,1,1,0\n4,3,0,,1,1,2\n5,4,0,8,1,1,2\n"
    assert read(content)[1] == (
        't.csv: 2 readings from "T", deviations from "std"; not used: 1 row with valid = 0, 1 row with weight = 0, '
        '1 row without a reading, the column "id"'
    )


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("valid", [1, 0, 1]),
        ("Is Valid", ["TRUE", "FALSE", "TRUE"]),
        ("use", ["x", "", "x"]),
        ("gültig", ["ja", "nein", "ja"]),
        ("excluded", ["", "yes", ""]),
        ("bad", [0, 1, 0]),
        ("status", ["OK", "failed", ""]),
        ("Weight", [20, 0, 20]),
    ],
)
def test_marked_rows_have_no_reading(heading, cells):
    found, _ = read(with_column(heading, cells))
    np.testing.assert_array_equal(found.values, [1.5, np.nan, 3.5])
    assert found.weights is None
    assert read(with_column(heading, cells), ignore=[heading])[0].values.tolist() == [1.5, 2.5, 3.5]


def test_uneven_weights_are_kept():
    np.testing.assert_array_equal(read(with_column("weight", [4, 0, 1]))[0].weights, [1, np.nan, 0.25])


def test_a_flag_of_unknown_sense_is_named_and_its_advice_works(caplog):
    content = with_column("flag", ["A", "C", "A"])
    assert read(content, where={"flag": "a"})[0].rows.tolist() == [0, 2]
    assert len(read(content, where={"flag": ["A", "C"]})[0].values) == 3
    assert not caplog.messages
    read(content)
    assert 'where = { "flag" = "A" }' in caplog.text


@pytest.mark.parametrize(
    "title", ["# nodata = 2.5", "NODATA_value 2.5", "Missing value:,2.5,", "% _FillValue: 2.5", "Fehlwert;2,5"]
)
def test_a_declared_no_data_value(title):
    np.testing.assert_array_equal(read(f"{title}\nx,y,u\n{PLAIN}")[0].values, [1.5, np.nan, 3.5])


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (rounds("frame no", [1, 2]), {}, "the times 1, 2"),
        (rounds("f", [1, 2]), {"where": {"f": 3}}, "no row has f = 3. Choose among 1, 2"),
        (rounds("f", [1, 2]), {"where": {"g": 1}}, 'where: there is no column "g"'),
        (f"x,y,u\n{PLAIN}Elements\n0,1,2\n1,2,3\n", {}, "line 6 begins a block of whole numbers.*block = 1"),
    ],
)
def test_what_could_change_the_answer_is_refused(content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (with_column("valid", [1, 2, 0]), 'line 3: "valid" is "2"'),
        (with_column("weight", [1, -1, 0]), 'line 3: "weight" is missing or negative'),
        (with_column("T", [4, 5, 6]), '"u" was read, and not "T"'),
        ("x,y,Temperature,head\n1,2,3,4\n", '"Temperature" was read, and not "head"'),
        (rounds("Frequency (Hz)", [10, 1000]), "10, 1000. All were taken"),
        (rounds("load case", ["hot", "cold"]), '"cold", "hot". All were taken'),
        (rounds("heater", [1, 2], step=1), "more than noise.*heater = 1"),
        (rounds("f", [1]) + "\n" + rounds("f", [1, 1], step=2).split("\n", 9)[-1], "the blocks 1, 2, which differ"),
    ],
)
def test_what_an_earlier_release_read_is_read_with_a_warning(content, doubt, caplog):
    found = read(content)[0]
    assert re.search(doubt, caplog.text)
    assert len(found.values) == sum(line[:1].isdigit() for line in content.splitlines())
    assert np.isfinite(found.values[:2]).all()


def test_where_chooses_and_true_repeats_pass(caplog):
    found, line = read(rounds("Frequency (Hz)", [10, 1e3], step=5), where={"frequency": 1000})
    np.testing.assert_allclose(found.values, 5 + np.arange(8), atol=0.05)
    assert "8 rows with another frequency" in line
    assert len(read(rounds("repeat", [1, 2, 3]))[0].values) == 24
    assert not caplog.messages


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        (
            "t.csv",
            f"[Name]\nPlane 1\n\n[Data]\nX [ m ], Y [ m ], T [ C ]\n{PLAIN}\n[Faces]\n0, 1, 2\n\n[Lines]\n0, 1\n",
            {},
        ),
        ("t.csv", f"x,y,u\n{PLAIN}Elements\n0,1,2\n1,2,3\n", {"where": {"block": 1}}),
        ("t.csv", "x,y,u\n" + PLAIN.replace("\n", "\nx,y,u\n", 1), {}),
        ("t.csv", with_column("u (m/s)", [7, 8, 9]).replace("u,", "T,"), {}),
        ("t.csv", with_column("x", [0.5, 1.5, 2.5]), {}),
        ("t.csv", with_column("weight (kg)", [0, 1, 2]), {}),
        ("t.csv", with_column("use", ["irrigation"] * 3), {}),
        ("t.csv", f'x,y,u\n{PLAIN}"[Faces]","",""\n0,1,2\n1,2,3\n', {}),
        ("t.xls", f"x,y,u\n{PLAIN}".replace(",", "\t"), {}),
    ],
)
def test_exports_with_more_than_their_readings(name, content, options, caplog):
    assert read(content, name, **options)[0].values.tolist() == [1.5, 2.5, 3.5]
    assert not caplog.messages


@given(st.data())
def test_a_cut_or_shuffled_table_never_gives_a_row_that_is_ruled_out(data):
    rows = [f"{t},{x}.5,0,{valid},{100 * t + 10 * valid}.25" for t in (1, 2) for x, valid in enumerate([1, 0, 1, 1])]
    rows = data.draw(st.permutations([*rows, "", "# note", "time,x,y,valid,u"]))
    content = "time,x,y,valid,u\n" + "\n".join(rows) + "\n"
    content = content[: data.draw(st.integers(1, len(content)))]
    try:
        found, _ = read(content, time=2)
    except InputError as error:
        assert "damaged or not" not in str(error)
    else:
        whole = found.values[:-1] if not content.endswith("\n") else found.values
        assert set(whole[np.isfinite(whole)]) <= {210.25}


@given(st.from_regex(r" ?[+-]?[0-9]{1,4}(\.[0-9]{0,4})?([eE]-?[0-9])? ?", fullmatch=True), st.sampled_from([".", ".,"]))
def test_a_plain_cell_reads_the_same_quickly_and_carefully(cell, marks):
    assert is_plain(cell)
    assert float(cell) == Numerals([cell], marks)(cell)
