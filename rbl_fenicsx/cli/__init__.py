"""The commands, their progress display and their exit status."""
