"""A survey as matrices of current patterns, measuring patterns and voltages, in a MAT or NPZ file."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, sparse

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError, suggestion
from rbl_fenicsx.io.measurements.no_data import without_markers
from rbl_fenicsx.io.measurements.surveys.listing import SurveyReadings


def _arrays(path: Path) -> dict[str, Any]:
    import h5py
    from scipy.io import loadmat

    if path.suffix.lower() == ".npz":
        with np.load(path, allow_pickle=False) as file:
            return dict(file)
    if h5py.is_hdf5(path):  # MATLAB's version 7.3, which stores columns first
        with h5py.File(path) as file:
            return {name: np.transpose(item[()]) for name, item in file.items() if isinstance(item, h5py.Dataset)}
    return {name: array for name, array in loadmat(path).items() if not name.startswith("__")}


def _matrix(arrays: dict[str, Any], key: str, name: str | None) -> Array:
    name = name or key
    if name not in arrays:
        there = ", ".join(f"{other} ({' × '.join(map(str, array.shape))})" for other, array in arrays.items())
        raise InputError(
            f'there is no array "{name}".{suggestion(name, arrays)} It holds {there}. Name one with {key} = "...".'
        )
    array = arrays[name].toarray() if sparse.issparse(arrays[name]) else arrays[name]
    if array.dtype.kind == "c" or array.dtype.names == ("real", "imag"):
        raise InputError(f'"{name}" is complex, and complex conductivity is not modelled. Save its real part.')
    if array.dtype.kind not in "fiub" or array.squeeze().ndim > 2 or not array.size:
        raise InputError(f'"{name}" is not a matrix of numbers (shape {array.shape}). Save one frame as a matrix.')
    if key != "voltages" and not np.isfinite(array).all():
        raise InputError(f'"{name}" has entries that are not numbers. Mark missing readings in the voltages.')
    array = array.squeeze().astype(float)
    return array if array.ndim == 2 else array.reshape(-1, 1)


def _balanced(patterns: Array) -> bool:
    return bool(np.abs(patterns.sum(axis=0)).max() <= 1e-3 * np.abs(patterns).max())


def _by_electrode(patterns: Array, key: str, count: int, others_turned: bool) -> Array:
    """Return a row for each electrode. Of a square matrix, the patterns are the lines that sum to zero."""
    if count not in patterns.shape:
        raise InputError(
            f"the {key} are {' × '.join(map(str, patterns.shape))}, and the survey has {count} electrodes. Give a row "
            "for each electrode."
        )
    if patterns.shape != (count, count):
        return patterns if len(patterns) == count else patterns.T
    if _balanced(patterns) != _balanced(patterns.T):
        return patterns if _balanced(patterns) else patterns.T
    if others_turned and not np.array_equal(patterns, patterns.T):
        raise InputError(
            f"the {key} are square and the other patterns have a column for each electrode, so it is not clear which "
            "way they lie. Save both with a row for each electrode."
        )
    return patterns


def _square_by_injection(voltages: Array, currents: Array, pairs: Array) -> Array:
    """Where the shape cannot tell injections from differences, reciprocity may."""
    if np.allclose(currents / np.abs(currents).max(), pairs / np.abs(pairs).max(), atol=0.05):
        return voltages.T  # reciprocal readings then face each other across the diagonal
    # These sums of differences and of injections have the same pattern.
    both = np.hstack([pairs / np.abs(pairs).max(), -currents / np.abs(currents).max()])
    of_pairs, of_currents = np.split(linalg.null_space(both, rcond=1e-6), 2)
    products = [of_currents.T @ choice @ of_pairs for choice in (voltages, voltages.T)]
    errors = [np.linalg.norm(product - product.T) for product in products]
    if not min(errors) < 0.2 * max(errors) or max(errors) < 1e-6 * np.linalg.norm(voltages):
        raise InputError(
            "the voltages are square, so it is not clear whether a row or a column is one injection. Save them as one "
            "vector, injection by injection."
        )
    return voltages if errors[0] < errors[1] else voltages.T


def _flattened(voltages: Array, currents: Array, pairs: Array) -> Array:
    shape = injections, differences = currents.shape[1], pairs.shape[1]
    if voltages.shape == (injections * differences, 1):
        return voltages.ravel()
    if voltages.shape not in (shape, shape[::-1]):
        raise InputError(
            f"the voltages are {' × '.join(map(str, voltages.shape))}, for {differences} differences and {injections} "
            "injections. Give one for each, with NaN where there is none."
        )
    if injections == differences:
        return _square_by_injection(voltages, currents, pairs).ravel()
    return (voltages if voltages.shape == shape else voltages.T).ravel()


def survey_npz(currents: Array, pairs: Array, voltages: Array) -> bytes:
    """Return the matrices that `read_matrices` reads, given a row for each reading."""
    (injections, of_currents), (differences, of_pairs) = _distinct(currents), _distinct(pairs)
    matrix = np.full((len(injections), len(differences)), np.nan)
    matrix[of_currents, of_pairs] = voltages
    archive = io.BytesIO()
    np.savez(archive, currents=injections.T, pairs=differences.T, voltages=matrix.ravel())
    return archive.getvalue()


def _distinct(patterns: Array) -> tuple[Array, Indices]:
    """Return the distinct rows in their order, and the place of each row among them."""
    _, first, places = np.unique(patterns, axis=0, return_index=True, return_inverse=True)
    return patterns[np.sort(first)], np.argsort(np.argsort(first))[places.ravel()]


def read_matrices(
    path: Path, count: int, names: dict[str, str | None], missing: Sequence[float] | None
) -> SurveyReadings:
    """Read the arrays that `names` gives for currents, pairs and voltages."""
    arrays = _arrays(path)
    found = {key: _matrix(arrays, key, names[key]) for key in ("currents", "pairs")}
    turned = any(len(matrix) != count for matrix in found.values())
    currents, pairs = (_by_electrode(matrix, key, count, turned) for key, matrix in found.items())
    voltages = None
    if names["voltages"] or "voltages" in arrays:
        matrix = _matrix(arrays, "voltages", names["voltages"])
        voltages = _flattened(
            without_markers(np.where(np.isinf(matrix), np.nan, matrix), missing, path), currents, pairs
        )
    return SurveyReadings(
        np.repeat(currents.T, pairs.shape[1], axis=0), np.tile(pairs.T, (currents.shape[1], 1)), voltages
    )
