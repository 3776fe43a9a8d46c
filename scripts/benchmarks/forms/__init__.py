"""Users' own forms."""
