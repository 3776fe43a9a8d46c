"""The reduced models and their estimators, in NumPy."""
