"""A survey as matrices of current patterns, measuring patterns and voltages, in a MAT or NPZ file."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, sparse

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError, suggestion
from rbl_fenicsx.io.account import left, listed, used
from rbl_fenicsx.notices import log
from rbl_fenicsx.surveys.checks.reciprocity import reciprocity_of
from rbl_fenicsx.surveys.readers.listing import Request
from rbl_fenicsx.surveys.readers.vectors import Vectors, frames_of
from rbl_fenicsx.surveys.readings import ends

_EIDORS = ("stim_pattern", "meas_pattern")


def _of_hdf5(item: Any, depth: int = 0) -> Any:
    """Read an item of MATLAB's version 7.3, which stores columns first."""
    import h5py

    if depth > 5:  # references may run in a circle
        return None
    if isinstance(item, h5py.Dataset):
        if h5py.check_ref_dtype(item.dtype):
            return [_of_hdf5(item.file[reference], depth + 1) for reference in item[()].ravel()]
        return np.transpose(item[()])
    if "MATLAB_sparse" in item.attrs and "data" in item:
        shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        matrix = sparse.csc_matrix((item["data"][()], item["ir"][()], item["jc"][()]), shape)
        matrix.check_format()
        return matrix
    own = [name for name in item if name[0] != "#" and isinstance(item.get(name, getlink=True), h5py.HardLink)]
    return {name: _of_hdf5(item[name], depth + 1) for name in own}


def _of_struct(item: Any) -> Any:
    if not isinstance(item, np.ndarray) or not item.dtype.names or item.dtype != [(n, "O") for n in item.dtype.names]:
        return item
    fields = {name: [_of_struct(entry) for entry in item[name].ravel()] for name in item.dtype.names}
    return {name: entries[0] if len(entries) == 1 else entries for name, entries in fields.items()}


def _flat(items: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Name a struct's fields with dots. EIDORS's list of stimulations stays whole."""
    flat: dict[str, Any] = {}
    for name, item in items.items():
        is_struct = isinstance(item, dict) and _EIDORS[0] not in item
        flat |= _flat(item, f"{prefix}{name}.") if is_struct else {prefix + name: item}
    return flat


def read_arrays(path: Path) -> dict[str, Any]:
    import h5py
    from scipy.io import loadmat

    if path.suffix.lower() == ".npy":
        return {"voltages": np.load(path, allow_pickle=False)}
    if path.suffix.lower() == ".npz":
        with np.load(path, allow_pickle=False) as file:
            return dict(file)
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            return _flat(_of_hdf5(file))
    return _flat({name: _of_struct(array) for name, array in loadmat(path).items() if not name.startswith("__")})


def _numbers(array: Any, name: str) -> Array:
    array = array.toarray() if sparse.issparse(array) else array
    if isinstance(array, np.ndarray) and (array.dtype.kind == "c" or array.dtype.names == ("real", "imag")):
        raise InputError(f'"{name}" is complex, and complex conductivity is not modelled. Save its real part.')
    if (
        not isinstance(array, np.ndarray)
        or array.dtype.kind not in "fiub"
        or array.squeeze().ndim > 2
        or not array.size
    ):
        raise InputError(f'"{name}" is not a matrix of numbers. Save one frame as a matrix, or several as its columns.')
    array = array.squeeze().astype(float)
    return array if array.ndim == 2 else array.reshape(-1, 1)


def named_matrix(arrays: dict[str, Any], key: str, name: str | None) -> Array:
    """Return the array `name`, or else that called `key`."""
    name = name or key
    if name not in arrays:
        sizes = {other: " × ".join(map(str, getattr(array, "shape", ["a struct"]))) for other, array in arrays.items()}
        there = ", ".join(f"{other} ({size})" for other, size in sizes.items())
        raise InputError(
            f'there is no array "{name}".{suggestion(name, arrays)} It holds {there}. Name one with {key} = "...".'
        )
    array = _numbers(arrays[name], name)
    if key != "voltages" and not np.isfinite(array).all():
        raise InputError(f'"{name}" has entries that are not numbers. Mark missing readings in the voltages.')
    used(f'{key} from "{name}"')
    return array


def note_arrays_left(arrays: dict[str, Any], taken: list[str]) -> None:
    if rest := [name for name in arrays if name not in taken]:
        left(f"the array{'s' * (len(rest) > 1)} {listed(rest)}")


def _balanced(patterns: Array) -> bool:
    return bool(np.abs(patterns.sum(axis=0)).max() <= 1e-3 * np.abs(patterns).max())


def _ways(patterns: Array, key: str, count: int, said: str | None) -> list[Array]:
    """Return the ways to give the matrix a row for each electrode. Patterns are the lines that sum to zero."""
    if count not in patterns.shape:
        raise InputError(
            f"the {key} are {' × '.join(map(str, patterns.shape))}, and the survey has {count} electrodes. Give a row "
            "for each electrode."
        )
    if patterns.shape != (count, count):
        return [patterns if len(patterns) == count else patterns.T]
    if said or np.array_equal(patterns, patterns.T):
        return [patterns.T if said == "rows" else patterns]
    return [way for way in (patterns, patterns.T) if _balanced(way)] or [patterns, patterns.T]


def _runs_backward(patterns: Array) -> bool:
    """Return whether the first dipole goes from electrode 1 back round the ring, as a turned matrix makes it."""
    first = np.flatnonzero(ends(patterns.T[:1])[0])
    return len(first) == 2 and first[0] == 0 and first[1] > len(patterns) / 2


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


def _as_vectors(currents: Array, pairs: Array, voltages: Array | None) -> Vectors:
    """Every pair is read under every injection, or, as EIDORS has it, every pair that carries no current."""
    shape = injections, differences = currents.shape[1], pairs.shape[1]
    rows = np.repeat(currents.T, differences, axis=0), np.tile(pairs.T, (injections, 1))
    if voltages is None:
        return Vectors(*rows, None)
    if voltages.shape == shape and injections == differences > 1:
        return Vectors(*rows, _square_by_injection(voltages, currents, pairs).reshape(1, -1))
    idle = ~((rows[0] != 0) & (rows[1] != 0)).any(axis=1)
    for taken in (np.ones(len(idle), dtype=bool), idle):
        if (frames := frames_of(voltages, int(taken.sum()), injections)) is not None:
            return Vectors(rows[0][taken], rows[1][taken], frames)
    raise InputError(
        f"the voltages are {' × '.join(map(str, voltages.shape))}, for {differences} differences and {injections} "
        f"injections. Give all {len(idle)}, with NaN where there is none, or the {idle.sum()} that carry no current."
    )


def _of_patterns(
    path: Path, matrices: dict[str, Array], voltages: Array | None, count: int, said: str | None
) -> Vectors:
    """Where a square matrix sums to zero both ways, reciprocity may tell which way it lies."""
    ways = [
        (currents, pairs)
        for currents in _ways(matrices["currents"], "currents", count, said)
        for pairs in _ways(matrices["pairs"], "pairs", count, None)
    ]
    if len(ways) == 1:
        return _as_vectors(*ways[0], voltages)
    turned = said == "rows" or any(len(matrix) != count for matrix in matrices.values())
    tried, failures = [], []
    for currents, pairs in ways:
        try:
            vectors = _as_vectors(currents, pairs, voltages)
        except InputError as error:
            failures.append(error)
            continue
        error_of = None if vectors.frames is None else reciprocity_of(*vectors[:2], vectors.frames[0])
        by_row = [key for key, way in zip(matrices, (currents, pairs), strict=True) if way is not matrices[key]]
        tried.append((error_of.error if error_of else 0.0, by_row, (currents, pairs), vectors))
    if not tried:
        raise failures[0]
    fitting = [trial for trial in tried if trial[0] <= 3 * min(trial[0] for trial in tried) + 0.01]
    _, by_row, (currents, pairs), vectors = fitting[-1 if turned and said != "columns" else 0]
    square = [key for key in matrices if matrices[key].shape == (count, count)]
    how = " and ".join(f"the {key} by {'rows' if key in by_row else 'columns'}" for key in square)
    used(how)
    if len(fitting) > 1 and not said and (turned or _runs_backward(currents) or _runs_backward(pairs)):
        log.warning(
            f"{path}: its square patterns sum to zero by rows and by columns, and the voltages fit either way. It was "
            f'read with {how}; the other way turns the image. Give patterns = "rows" or "columns" in data.'
        )
    elif by_row and not turned:
        log.warning(f"{path}: its square patterns were read with {how}, since so the voltages are reciprocal.")
    return vectors


def _of_eidors(stimulations: dict[str, Any], name: str, voltages: Array | None, count: int) -> Vectors:
    """Each stimulation has a column of currents, and a row for each of its pairs."""
    fields = [stimulations.get(key, []) for key in _EIDORS]
    injected, read = ([_numbers(m, name) for m in (field if isinstance(field, list) else [field])] for field in fields)
    read = [matrix.T if matrix.shape[1] == 1 else matrix for matrix in read]
    if len(injected) != len(read) or {m.size for m in injected} | {m.shape[1] for m in read} != {count}:
        raise InputError(f'the patterns in "{name}" are not all for {count} electrodes. Check electrodes.')
    currents = np.repeat(np.hstack(injected).T, [len(matrix) for matrix in read], axis=0)
    frames = None if voltages is None else frames_of(voltages, len(currents), len(injected))
    if voltages is not None and frames is None:
        raise InputError(f'"{name}" has {len(currents)} readings, and the voltages {voltages.size}. Give one for each.')
    used(f'EIDORS\'s patterns from "{name}"')
    return Vectors(currents, np.vstack(read), frames)


def read_matrices(path: Path, count: int, request: Request) -> Vectors:
    arrays = read_arrays(path)
    names = {key: getattr(request, key) or key for key in ("currents", "pairs", "voltages")}
    structs = [name for name, item in arrays.items() if isinstance(item, dict)]
    if not request.currents and "currents" not in arrays and len(structs) == 1:
        names["currents"] = structs[0]
    has_voltages = request.voltages or request.needs_voltages or "voltages" in arrays
    if names["currents"] not in arrays and not request.currents and len(arrays) == 1:
        raise InputError('it has one array and no patterns. Name their order in data, as in protocol = "adjacent".')
    is_eidors = names["currents"] in structs
    matrices = {key: named_matrix(arrays, key, names[key]) for key in ("currents", "pairs") if not is_eidors}
    voltages = named_matrix(arrays, "voltages", names["voltages"]) if has_voltages else None
    note_arrays_left(arrays, list(names.values()))
    if is_eidors:
        return _of_eidors(arrays[names["currents"]], names["currents"], voltages, count)
    return _of_patterns(path, matrices, voltages, count, request.patterns)
