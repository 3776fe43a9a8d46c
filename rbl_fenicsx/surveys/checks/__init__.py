"""Doubts about a survey, which every command raises alike."""
