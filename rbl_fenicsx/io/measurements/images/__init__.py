"""Matrices of pixels, as cameras save them."""
