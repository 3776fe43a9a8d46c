"""The parts of the reduced Newton method. `iteration.py` is its outer step, and docs/method.md its algorithm."""
