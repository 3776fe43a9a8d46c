"""Many ranks, and several hosts."""
