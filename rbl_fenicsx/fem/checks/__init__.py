"""Doubts about the input, which every command raises alike."""
