"""Mesh files of every format, read to one raw mesh."""
