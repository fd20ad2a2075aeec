"""Per-capita rates from counts, with score intervals: binomial for shares, Poisson for births."""

import numbers
from statistics import NormalDist

import numpy as np
import pandas as pd

from ibm.aggregation.counts import BORN, ENTERED, MISSED, PRESENT, UNSEEN, Counts, named
from ibm.errors import InputError
from kernels.compiling import Array

Interval = tuple[Array, Array, Array]  # estimate, low, high
_KEYS = ["when", "season", "rate", "origin", "destination", "cls", "into"]


def rate_table(counts: Counts, pooled: bool, level: float) -> pd.DataFrame:
    if not (isinstance(level, numbers.Real) and 0 < level < 1):
        raise InputError(f"level={level!r} cannot be used. Give a share such as 0.95.")
    fates = counts.fate_table()
    fates = fates[fates["kind"] != ENTERED]
    fates = fates.assign(when=fates["season"] if pooled else fates["period"])
    z, parts = NormalDist().inv_cdf(0.5 + level / 2), []
    for season, rows in fates.groupby("season"):
        parts += [each.assign(season=season) for each in _of_season(rows, _told(counts, rows), z)]
    columns = [*_KEYS, "estimate", "low", "high", "n"]
    table = pd.concat(parts).reindex(columns=columns) if parts else pd.DataFrame(columns=columns)
    table = table.sort_values("when", kind="stable", ignore_index=True)
    when = counts.when(table["when"].to_numpy(np.int64))
    names = {end: (counts.nodes, end) for end in ("origin", "destination")}
    names |= {"class": (counts.classes, "cls"), "into": (counts.classes, "into")}
    places = {
        name: named(labels, np.nan_to_num(table[key].to_numpy(float), nan=UNSEEN))
        for name, (labels, key) in names.items()
    }
    front = pd.DataFrame({**when, "rate": table["rate"], **places})
    return front.drop(columns=["year"] * pooled).join(table[columns[-4:]])


def caveats(counts: Counts) -> list[str]:
    fates, lines = counts.fate_table(), []
    fates = fates[fates["kind"] != ENTERED]
    told = {counts.seasons[season]: _told(counts, rows) for season, rows in fates.groupby("season")}
    for censuses, what in (
        (1, "death at a node cannot be told from death on the way, so rates are products with s"),
        (2, "those who died on the way were not seen to choose an edge, so p*s is one product"),
    ):
        if seasons := [season for season, each in told.items() if each == censuses]:
            lines.append(f"In {', '.join(seasons)}, {what}.")
    if counts.is_tracks:
        lines.append(
            "An id's last record is the last that is known of it. `died` includes lost tags, so "
            "survival is apparent survival."
        )
    return lines


def _told(counts: Counts, rows: pd.DataFrame) -> int:
    """How many of f, p and s the season's censuses tell apart."""
    censuses = counts.censuses_each[rows["season"].iloc[0]]
    vanished = (rows["departed"] != UNSEEN) & (rows["landed"] == UNSEEN)
    return 2 if censuses == 3 and vanished.any() else censuses


def _of_season(rows: pd.DataFrame, told: int, z: float) -> list[pd.DataFrame]:
    start, times_s = ["origin", "cls"], "*s" * (told == 1)
    rows = rows.assign(into=rows["arrived" if told == 1 else "departed"])
    present, born = rows[rows["kind"] == PRESENT], rows[rows["kind"] == BORN]
    # One that was missed lived, and is taken to have kept its class.
    present = present.assign(into=present["into"].mask(present["into"] == MISSED, present["cls"]))
    lived, born = present[present["into"] >= 0], born[born["into"] >= 0]
    survivors, young = _per(lived, present, start, []), _per(born, present, start, [])
    parts = [
        _with(survivors, "f" + times_s, _sum(_share(survivors, z), _mean(young, z))),
        _with(each := _per(lived, present, start, ["into"]), "survival" + times_s, _share(each, z)),
        _with(each := _per(born, present, start, ["into"]), "births" + times_s, _mean(each, z)),
    ]

    def share(name: str, top: pd.DataFrame, all_of: pd.DataFrame, given: list[str]) -> None:
        table = _per(top, all_of, given, [] if "destination" in given else ["destination"])
        parts.append(_with(table, name, _share(table, z)))

    if told == 1:
        arrived = rows[rows["destination"] >= 0].assign(cls=lambda each: each["arrived"])
        share("share of arrivals", arrived, arrived, start)
        return parts
    departed = rows[(rows["into"] >= 0) & rows["kind"].isin([PRESENT, BORN])]
    departed = departed.assign(cls=departed["into"])
    if told == 2:
        share("p*s", departed[departed["destination"] >= 0], departed, start)
    else:
        headed = departed.assign(destination=departed["landed"])
        share("p", headed, headed, start)
        share("s", headed[departed["destination"] >= 0], headed, [*start, "destination"])
    return parts


def _per(top: pd.DataFrame, all_of: pd.DataFrame, given: list[str], by: list[str]) -> pd.DataFrame:
    """`k` of `n`. An outcome that was ever seen has a row whenever it could have been."""
    table = all_of.groupby(["when", *given], as_index=False)["n"].sum()
    if by:
        table = table.merge(top[given + by].drop_duplicates().sort_values(by), on=given)
    k = top.groupby(["when", *given, *by], as_index=False)["n"].sum().rename(columns={"n": "k"})
    return table.merge(k, how="left").fillna({"k": 0})


def _with(table: pd.DataFrame, rate: str, interval: Interval) -> pd.DataFrame:
    estimate, low, high = interval
    return table.assign(rate=rate, estimate=estimate, low=low, high=high)


def _share(table: pd.DataFrame, z: float) -> Interval:
    k, n = table["k"].to_numpy(float), table["n"].to_numpy(float)
    middle, half = k + z**2 / 2, z * np.sqrt(k * (n - k) / n + z**2 / 4)
    low, high = (middle - half) / (n + z**2), (middle + half) / (n + z**2)
    return k / n, np.where(k > 0, low, 0.0), np.where(k < n, high, 1.0)


def _mean(table: pd.DataFrame, z: float) -> Interval:
    k, n = table["k"].to_numpy(float), table["n"].to_numpy(float)
    middle, half = k + z**2 / 2, z * np.sqrt(k + z**2 / 4)
    return k / n, np.where(k > 0, middle - half, 0.0) / n, (middle + half) / n


def _sum(one: Interval, other: Interval) -> Interval:
    """Of independent estimates: the distances to their limits add in quadrature."""
    total = one[0] + other[0]
    below, above = (np.hypot(one[end] - one[0], other[end] - other[0]) for end in (1, 2))
    return total, np.maximum(total - below, 0), total + above
