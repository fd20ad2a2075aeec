"""Seasonal networks: their definition, the recursion, and what is computed from a run."""
