#!/bin/bash
# Submit it in the checkout: sbatch examples/cluster.sbatch
#SBATCH --nodes=2 --ntasks-per-node=4 --time=02:00:00
#SBATCH --signal=B:USR1@300
exec .venv/bin/mpirun -n "$SLURM_NTASKS" .venv/bin/python examples/cluster.py
