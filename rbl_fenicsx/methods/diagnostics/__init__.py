"""How far a finished run can be trusted."""
