"""Measurements in time."""
