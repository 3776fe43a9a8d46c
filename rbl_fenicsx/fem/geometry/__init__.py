"""The mesh with its groups, and what is selected, located or partitioned on it."""
