"""Readings as an observation operator, a norm and a noise level."""
