"""Collapse a table of tracks: one record for each individual in each season that it was seen."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ibm.aggregation.counts import BORN, ENTERED, MISSED, PRESENT, UNSEEN, Counts, summed
from ibm.aggregation.geography import Geography
from ibm.aggregation.region_files import position_columns
from ibm.aggregation.regions import OUTSIDE, Regions
from ibm.errors import InputError, unknown_name
from ibm.files.table_cells import canonical
from ibm.files.tables import read_table
from kernels.compiling import Array
from maps.local_files import warn
from maps.projections import LONLAT

MOST_COUNTS = 20_000_000
_NO_MOTHER = ("", "NA", "N/A", "NaN", "nan")


def count_tracks(
    tracks: "str | Path | pd.DataFrame", regions: Regions, seasons: Sequence[str] | None
) -> Counts:
    source = "The table of tracks" if isinstance(tracks, pd.DataFrame) else tracks
    table, pair = _checked(tracks, source)
    order = _season_order(table, seasons, source)
    season = pd.Index(order).get_indexer(table["season"])
    first_year = int(table["year"].min())
    classes = pd.factorize(table["class"] if "class" in table else pd.Series(["all"] * len(table)))
    geography = Geography(regions, order, LONLAT if pair[0] == "lon" else None)
    names = (*regions.names, OUTSIDE)
    years = table["year"].max() - first_year + 1
    if years * len(order) * len(names) * len(classes[1]) > MOST_COUNTS:
        raise InputError(
            f"{source} has {years:,.0f} years, {len(order):,} seasons and {len(classes[1]):,} "
            f"classes: more than {MOST_COUNTS:,} counts. Check those columns."
        )
    period = (table["year"].to_numpy(np.int64) - first_year) * len(order) + season
    node = _located(geography, season, table[pair].to_numpy(float), pair, source)
    counts = Counts(
        names, order, tuple(classes[1]), (1,) * len(order), geography.centres(), first_year
    )
    counts.is_tracks = True
    _count(counts, table, period, node, classes[0], source)
    return counts


def _checked(tracks: Any, source: object) -> tuple[pd.DataFrame, list[str]]:
    places = ["x", "y", "lon", "lat"]
    if isinstance(tracks, pd.DataFrame):
        table = tracks.rename(columns=lambda name: canonical(str(name))).reset_index(drop=True)
        for name in {"id", "season", "class", "mother"} & set(table):
            table[name] = table[name].convert_dtypes().astype("string").fillna("")
        for name in {"year", *places} & set(table):
            table[name] = pd.to_numeric(table[name], errors="coerce").astype(float)
        for name in sorted({"id", "year", "season"} - set(table)):
            raise InputError(f"{source} has no column {name!r}. It needs id, year and season.")
    else:
        optional = [*places, "class", "mother"]
        table = read_table(
            tracks, numbers=["year", *places], text=["id", "season"], optional=optional
        )
    pair = position_columns(table, source)
    if table.empty:
        raise InputError(f"{source} has a header but no records. Add a row for each.")
    faults = {
        "no position": ~np.isfinite(table[pair].to_numpy(float)).all(axis=1),
        "a year that is not a whole number": ~(table["year"] % 1 == 0),
        **{f"no {name}": table[name] == "" for name in ("id", "season", "class") if name in table},
    }
    if pair[0] == "lon":
        beyond = (table[pair].abs() > (360, 90)).any(axis=1)
        faults["an impossible longitude or latitude (are they swapped?)"] = beyond
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(
                f"{source}: {_record(table, int(np.argmax(rows)))} has {fault}. Correct the row, "
                "or remove it."
            )
    return table, pair


def _record(table: pd.DataFrame, row: int) -> str:
    identity, year, season = table.loc[row, ["id", "year", "season"]]
    return f"id {identity!r} in {season!r} of year {year:g}"


def _season_order(
    table: pd.DataFrame, given: Sequence[str] | None, source: object
) -> tuple[str, ...]:
    seen = tuple(table["season"].unique())
    if given is None:
        place = pd.Series(pd.Index(seen).get_indexer(table["season"]))
        if (place.groupby([table["id"], table["year"]]).diff() < 0).any():
            warn(
                f"Seasons were taken in order of first appearance, {', '.join(seen)}, but {source} "
                "also lists them in another order. If that is wrong, give --seasons."
            )
        return seen
    if isinstance(given, str) or len(set(given)) < len(given) or not all(given):
        raise InputError(f"The seasons {given!r} must be a list that names each season once.")
    for season in seen:
        if season not in given:
            raise InputError(f"{source}: {unknown_name('season', season, given)}")
    return tuple(given)


def _located(
    geography: Geography, season: Array, points: Array, pair: list[str], source: object
) -> Array:
    def nodes_at(points: Array) -> Array:
        nodes = np.empty(len(points), np.int64)
        for each in np.unique(season):
            x, y = np.ascontiguousarray(points[season == each].T)
            nodes[season == each] = geography.locate(each, x, y)
        return nodes

    nodes, outside = nodes_at(points), len(geography.names)
    if (nodes == outside).all():
        swapped = (nodes_at(points[:, ::-1]) < outside).mean() > 0.5
        remedy = "Give both in the same coordinates."
        raise InputError(
            f"{source}: no record is in any region, so the regions are off the world of the "
            f"tracks. The first is at {pair[0]} {points[0, 0]:.8g}, {pair[1]} {points[0, 1]:.8g}. "
            + (f"The columns {pair[0]} and {pair[1]} look swapped." if swapped else remedy)
        )
    if empty := sorted(set(range(outside)) - set(np.unique(nodes).tolist())):
        listed = ", ".join(repr(geography.names[each]) for each in empty[:10])
        warn(f"No record is in {listed}. If some should be, check the regions' coordinates.")
    return nodes


def _count(
    counts: Counts, table: pd.DataFrame, period: Array, node: Array, cls: Array, source: object
) -> None:
    who, ids = pd.factorize(table["id"])
    order = np.lexsort((period, who))
    who, period, node, cls = who[order], period[order], node[order], cls[order]
    again = np.append(who[1:] == who[:-1], False)  # the next record is of the same individual
    gap = np.append(np.diff(period), 0)
    for row in order[again & (gap == 0)]:
        raise InputError(
            f"{source}: {_record(table, row)} is recorded twice. Keep one record for each id in a "
            "season, such as the first."
        )
    first, last = int(period.min()), int(period.max())
    censuses = np.zeros((last - first + 1, len(counts.nodes), len(counts.classes)), np.int64)
    np.add.at(censuses, (period - first, node, cls), 1)
    counts.censuses = dict(enumerate(censuses, first))
    counts.last_begun, counts.last_ended = last, last - 1

    # The record that each record follows from: its own in the season before, or its mother's last.
    seen_next, rows = again & (gap == 1), np.arange(who.size)
    before = np.where(np.roll(seen_next, 1), rows - 1, UNSEEN)
    is_young = np.zeros(who.size, bool)
    if "mother" in table:
        named = table["mother"].mask(table["mother"].isin(_NO_MOTHER)).groupby(table["id"]).first()
        mother_of = pd.Index(ids).get_indexer(named.reindex(ids))
        young = np.flatnonzero(~np.roll(again, 1) & (mother_of[who] >= 0) & (period > first))
        before[young] = _mothers_records(who, period, mother_of, young)
        is_young[young] = before[young] >= 0

    none = np.full(who.size, UNSEEN)
    lost = np.where(again, MISSED, UNSEEN)
    after = [np.where(seen_next, np.roll(each, -1), lost) for each in (node, cls)]
    own = np.column_stack([period, node, cls, none * 0 + PRESENT, none, none, *after])
    start = [np.where(is_young, each[before], UNSEEN) for each in (node, cls)]
    new = np.column_stack(
        [period - 1, *start, np.where(is_young, BORN, ENTERED), none, none, node, cls]
    )
    fates = np.vstack([own[period < last], new[(period > first) & (is_young | (before < 0))]])
    counts.fates = [summed(fates, np.ones(len(fates)))]

    seasons = len(counts.seasons)
    at = np.flatnonzero((period % seasons == 0) & (period - seasons >= first))
    ends, path, born, whole = (
        period[at],
        [node[at]],
        np.zeros(at.size, bool),
        np.ones(at.size, bool),
    )
    for back in range(1, seasons + 1):
        born |= is_young[at]
        whole &= (before[at] >= 0) & (period[before[at]] == ends - back)
        at = before[at]
        path.append(node[at])
    paths = np.column_stack([ends // seasons - 1, born, *path[::-1]])[whole]
    counts.paths = [summed(paths, np.ones(len(paths)))]


def _mothers_records(who: Array, period: Array, mother_of: Array, young: Array) -> Array:
    """Each one's mother's last record before its own first; or her mother's, if she has none."""
    span = period.max() + 1
    keys, found = who * span + period, np.full(young.size, UNSEEN)
    waiting, mothers = np.arange(young.size), mother_of[who[young]]
    for _ in range(100):  # generations within one season; it also ends a loop of mothers
        latest = np.searchsorted(keys, mothers * span + period[young[waiting]]) - 1
        known = (latest >= 0) & (who[latest] == mothers)
        found[waiting[known]] = latest[known]
        further = ~known & (mother_of[mothers] >= 0)
        waiting, mothers = waiting[further], mother_of[mothers[further]]
    return found
