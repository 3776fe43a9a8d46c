"""Series of frames: a moving rod, slowly changing fields, a line over layers, and a long series."""
