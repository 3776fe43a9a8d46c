"""A survey's readings and electrodes, from a file of any supported kind. All of it runs on one rank."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.csv_table import read_csv
from rbl_fenicsx.io.measurements.data_file import read_measurements
from rbl_fenicsx.io.measurements.surveys.matrices import read_matrices
from rbl_fenicsx.io.measurements.surveys.table import SURVEY_FORM, SurveyReadings, read_survey_table, survey_csv
from rbl_fenicsx.io.measurements.surveys.unified_format import is_unified, read_positions, read_unified
from rbl_fenicsx.io.measurements.xlsx_table import XLSX_SUFFIXES, read_xlsx
from rbl_fenicsx.io.text import reading

__all__ = ["SurveyReadings", "read_electrode_points", "read_survey", "survey_csv"]


def read_survey(
    path: Path,
    electrode_count: int,
    *,
    currents: str | None = None,
    pairs: str | None = None,
    voltages: str | None = None,
    sheet: str | None = None,
    missing: Sequence[float] | None = (),
) -> SurveyReadings:
    """Read a table, the unified data format, or matrices.

    Args:
        currents: The name of an array, or of a table's column; likewise `pairs` and `voltages`.
        missing: Markers for no reading, beside the usual ones. With None there are no markers at all.
    """
    suffix = path.suffix.lower()
    with reading(path, f"a {suffix.lstrip('.') or 'text'} file"):
        if suffix in (".mat", ".npz"):
            names = {"currents": currents, "pairs": pairs, "voltages": voltages}
            return read_matrices(path, electrode_count, names, missing)
        unified = is_unified(path)
        if pairs or (unified and (currents or voltages)):
            raise InputError("it holds no matrices to name. Remove currents, pairs and voltages, or give a MAT file.")
        if unified:
            return read_unified(path, electrode_count, missing)
        table = read_xlsx(path, SURVEY_FORM, sheet) if suffix in XLSX_SUFFIXES else read_csv(path, SURVEY_FORM)
        return read_survey_table(table, electrode_count, currents, voltages, missing)


def read_electrode_points(path: Path, dimension: int, axisymmetric: bool = False) -> Array:
    """Return a row of `dimension` coordinates for each electrode of a table, or of a file in the unified format."""
    with reading(path, "a table of points"):
        if is_unified(path):
            points, lines = read_positions(path), None
            if points.shape[1] > dimension and np.ptp(points[:, 1]) == 0 and points[:, 2].any():
                points = points[:, ::2]  # a profile along x, with z upward
        else:
            read = read_measurements(path, dimension, None, axisymmetric=axisymmetric)
            points, lines = read.points, read.lines
        if not np.isfinite(points).all():
            row = int(np.argmin(np.isfinite(points).all(axis=1)))
            place = f"electrode {row + 1}" if lines is None else f"line {lines[row]}"
            raise InputError(f"{place}: a coordinate is missing. Fill it in.")
        if points.shape[1] < dimension:
            raise InputError(f"a {dimension}D mesh needs {dimension} coordinates for each electrode. Add the others.")
        if points.shape[1] > dimension and np.ptp(points[:, 2]) > 1e-6 * np.ptp(points[:, :2]):
            raise InputError("z varies, but the mesh is plane. Use a 3D mesh, or remove z.")
    return np.ascontiguousarray(points[:, :dimension])
