"""Bare vectors, EIDORS's patterns and Sciospec's frames."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat
from survey_files import read_survey, sciospec

import rbl_fenicsx as rbl
from rbl_fenicsx.surveys.protocols import protocol_rows

ADJACENT = np.eye(8) - np.roll(np.eye(8), 1, axis=0)
HALF = np.random.default_rng(0).normal(size=(8, 8))
RESISTANCES = HALF @ HALF.T


def exact(readings):
    return np.sum(readings.pairs @ RESISTANCES * readings.currents, axis=1)


def assert_exact(readings, count):
    assert len(readings.voltages) == count
    np.testing.assert_allclose(readings.voltages, exact(readings), atol=1e-7)


VECTOR = exact(rbl.Readings.from_protocol(8, "adjacent"))


def test_the_orders_are_those_of_eidors():
    """Its own tests give the pairs under the second of six injections as 4-5, 5-6, 6-1, and so on."""

    def third(name, count=6):
        abmn, idle = protocol_rows(name, count)
        return abmn[idle & (abmn[:, 0] == 3)].tolist()

    assert third("adjacent") == [[3, 4, 2, 1], [3, 4, 6, 5], [3, 4, 1, 6]]
    assert third("adjacent rotated") == [[3, 4, 6, 5], [3, 4, 1, 6], [3, 4, 2, 1]]
    assert third("opposite") == [[3, 6, 2, 1], [3, 6, 5, 4]]
    assert third("skip 1/opposite") == [[3, 5, 4, 1], [3, 5, 1, 4]]
    assert [protocol_rows(name, 32)[1].sum() for name in ("adjacent", "skip 4", "opposite")] == [928, 928, 896]
    for name, count in (("ring", 8), ("opposite", 7), ("skip 7", 8)):
        with pytest.raises(rbl.InputError, match="protocol"):
            protocol_rows(name, count)


@pytest.mark.parametrize(
    "text",
    [
        " ".join(map(str, VECTOR)),
        "voltage\n" + "\n".join(map(str, VECTOR)).replace(".", ","),
        "\n".join(", ".join(map(str, row)) for row in VECTOR.reshape(8, 5)),
        "index,U (V)\n" + "\n".join(f"{i},{value}" for i, value in enumerate(VECTOR)),
    ],
)
def test_a_bare_vector(text):
    Path("v.txt").write_text(text + "\n")
    assert_exact(read_survey("v.txt", 8, protocol="adjacent"), 40)
    with pytest.raises(rbl.InputError, match='"opposite" has 32 readings, or 64'):
        read_survey("v.txt", 8, protocol="opposite")


def test_frames_and_the_driven_pairs():
    whole = rbl.Readings.from_protocol(8, "adjacent", np.zeros(64), current=0.5)
    np.save("v.npy", np.outer([3, 1], exact(whole)))
    assert_exact(read_survey("v.npy", 8, protocol="adjacent", current=0.5, time=2), 64)
    np.savetxt("v.txt", VECTOR)
    for name, options, cause in (("v.npy", {"protocol": "adjacent"}, "2 frames"), ("v.txt", {}, "protocol = ")):
        with pytest.raises(rbl.InputError, match=cause):
            read_survey(name, 8, **options)


@pytest.mark.parametrize("version", [5, 7.3])
def test_the_stimulations_of_eidors(version):
    plan = rbl.Readings.from_protocol(8, "adjacent rotated")
    fields = {"stim_pattern": [row[:, None] for row in plan.currents[::5]], "meas_pattern": np.split(plan.pairs, 8)}
    if version == 5:
        stimulation = np.empty(8, [(name, "O") for name in fields])
        for name, matrices in fields.items():
            for number, matrix in enumerate(matrices):
                stimulation[name][number] = sparse.csc_matrix(matrix)
        savemat("s.mat", {"fmdl": {"stimulation": stimulation, "name": "tank"}, "vi": exact(plan)})
    else:
        with h5py.File("s.mat", "w", userblock_size=512) as file:
            file["vi"] = exact(plan)[None]
            for name, matrices in fields.items():
                groups = [file.create_group(f"#refs#/{name}{number}") for number in range(8)]
                for group, matrix in zip(groups, map(sparse.csc_matrix, matrices), strict=True):
                    group.update({"data": matrix.data, "ir": matrix.indices, "jc": matrix.indptr})
                    group.attrs["MATLAB_sparse"] = matrix.shape[0]
                file.create_dataset(f"stim/{name}", data=[group.ref for group in groups], dtype=h5py.ref_dtype)
    assert_exact(read_survey("s.mat", 8, voltages="vi"), 40)


@pytest.mark.parametrize("count", [64, 40])
def test_square_patterns_that_sum_to_zero_both_ways(count, caplog):
    plan = rbl.Readings.from_matrices(ADJACENT, ADJACENT)
    voltages = exact(plan)[(count == 64) | ~(plan.currents * plan.pairs).any(axis=1)]

    def read(currents, pairs, **options):
        caplog.clear()
        np.savez("s.npz", currents=currents, pairs=pairs, voltages=voltages)
        return read_survey("s.npz", 8, **options)

    assert_exact(read(ADJACENT, ADJACENT), count)
    assert not caplog.messages
    assert_exact(read(ADJACENT, ADJACENT.T), count)
    assert "the pairs by rows" in caplog.text
    read(ADJACENT.T, ADJACENT.T)
    assert 'patterns = "rows"' in caplog.text
    assert_exact(read(ADJACENT.T, ADJACENT.T, patterns="rows"), count)
    assert not caplog.messages


FRAME = sciospec(np.pad(0.002 * ADJACENT.T @ RESISTANCES, [(0, 0), (0, 2)]), frequencies=2)


def test_a_frame_of_sciospec():
    Path("f.eit").write_text(FRAME)
    assert_exact(read_survey("f.eit", 8, where={"frequency": 1000}), 48)
    with pytest.raises(rbl.InputError, match=r"1000, 2000.*where"):
        read_survey("f.eit", 8)


@pytest.mark.parametrize(
    ("content", "options"),
    [(FRAME, {"where": {"frequency": 1000}}), (" ".join(map(str, VECTOR)) + "\n", {"protocol": "adjacent"})],
    ids=["Sciospec", "vector"],
)
def test_damage_is_refused_or_spoils_only_its_own_number(content, options):
    random = np.random.default_rng(0)
    for trial in range(80):
        at = int(random.integers(1, len(content)))
        damaged = content[:at] if trial % 2 else content[:at] + random.choice(list("x ,\n#-")) + content[at + 1 :]
        Path("f.txt").write_text(damaged)
        try:
            readings = read_survey("f.txt", 8, **options)
        except rbl.InputError as error:
            assert "damaged or not" not in str(error), damaged
        else:
            assert np.sum(~np.isclose(readings.voltages, exact(readings), atol=1e-7)) <= 1, damaged
