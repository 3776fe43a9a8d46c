"""Measured lines, boreholes and an area: misfit and time beside pyGIMLi's."""

from pathlib import Path

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.io.results.survey_files import electrode_columns

from ..running import SHARED, print_table
from . import peer
from .ours import is_chosen, save_side_by_side, solved

FIELD = SHARED / "public" / "field"
FILES = {
    "slag dump": "resipy/parser/BERT_2D_topo.ohm",
    "syscal": "resipy/dc-2d/syscal.csv",
    "syscal new": "resipy/parser/syscal-new-format.csv",
    "topography": "resipy/dc-2d-topo/syscal.csv",
    "day 1": "resipy/dc-2d-timelapse/data/17031501.csv",
    "day 2": "resipy/dc-2d-timelapse/data/17040301.csv",
    "day 3": "resipy/dc-2d-timelapse/data/17051601.csv",
    "boreholes": "resipy/dc-2d-borehole/protocol.dat",
    "pole-dipole": "resipy/parser/res2dinv_PoleDipole.DAT",
    "res2dinv dd": "resipy/parser/res2dinv-dd.dat",
    "res2dinv general": "resipy/parser/res2dinv-ga.dat",
    "sting": "resipy/parser/sting_2D_noIP.stg",
    "reda normal": "reda/data_normal.txt",
    "reda reciprocal": "reda/data_reciprocal.txt",
    "res2dinv wenner": "resipy/parser/res2dinv-wenner32.dat",
    "area": "resipy/dc-3d/protocol.dat",
}


def settings_of(path: Path) -> list[str]:
    return [f"survey.electrodes={table}" for table in path.parent.glob("elec.csv")]


def unified(folder: Path, name: str) -> Path:
    """Write the readings as we read them, in the one format that both programs know."""
    path, out = FIELD / FILES[name], folder / f"{name.replace(' ', '_')}.ohm"
    file = ProblemFile(MPI.COMM_SELF, path, settings_of(path))
    (survey,) = file.surveys(file.domain(), with_data=True)
    assert survey.data is not None
    abmn, current = electrode_columns(np.asarray(survey.data.currents), np.asarray(survey.data.pairs))
    rows = np.column_stack([*abmn.values(), np.nan_to_num(np.asarray(survey.data.voltages) / current)])
    with out.open("w") as text:
        for table, names in ((survey.electrodes, "xyz"[: survey.electrodes.shape[1]]), (rows, "abmnr")):
            np.savetxt(text, table, "%.7g", header=f"{len(table)}\n# {' '.join(names)}", comments="")
    return out


def _compared(folder: Path, name: str) -> dict[str, object]:
    path, theirs = FIELD / FILES[name], peer.inverted(folder, unified(folder, name))
    site, seconds, _ = solved(path, folder / f"{name}-result", *settings_of(path))
    save_side_by_side(folder / "sections" / f"{name}.png", site, {"pyGIMLi": theirs})
    table = site.result.survey
    assert table is not None
    both, own, other = np.intersect1d(table["row"] - 1, theirs["rows"], return_indices=True)
    misfits = np.abs([table["misfit"][own] / table["measured"][own], theirs["misfit"][other]])
    rms, median = 100 * np.sqrt(np.mean(misfits**2, axis=1)), 100 * np.median(misfits, axis=1)
    return {
        "file": name,
        "electrodes": len(site.electrodes),
        "readings": f"{len(both)} of {len(theirs['rows'])}",
        "stop": site.result.summary["stop_reason"],
        "misfit %": rms[0],
        "pyGIMLi's": rms[1],
        "ratio": rms[0] / rms[1],
        "medians": f"{median[0]:.2f}, {median[1]:.2f}",
        "seconds": seconds,
        "its seconds": float(theirs["seconds"]),
        "gain": float(theirs["seconds"]) / seconds,
    }


def report(folder: Path) -> None:
    if peer.is_missing() or not FIELD.is_dir():
        print(f"\nThe measured lines are left out. They need the folder ../shared, and {peer.NEEDS}")
        return
    print_table(
        "Root-mean-square relative misfit on the readings that both keep, and CPU seconds of the whole process. "
        f"The sections are in {folder / 'sections'}.",
        [_compared(folder, name) for name in filter(is_chosen, FILES)],
    )
