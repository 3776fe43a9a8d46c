"""The parts of the reduced Newton method: its penalty, its weight, and its step."""
