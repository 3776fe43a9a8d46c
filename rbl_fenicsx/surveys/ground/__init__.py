"""The mesh of the ground, or of a trunk, made from the positions of its electrodes."""
