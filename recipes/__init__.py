"""One short file for each published model. This file is left out of the wheel."""
