"""Read the input workbooks of Sample et al. 2018 into named arrays."""

import contextlib
import io
import math
import re
import warnings
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import Self

import numpy as np

from ibm.errors import InputError
from ibm.networks.arrays import Floats
from maps.local_files import local_file, read_bytes, warn
from maps.provenance import note_input

MOST_ROWS = 20_000
MOST_COLUMNS = 1_000


@dataclass(frozen=True, eq=False)
class NetworkWorkbook:
    """One class's workbook: a sheet of starting numbers, and then a sheet for each season.

    `seasons[sheet][name]` is an array in the order of `nodes`. A node attribute, under its
    variable name, has one value for each node. "share", "survival" and any further edge attributes,
    under their names, have a row for each origin and a column for each destination.
    """

    nodes: tuple[str, ...]
    start: Floats
    seasons: dict[str, dict[str, Floats]]

    @classmethod
    def read(cls, path: str | Path) -> Self:
        path = local_file(path)
        note_input(path)
        first, *others = _sheets(path)
        if not others:
            raise InputError(f"{path} has one sheet. Add one for each season, after the first.")
        nodes, start = first.starting_numbers()
        return cls(nodes, start, {sheet.title: sheet.season(nodes) for sheet in others})


def _sheets(path: Path) -> list["_Sheet"]:
    import openpyxl

    content = io.BytesIO(read_bytes(path))  # a stream, or openpyxl would judge the file by its name
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            sheets = []
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record a size far beyond the last cell
                rows = islice(sheet.iter_rows(values_only=True), MOST_ROWS)
                sheets.append(_Sheet(path, sheet.title, [row[:MOST_COLUMNS] for row in rows]))
    except Exception:  # a damaged file raises whatever the zip or XML layer under openpyxl does
        raise InputError(f"{path} is not a readable workbook. Save it again as .xlsx.") from None
    sheets = [each for each in sheets if not each.is_aside()]
    if not sheets:
        raise InputError(
            f"{path} has no sheet with a cell that says NODE. Lay it out as the "
            "workbooks of Sample et al. 2018 are."
        )
    return sheets


@dataclass(frozen=True)
class _Sheet:
    """Rows and columns count from 0. Labels of blocks are in column 0, and of nodes in column 1."""

    path: Path
    title: str
    rows: list[tuple[object, ...]]

    def is_aside(self) -> bool:
        """Whether it is empty or holds notes: none of the layout's labels is anywhere in it."""
        cells = {str(cell).strip().lower() for row in self.rows for cell in row if cell is not None}
        if cells & {"node", "nodes", "variable names", "origin", "stop"}:
            return False
        if cells:
            warn(
                f"{self.path}: sheet {self.title!r} is not laid out as a season, so it is skipped."
            )
        return True

    def starting_numbers(self) -> tuple[tuple[str, ...], Floats]:
        header = self._row_labelled("node")
        filled = [row for row in range(header + 1, len(self.rows)) if self._text(row, 0)]
        rows = list(takewhile(lambda row: not self._is_stop(row, 0), filled))
        nodes = tuple(self._node(row, 0) for row in rows)
        if not nodes or len(set(nodes)) < len(nodes):
            raise self._error(header + 1, 0, "list each node here, once")
        return nodes, np.array([self._number(row, 1) for row in rows])

    def season(self, nodes: tuple[str, ...]) -> dict[str, Floats]:
        header = self._row_labelled("variable names")
        end = self._row_labelled("stop")
        rows = self._find(nodes, [(header + 1 + k, 1) for k in range(len(nodes))], 0)
        arrays: dict[str, Floats] = {}
        column = 2
        while not self._is_stop(header, column):
            name = self._new_name(header, column, arrays)
            arrays[name] = np.array([self._number(row, column) for row in rows])
            column += 1
        standard = ["share", "survival"]
        for name in set(standard) & set(arrays):
            raise self._error(
                header, 0, f"{name!r} is the name of a block of edges; choose another"
            )
        origins = [row for row in range(header, end) if self._text(row, 0).lower() == "origin"]
        for row in range(header, end):
            # Were an unmarked block passed over, the next would be read in its place.
            if self._text(row, 2).lower() == "destination" and row + 2 not in origins:
                raise self._error(
                    row + 2, 0, "a block's first row of numbers must be marked Origin"
                )
        if len(origins) < 2:
            raise self._error(
                end, 0, "blocks of shares and survival, marked Origin, must come first"
            )
        for top in origins:
            name = standard.pop(0) if standard else self._new_name(top - 1, 0, arrays)
            rows = self._find(nodes, [(top + k, 1) for k in range(len(nodes))], 0)
            columns = self._find(nodes, [(top - 1, 2 + k) for k in range(len(nodes))], 1)
            arrays[name] = np.array([[self._number(r, c) for c in columns] for r in rows])
        return arrays

    def _find(self, nodes: tuple[str, ...], cells: list[tuple[int, int]], axis: int) -> list[int]:
        """The row or column of each node, by its label: a block may list them in any order."""
        found: dict[str, int] = {}
        for cell in cells:
            name = self._node(*cell)
            if name not in nodes or name in found:
                missing = ", ".join(node for node in nodes if node not in found)
                raise self._error(*cell, f"found {name!r}; put one of the nodes {missing} here")
            found[name] = cell[axis]
        beyond = list(cells[-1])
        beyond[axis] += 1
        if self._text(*beyond) and not (axis == 0 and self._text(beyond[0], 0)):
            raise self._error(beyond[0], beyond[1], "the first sheet lists no further node")
        return [found[node] for node in nodes]

    def _row_labelled(self, label: str) -> int:
        for row in range(len(self.rows)):
            if self._text(row, 0).lower() in (label, label + "s"):
                return row
        raise InputError(
            f"{self.path}, sheet {self.title!r}: no cell of column A says {label.upper()}. "
            "Lay the sheet out as in the workbooks of Sample et al. 2018."
        )

    def _new_name(self, row: int, column: int, taken: dict[str, Floats]) -> str:
        name = self._text(row, column)
        if not name or name in taken:
            raise self._error(row, column, "give a name that is not yet in use, or STOP")
        return name

    def _cell(self, row: int, column: int) -> object:
        cells = self.rows[row] if row < len(self.rows) else ()
        return cells[column] if column < len(cells) else None

    def _text(self, row: int, column: int) -> str:
        value = self._cell(row, column)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        return "" if value is None else str(value).strip()

    def _is_stop(self, row: int, column: int) -> bool:
        return self._text(row, column).upper() == "STOP"

    def _node(self, row: int, column: int) -> str:
        """The authors write both "1, AK" and "AK"."""
        return re.sub(r"^\d+\s*,\s*(?=\S)", "", self._text(row, column))

    def _number(self, row: int, column: int) -> float:
        text = self._text(row, column)
        with contextlib.suppress(ValueError):
            if math.isfinite(number := float(text)):
                return number
        found = repr(text) if text else "an empty cell, or a formula that was never calculated"
        raise self._error(row, column, f"found {found}; put a number here")

    def _error(self, row: int, column: int, problem: str) -> InputError:
        from openpyxl.utils import get_column_letter

        cell = f"{get_column_letter(column + 1)}{row + 1}"
        return InputError(f"{self.path}, sheet {self.title!r}, cell {cell}: {problem}.")
