"""Files with several frames are refused, chosen from, or listed as a series."""

from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh_support import patch
from PIL import Image

from rbl_fenicsx import InputError
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.io.measurements.images.image_file import read_pixels
from rbl_fenicsx.io.problem.data_section import DataSection, data_frames, is_series, read_data

STACK = np.round(20 + np.random.default_rng(0).random((3, 4, 6)), 2)


def frames_of(file, **keys):
    domain, section = box(MPI.COMM_WORLD, [1, 1], [1, 1], "triangle"), DataSection(file=file, kind="sensors", **keys)
    assert is_series(domain.comm, section, Path())
    with pytest.raises(InputError, match="names a series"):
        read_data(domain, section, Path(), ["u"])
    return data_frames(domain, section, Path(), ["u"])


def values_of(frames):
    return {time: read().values.tolist() for time, read in frames}


def saved(top=lambda frame: "", left=None):
    return "".join(
        top(frame)
        + "".join(
            (f"{left(frame, i)};" if left else "") + ";".join(map(str, row)) + "\n" for i, row in enumerate(pixels)
        )
        for frame, pixels in enumerate(STACK, start=1)
    )


CAMERAS = {
    "titles": saved(top=lambda frame: f"Image n° {frame}\n"),
    "times as titles": saved(top=lambda frame: f"{frame / 10}\n"),
    "empty lines": saved(top=lambda frame: "\n"),
    "a name beside each": saved(left=lambda frame, row: "" if row else f"Bild {frame}"),
    "columns numbered anew": saved(top=lambda frame: "1;2;3;4;5;6\n"),
    "both numbered anew": saved(top=lambda frame: ";1;2;3;4;5;6\n", left=lambda frame, row: row + 1),
    "with tabs": saved(left=lambda frame, row: "" if row else f"Bild {frame}").replace(";", "\t"),
    "in another script": saved(left=lambda frame, row: "" if row else f"第{frame}帧"),
    "a clock beside each": saved(left=lambda frame, row: "" if row else f"12:00:0{frame}"),
    "a name on each row": saved(left=lambda frame, row: f"Cuadro {frame}"),
    "a number on each row": saved(left=lambda frame, row: frame),
    "rows named anew": saved(left=lambda frame, row: f"Zeile {row}"),
    "rows numbered anew": saved(left=lambda frame, row: row + 1),
    "numbered columns": saved(top=lambda frame: f"t{frame}\n;1;2;3;4;5;6\n", left=lambda frame, row: row + 1),
}


def save_pages(stack, **options):
    first, *rest = (Image.fromarray(pixels) for pixels in stack)
    first.save("t.tif", save_all=True, append_images=rest, **options)


@pytest.mark.parametrize("form", [*CAMERAS, "npy", "tif"])
def test_a_cameras_frames(form):
    name = "t.csv" if form in CAMERAS else f"t.{form}"
    Path("t.csv").write_text(CAMERAS.get(form, ""))
    np.save("t.npy", STACK)
    save_pages(STACK.astype(np.float32), tiffinfo={254: 2})
    with pytest.raises(InputError, match="several frames, 3 in all"):
        read_pixels(Path(name))
    np.testing.assert_allclose(read_pixels(Path(name), time=2), STACK[1], rtol=1e-7)
    series = values_of(reversed(frames_of(name, time="all", extent=[0, 6, 0, 4], missing=False)))
    np.testing.assert_allclose([series[time] for time in (1, 2, 3)], STACK.reshape(3, -1), rtol=1e-7)


@given(st.sampled_from(list(CAMERAS)), st.data())
def test_cut_frames_are_never_joined(form, data):
    lines = CAMERAS[form].splitlines(keepends=True)
    Path("t.csv").write_text("".join(lines[: data.draw(st.integers(1, len(lines)))]))
    try:
        pixels = read_pixels(Path("t.csv"))
    except InputError:
        return
    assert len(pixels) <= 4


# How the TIFF 6.0 specification stores a picture: the sides on which the first row and the first column lie.
STORED = {
    1: lambda a: a,
    2: lambda a: a[:, ::-1],
    3: lambda a: a[::-1, ::-1],
    4: lambda a: a[::-1],
    5: lambda a: a.T,
    6: lambda a: a[:, ::-1].T,
    7: lambda a: a[::-1, ::-1].T,
    8: lambda a: a[::-1].T,
}


@pytest.mark.parametrize("orientation", STORED)
def test_every_orientation_of_a_tiff(orientation):
    for dtype in (np.uint8, np.uint16, np.float32):
        for compression in (None, "tiff_adobe_deflate"):
            stack = np.arange(48).reshape(2, 4, 6).astype(dtype)
            stored = [np.ascontiguousarray(STORED[orientation](pixels)) for pixels in stack]
            save_pages(stored, tiffinfo={274: orientation}, compression=compression)
            frames = frames_of("t.tif", time="all", extent=[0, 6, 0, 4], missing=False)
            for page in (1, 0, 0, 1):
                np.testing.assert_array_equal(frames[page].read().values, stack[page].ravel())
            assert read_pixels(Path("t.tif"), time=1).shape == (4, 6)


def test_a_table_is_parsed_once_and_a_bad_frame_fails_alone():
    Path("t.csv").write_text("t,x,y,head\n60,0,0,3\n60,1,0,4\n5,0,0,1\n5,1,0,2\n90,0,0,oops\n90,1,0,1\n")
    frames = frames_of("t.csv", time="all")
    Path("t.csv").write_text("gone")
    assert values_of(frames[:2]) == {5: [1, 2], 60: [3, 4]}
    assert frames[0].read().origin.row(0) == "line 4 (data row 3)"
    with pytest.raises(InputError, match=r"t\.csv: line 6.*oops"):
        frames[2].read()


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("% x  y  T (K) @ t=0  T (K) @ t=60\n1 2 3 4\n", {}, {0: [3], 60: [4]}),
        ("date,x,y,u\n2024-02-01,0,0,2\n2024-01-01,0,0,1\n", {}, {"2024-01-01": [1], "2024-02-01": [2]}),
        ("time,f,x,y,u\n0,1,0,0,1\n0,2,0,0,2\n1,1,0,0,3\n1,2,0,0,4\n", {"where": {"f": 2}}, {0: [2], 1: [4]}),
        ("x,y,u\n0,0,1\n1,0,2\n\nx,y,u\n0,0,3\n1,0,4\n", {}, {1: [1, 2], 2: [3, 4]}),
    ],
)
def test_other_tables_of_times(content, keys, expected):
    Path("t.csv").write_text(content)
    assert list(values_of(frames_of("t.csv", time="all", **keys)).items()) == list(expected.items())


def test_a_pattern_is_taken_in_natural_order():
    names = ["f0.25.csv", "f0.5.csv", "f2.csv", "F10.csv", "f11.csv"]
    for number, name in enumerate(names):
        Path(name).write_text(f"x,y,u\n0,0,{number}\n" * (number < 4))
    frames = frames_of("*.csv")
    assert list(values_of(frames[:4]).items()) == [(name, [number]) for number, name in enumerate(names[:4])]
    with pytest.raises(InputError, match=r"f11\.csv: the file is empty"):
        frames[4].read()
    with pytest.raises(InputError, match="no file matches"):
        frames_of("g*.csv")


@pytest.mark.parametrize("name", ["t.xdmf", "t.pvd"])
def test_the_time_steps_of_a_field(name):
    points, cells = patch(1, 1)
    with meshio.xdmf.TimeSeriesWriter("t.xdmf") as series:
        series.write_points_cells(points, [("triangle", cells)])
        for time in (0.5, 2.0):
            series.write_data(time, point_data={"T": np.full(4, time)})
            meshio.write_points_cells(f"{time}.vtu", points, [("triangle", cells)], {"T": np.full(4, time)})
    entries = "".join(f'<DataSet timestep="{time}" file="{time}.vtu"/>' for time in (0.5, 2.0))
    Path("t.pvd").write_text(f"<VTKFile><Collection>{entries}</Collection></VTKFile>")
    assert values_of(frames_of(name, time="all")) == {0.5: [0.5] * 4, 2: [2] * 4}
