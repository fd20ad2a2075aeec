"""The built-in steps of a tick."""
