"""Collapse a table of tracks: one record for each individual in each season that it was seen."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ibm.aggregation.counts import BORN, ENTERED, MISSED, PRESENT, UNSEEN, Counts, summed
from ibm.aggregation.geography import Geography
from ibm.aggregation.outlines import Centres, in_space
from ibm.aggregation.regions import OUTSIDE, Regions
from ibm.aggregation.track_table import checked_tracks, mothers_of, record_of, season_order
from ibm.errors import InputError
from kernels.compiling import Array
from maps.local_files import warn
from maps.projections import LONLAT

MOST_COUNTS = 20_000_000


def count_tracks(
    tracks: "str | Path | pd.DataFrame", regions: Regions, seasons: Sequence[str] | None
) -> Counts:
    source = "The table of tracks" if isinstance(tracks, pd.DataFrame) else tracks
    table, pair = checked_tracks(tracks, source)
    order = season_order(table, seasons, source)
    season = pd.Index(order).get_indexer(table["season"])
    first_year = int(table["year"].min())
    classes = pd.factorize(table["class"] if "class" in table else pd.Series(["all"] * len(table)))
    geography, pair = _laid_on(regions, order, table, pair)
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
        names,
        order,
        tuple(classes[1]),
        (1,) * len(order),
        geography.centres(),
        geography.positions(),
        first_year,
        is_tracks=True,
    )
    _count(counts, table, period, node, classes[0], source)
    return counts


def _laid_on(
    regions: Regions, seasons: Sequence[str], table: pd.DataFrame, pair: list[str]
) -> tuple[Geography, list[str]]:
    """In degrees if the regions can be too, and otherwise in the table's x and y."""
    try:
        return Geography(regions, seasons, LONLAT if pair[0] == "lon" else None), pair
    except InputError:
        if not ({"x", "y"} <= set(table) and np.isfinite(table[["x", "y"]]).all(axis=None)):
            raise
        return Geography(regions, seasons, None), ["x", "y"]


def _check_near(centres: Centres, points: Array, pair: list[str], source: object) -> None:
    """Some centre is always the nearest, so wrong coordinates would pass without a word."""
    from scipy.spatial import KDTree

    if centres.crs is not None and centres.crs.is_geographic and (np.abs(points) > (360, 90)).any():
        raise InputError(
            f"{source} has x and y that cannot be degrees, but the centres are longitudes and "
            "latitudes. Give both in the same coordinates."
        )
    places, sample = in_space(centres.points, centres.crs), points[:: len(points) // 2000 + 1]
    spread, tree = np.linalg.norm(np.ptp(places, axis=0)), KDTree(places)
    gap, swapped = (
        np.median(tree.query(in_space(each, centres.crs))[0]) for each in (sample, sample[:, ::-1])
    )
    if spread and gap > max(spread / 4, 5 * swapped):
        warn(
            f"{source}: the records lie far nearer to the centres with {pair[0]} and {pair[1]} "
            "exchanged. Check whether those columns are swapped, in either table."
        )
    elif spread and gap > 5 * spread:
        warn(
            f"{source}: most records lie far from every centre, though each was given to the "
            "nearest. Check that both tables are in the same coordinates."
        )


def _located(
    geography: Geography, season: Array, points: Array, pair: list[str], source: object
) -> Array:
    def nodes_at(points: Array) -> Array:
        nodes = np.empty(len(points), np.int64)
        for each in np.unique(season):
            x, y = np.ascontiguousarray(points[season == each].T)
            nodes[season == each] = geography.locate(each, x, y)
        return nodes

    for outline in dict.fromkeys(geography.outlines):
        own = np.isin(season, [at for at, each in enumerate(geography.outlines) if each is outline])
        if isinstance(outline, Centres) and own.any():
            _check_near(outline, points[own], pair, source)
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
            f"{source}: {record_of(table, row)} is recorded twice. Keep one record for each id "
            "in a season, such as the first."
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
        mother_of = mothers_of(table, pd.Index(ids), source)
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
