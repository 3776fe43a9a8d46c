"""Many injections through one set of electrodes or wells."""
