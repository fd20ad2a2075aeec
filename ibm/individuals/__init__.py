"""Individuals, as columns."""
