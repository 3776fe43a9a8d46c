"""What summary.json says of a series and of each frame."""

from collections.abc import Sequence
from typing import Any

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import counted, listed
from rbl_fenicsx.io.results.frame_log import Record
from rbl_fenicsx.methods.control.stopping import Reason


def record_of(time: float | str, **facts: Any) -> Record:
    """Without `facts` it is that of a frame that was not fitted."""
    usual = {"converged": False, "residual": None, "pde_solves": 0, "seconds": 0.0}
    return {"time": time, **usual, "confirmed": False, "skipped": None, "warnings": [], **facts}


def frame_name(number: int, time: float | str) -> str:
    return f"frame {number}" + f" ({listed([time])})" * (time != number)


def skipped_record(number: int, time: float | str, error: InputError) -> Record:
    return record_of(time, skipped=str(error), warnings=[f"{frame_name(number, time)} is skipped: {error}"])


def _named(records: Sequence[Record], chosen: Sequence[bool]) -> str:
    numbers = [number for number, is_chosen in enumerate(chosen, start=1) if is_chosen]
    if len(numbers) == 1:
        return frame_name(numbers[0], records[numbers[0] - 1]["time"])
    return f"frames {listed(numbers)}" if numbers else ""


def summary_of(first: dict[str, Any], records: Sequence[Record], cut_short: Reason | None) -> dict[str, Any]:
    """Add the frames to the first one's summary, and let the verdict and the totals speak for all."""
    fitted = [record for record in records if not record["skipped"]]
    skipped = _named(records, [record["skipped"] for record in records])
    is_later = [not record["skipped"] and record is not fitted[0] for record in records]
    unsettled = _named(records, [late and not r["converged"] for late, r in zip(is_later, records, strict=True)])
    unconfirmed = sum(not record["confirmed"] for record in fitted)
    endings = [
        (cut_short, cut_short, f"The run was ended at frame {len(records)}; resume it to go on."),
        (not first["converged"], first["stop_reason"], "The first frame, on which all rest, did not converge."),
        (skipped, Reason.FAULTY_INPUT, f"Skipped, for the reasons in the warnings: {skipped}."),
        (unsettled, Reason.MAX_OUTER_STEPS, f"The fit did not settle in {unsettled}."),
    ]
    faults = [(str(reason), text) for holds, reason, text in endings if holds]
    sentences = [f"{counted(len(fitted), 'frame')} fitted.", *(text for _, text in faults)]
    if unconfirmed:
        sentences.append(
            f'The reduced model alone fitted {unconfirmed:,} of them, which have "confirmed": false in summary.json.'
        )
    later = sum(record["seconds"] for record in fitted[1:])
    return first | {
        "converged": not faults,
        "stop_reason": faults[0][0] if faults else first["stop_reason"],
        "message": " ".join([*sentences, f"The first frame: {first['message']}"]),
        "warnings": list(dict.fromkeys([*first["warnings"], *(w for record in records for w in record["warnings"])])),
        "pde_solves": sum(record["pde_solves"] for record in records),
        "seconds": first["seconds"] | {key: first["seconds"][key] + later for key in ("solve", "total")},
        "frames": list(records),
    }
