"""A camera's matrix gives its pixels however it was saved, or a message that names the cause."""

import re
import struct
import zlib
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from rbl_fenicsx import InputError
from rbl_fenicsx.io.measurements.data_file import read_image, read_measurements
from rbl_fenicsx.io.measurements.images import image_file

PIXELS = np.round(20 + np.arange(6) + np.random.default_rng(0).random((4, 6)), 2)


def text(pixels=PIXELS, separator=",", top="", left=None, end=""):
    lines = [separator.join(f"{value:.2f}" for value in row) + end for row in pixels]
    return top + "".join(f"{'' if left is None else left(i) + separator}{line}\n" for i, line in enumerate(lines))


def read(content, name="t.csv"):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    image = read_image(Path(name), [0, 6, 0, 4])
    return image.values.reshape(-1, image.width)


SAVED = {
    "plain": text(),
    "spaces": text(separator="  "),
    "decimal commas": text(separator=";", end=";").replace(".", ","),
    "quoted commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text()),
    "settings": text(top="File,a.seq\nEmissivity,0.95\nSize,6,4\n\n[Data]\n") + "\nMean,22.5\n",
    "padded title": text(top="Plate 7,,,,,\nDistance,1.5,,,,\n,,,,,\n"),
    "numbered": text(separator="\t", top="frame 1\n\n\t1\t2\t3\t4\t5\t6\n", left=lambda i: f"{i + 1}").encode("utf-16"),
    "numbered, no corner": text(separator=" ", top="1 2 3 4 5 6\n", left=lambda i: f"{i + 1}"),
    "numbered, 0 in the corner": text(top="0,1,2,3,4,5,6\n", left=lambda i: f"{i + 1}"),
    "numbered, with a gap": text(top=",1,2,,4,5,6\n", left=lambda i: f"{i + 1}"),
    "columns numbered": text(top="0,1,2,3,4,5\n"),
    "rows numbered": text(left=str),
    "named": text(top=",V1,V2,V3,V4,V5,V6\n", left=lambda i: f"Row {i}"),
    "with coordinates": text(top="y\\x,0.5,1.5,2.5,3.5,4.5,5.5\n", left=lambda i: f"{3.5 - i}"),
    "a frame's name beside it": text(left=lambda i: "" if i else "Frame 1"),
    "empty lines": text(end="\n"),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_same_pixels_and_the_advice_to_give_extent(form):
    np.testing.assert_array_equal(read(SAVED[form]), PIXELS)
    with pytest.raises(InputError, match=r"image of 6 × 4 pixels.*extent = "):
        read_measurements(Path("t.csv"), 2)


@pytest.mark.parametrize("mark", ["", "nan", "-", "n/a", "-9999"])
@pytest.mark.parametrize("where", [np.s_[0, 0], np.s_[0, 1:], np.s_[2, 1:], np.s_[-1, 2:], np.s_[1:, 0]])
def test_missing_pixels_keep_their_place(mark, where):
    pixels = PIXELS.copy()
    pixels[where] = np.nan
    np.testing.assert_array_equal(read(text(pixels).replace("nan", mark)), pixels)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_faulty_pixels_are_left_out_and_kinks_steps_and_point_sources_are_not(noise, caplog):
    x, y = np.meshgrid(np.arange(60.0), np.arange(40.0))
    pixels = 50 + 0.5 * np.abs(x - 20) + 9 * (y > 30) - 8 * np.log(np.maximum(np.hypot(x - 45, y - 12), 0.35))
    pixels = np.round(pixels + np.random.default_rng(0).normal(0, noise, x.shape), 2)
    faulty = [5, 0, 39, 20], [5, 30, 0, 20]
    pixels[faulty] = [0, 150, 85, pixels[20, 20] + 6]
    found = read(text(pixels))
    np.testing.assert_array_equal(read_image(Path("t.csv"), [0, 6, 0, 4], missing=None).values, pixels.ravel())
    pixels[faulty] = np.nan
    np.testing.assert_array_equal(found, pixels)
    assert "4 of 2400: 150 at pixel 31 of row 1" in caplog.text


@pytest.mark.parametrize("where", [np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]])
def test_a_border_of_nan_is_part_of_the_image(where):
    pixels = PIXELS.copy()
    pixels[where] = np.nan
    np.testing.assert_array_equal(read(text(pixels)), pixels)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text().replace(".", ","), "commas seem to mark both"),
        (text() + "\n" + text(), "several frames, 2 in all"),
        (text() + "shutter\n" + text(PIXELS[:2]), "line 5 interrupts"),
        (2 * text(left=lambda i: "" if i else "Frame 1"), "several frames"),
        (text()[:-14], "line 4.*cut off"),
        (text()[:-25] + "\n", "line 4 has 2 cells"),
        (text().replace(f"{PIXELS[1, 2]:.2f}", ">150"), "line 2, column 3: '>150'"),
        ("x,y,u\n1,2,3\n2,2,4\n", "Remove extent"),
        (text(left=lambda i: ">150"), "line 2, column 1: '>150'"),
        ("no\nnumbers\n", "no matrix"),
    ],
)
def test_doubt_is_named(content, cause):
    with pytest.raises(InputError, match=f"t.csv: .*{cause}"):
        read(content)


@given(arrays(float, (3, 5), elements=st.floats(-1e6, 1e6)), st.sampled_from([",.", ";,", "\t,", " ."]))
def test_the_fast_path_equals_the_careful_one(pixels, marks):
    Path("t.csv").write_text(text(pixels, marks[0]).replace(".", marks[1]))
    fast, careful = (image_file.read_pixels(Path("t.csv"), fast=choice) for choice in (True, False))
    np.testing.assert_array_equal(fast, careful)


def test_binary_files_and_where_their_pixels_lie():
    marked = np.where(PIXELS[1, 1] == PIXELS, -5.1, PIXELS).astype(np.float32)
    Image.fromarray(marked).save("t.tif", compression="tiff_lzw", tiffinfo={42113: "-5.1"})
    np.testing.assert_allclose(read(None, "t.tif"), np.where(marked < 0, np.nan, PIXELS), rtol=1e-7)
    np.save("t.npy", PIXELS)
    book = openpyxl.Workbook()
    for row in (["Plate"], [None, *range(1, 7)], *([i + 1, *row] for i, row in enumerate(PIXELS))):
        book.active.append(row)
    book.save("t.xlsx")
    for name in ("t.npy", "t.xlsx"):
        image = read_image(Path(name), [10, 16, 1, 5])
        np.testing.assert_array_equal(image.values, PIXELS.ravel())
        assert image.points[[0, 1, -1]].tolist() == [[10.5, 4.5], [11.5, 4.5], [15.5, 1.5]]


def test_an_extent_that_does_not_suit_the_pixels_is_warned_of(caplog):
    read(text())
    assert not caplog.messages
    read(text(PIXELS[:, :-1], end=","))
    assert "5 × 4 pixels" in caplog.text


def tiff(dtype, compressed):
    order, kind, size = dtype
    body = (zlib.compress if compressed else bytes)(PIXELS.astype(dtype).tobytes())
    tags = {256: 6, 257: 4, 258: 8 * int(size), 259: 8 if compressed else 1, 262: 1, 273: 110, 279: len(body)}
    tags[339] = " uif".index(kind)
    entries = b"".join(struct.pack(f"{order}HHIHH", tag, 3, 1, value, 0) for tag, value in tags.items())
    return (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HIH", 42, 8, 8) + entries + bytes(4) + body


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", ">f8", "<u2", ">u2", "<i2", ">i2", "<i4"])
@pytest.mark.parametrize("compressed", [False, True])
def test_a_tiff_is_decoded_rightly_or_not_at_all(dtype, compressed):
    if compressed and dtype in (">f4", ">f8", ">i2"):
        with pytest.raises(InputError, match="big-endian"):
            read(tiff(dtype, compressed), "t.tif")
    else:
        np.testing.assert_allclose(read(tiff(dtype, compressed), "t.tif"), PIXELS.astype(dtype), rtol=1e-7)


def test_colours_and_stacks_are_refused():
    Image.new("RGB", (6, 4)).save("colours.tif")
    Image.new("F", (6, 4)).save("frames.tif", save_all=True, append_images=[Image.new("F", (6, 4))])
    for cause in ("colours", "frames"):
        with pytest.raises(InputError, match=f"holds (several )?{cause}"):
            read(None, f"{cause}.tif")


@pytest.mark.parametrize("side", [4097, 60_000])
def test_a_large_image_is_refused_before_it_is_decoded(side):
    Image.new("F", (77, 77)).save("t.tif")
    declared = Path("t.tif").read_bytes().replace((77).to_bytes(4, "little"), side.to_bytes(4, "little"))
    with pytest.raises(InputError, match="past the limit of 16,777,216 pixels"):
        read(declared, "t.tif")


def test_large_text_is_refused_before_its_numbers_are_read(monkeypatch):
    monkeypatch.setattr(image_file, "MOST_PIXELS", 5000)
    with pytest.raises(InputError, match="past the limit"):
        read(text(np.ones((100, 100))) + "a fault\n" + text(np.ones((1, 100))))
