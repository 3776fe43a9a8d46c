"""Forms that users write themselves."""
