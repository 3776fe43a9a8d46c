"""The sections on electrode surveys."""
