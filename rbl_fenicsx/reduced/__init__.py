"""The reduced model and its estimators, in NumPy. Ranks meet only through a `Reduction`."""
