"""As a program: the command, after which rank 0 prints each rank's growth in memory and the counts of messages."""

import json
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from mpi4py import MPI

from rbl_fenicsx import exchange
from rbl_fenicsx.api.supervisor import Supervisor
from rbl_fenicsx.cli import solve  # noqa: F401  so that loading it is no growth
from rbl_fenicsx.cli.main import main
from rbl_fenicsx.fem.mpi_sums import MPISums

KINDS = {"sums": (MPISums, "_combine", "first", "joined"), "to all": (exchange.Post, "send", "answer")}
KINDS |= {"to neighbours": (exchange.Halo, "_exchanged")}
counts, at_steps = Counter[str](), list[Counter[str]]()


def megabytes(kind: str) -> float:
    return int(re.findall(rf"{kind}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def watch(owner: type, name: str, note: Any) -> None:
    plain = getattr(owner, name)
    setattr(owner, name, lambda *arguments: (note(*arguments), plain(*arguments))[1])


if __name__ == "__main__":
    for kind, (owner, *names) in KINDS.items():
        for name in names:
            watch(owner, name, lambda *_, kind=kind: counts.update([kind]))
    watch(Supervisor, "progress", lambda _, row, sigma: at_steps.append(counts + Counter(step=row.step)))
    before = megabytes("VmRSS")
    status = main(sys.argv[1:])
    growth, during = MPI.COMM_WORLD.gather(megabytes("VmHWM") - before), at_steps[-1] - at_steps[1]
    if growth:
        print(json.dumps({"growth": growth, **{kind: during[kind] / during["step"] for kind in KINDS}}))
    sys.exit(status)
