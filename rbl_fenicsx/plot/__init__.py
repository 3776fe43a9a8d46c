"""Pictures and the report, drawn from a result folder. Nothing here needs DOLFINx or MPI."""
