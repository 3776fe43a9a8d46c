"""PETSc operators and KSPs, with their options and tolerances."""
