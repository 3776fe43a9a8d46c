"""The files of a survey's readings and electrodes."""
