"""Series of frames: the first is reconstructed like any problem, and the others follow it on the same model."""
