"""Runs a problem file with checkpoints. The last rank ends its host's daemon, and itself, after a few steps."""

import os
import signal
import sys

from mpi4py import MPI

import rbl_fenicsx as rbl


def fail(row):
    if row.outer_step == 6 and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        os.kill(os.getppid(), signal.SIGKILL)
        os.kill(os.getpid(), signal.SIGKILL)


problem, settings = rbl.load_problem(sys.argv[1])
rbl.reconstruct(problem, checkpoint=sys.argv[2], callback=fail, **settings | {"checkpoint_interval": 1e-6})
print("ended")
