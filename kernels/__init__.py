"""Compiled loops: arrays in, arrays out. Private. This file is left out of the wheel."""
