"""The bookkeeping of a run, and the rules that end it."""
