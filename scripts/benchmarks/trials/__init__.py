"""Random problems that nobody tuned for, on which every constant of the reduced Newton method is judged."""
