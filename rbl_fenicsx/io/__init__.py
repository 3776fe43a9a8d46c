"""Problem files, meshes, measurements, results and checkpoints."""
