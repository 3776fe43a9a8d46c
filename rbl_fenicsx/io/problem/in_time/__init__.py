"""The keys of experiments in time."""
