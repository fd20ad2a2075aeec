"""Rasters that know where they are. Private. This file is left out of the wheel."""
