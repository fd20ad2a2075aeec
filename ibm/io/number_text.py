"""Columns of numbers as lines of a CSV file, in a quarter of the time that Python takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic_core import to_json

from kernels.runtime.compiling import Array


def csv_lines(columns: Sequence[Array]) -> str:
    """Return a line for each row, with each number as `repr` gives it.

    A column may also hold plain words, such as need no quotes in a CSV file or in JSON.
    """
    if not len(columns[0]):
        return ""
    rows = to_json(list(zip(*map(_cells, columns), strict=True)))
    return rows[2:-2].replace(b"],[", b"\n").replace(b'"', b"").decode() + "\n"


def _cells(column: Array) -> list[Any]:
    cells: list[Any] = column.tolist()
    if column.dtype.kind == "f":  # JSON has Python's digits, but other exponents, and no NaN
        sizes = np.abs(column)
        for place in np.flatnonzero(~((sizes > 2e-4) & (sizes < 1e15)) & (sizes != 0)):
            cells[place] = repr(cells[place])
    return cells
