"""Checks that tables of tracks and of centres share."""

import unicodedata
from typing import Any

from ibm.errors import InputError


def position_columns(table: Any, source: object) -> list[str]:
    """Degrees if there are any, since they mean the same everywhere."""
    for pair in (["lon", "lat"], ["x", "y"]):
        if set(pair) <= set(table.columns):
            return pair
    raise InputError(
        f"{source} needs the columns x and y, or lon and lat. It has: "
        f"{', '.join(map(repr, table.columns))}."
    )


def check_spelling(table: Any, columns: list[str], source: object) -> None:
    """Winter and winter would count as two seasons."""
    for column in (each for each in columns if each in table):
        first: dict[str, str] = {}
        for name in table[column].unique():
            plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
            if (other := first.setdefault(plain, name)) != name:
                raise InputError(
                    f"{source}: the column {column} has both {other!r} and {name!r}. Spell them "
                    "alike if they are one, and name them apart if not."
                )
