"""The reduced Newton method's one basis of primal and dual snapshots."""
