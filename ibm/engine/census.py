"""Take one row of the census."""

import math
import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ibm.core.context import Context
from ibm.core.who import Who
from ibm.errors import InputError


class CensusTaker:
    """Takes the rows of one run's census."""

    def __init__(self, context: Context, measures: Mapping[str, Any]) -> None:
        self._run, tick = context.run, context.tick()
        self._columns = [
            (name, context.count, each) if isinstance(each, Who) else (name, each, tick)
            for name, each in measures.items()
        ]

    def take(self) -> tuple[float, ...]:
        row: list[float] = [self._run.number, self._run.first.size]
        if row[1]:
            for name, measure, given in self._columns:
                value = measure(given)
                if type(value) is not int:
                    value = float(value) if isinstance(value, float) else _number(name, value)
                row.append(value)
            return tuple(row)
        # The mean, or the greatest, of nobody is not a number, and not an error.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            for name, measure, given in self._columns:
                try:
                    row.append(_number(name, measure(given)))
                except (ValueError, ZeroDivisionError, IndexError):
                    row.append(math.nan)
        return tuple(row)


def _number(name: str, value: Any) -> float:
    if isinstance(value, np.integer):
        return int(value)
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise InputError(
            f"The census column {name} must be one number, not {type(value).__name__}."
        )
    return int(value) if isinstance(value, numbers.Integral) else float(value)
