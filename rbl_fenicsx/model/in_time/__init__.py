"""Conduction in time: its discretisation, its full model and its simulation."""
