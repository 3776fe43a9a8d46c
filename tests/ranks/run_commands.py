"""Runs the commands in a JSON file on all ranks, and prints status and output of each."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

from support import cli

rows = []
for command in json.loads(Path(sys.argv[1]).read_text()):
    statuses, outs, errs = zip(*MPI.COMM_WORLD.allgather(tuple(cli(*command))), strict=True)
    assert len(set(statuses)) == 1, (command, statuses, errs)
    rows.append([statuses[0], "".join(outs), "".join(errs)])
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(rows))
