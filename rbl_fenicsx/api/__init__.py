"""The functions that join the layers for users: load, reconstruct, and the result."""
