"""The problem file: its keys, overrides, expressions and template."""
