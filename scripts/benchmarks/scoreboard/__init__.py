"""Every quality figure that the manual publishes, beside its recorded value."""
