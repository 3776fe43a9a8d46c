"""Resistivity surveys in the field, beside pyGIMLi."""
