"""What the methods move by: steps, variables and penalties."""
