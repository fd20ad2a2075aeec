"""Draw who survives and how large each litter is, and turn density into a chance."""

import functools
import math
from typing import NamedTuple

import numpy as np

from kernels.rows.columns import EVERY_ROW, ROW, row_at, run_from
from kernels.runtime.buffers import empty
from kernels.runtime.calling import call
from kernels.runtime.compiling import Array, between, compiled, inlined, signed
from kernels.runtime.streams import Bits, poisson, single_uniform, stream_of
from kernels.runtime.threads import over_rows

_MOST_TABULATED = 1e5
_SLICES = 1024
_BLOCK = 1024
_AT_ONCE = 1 << 20  # so that a vast population needs no lists as long as itself
_LOW_HALF = (1 << 32) - 1
_NO_MEANS = np.empty(0)


def bernoulli(key: Bits, ids: Array, chance: Array | float) -> Array:
    """Return a flag for each individual, which is true with its chance."""
    outcome = empty(ids.size, np.bool_)
    draw_flags(key, ids, EVERY_ROW, chance, outcome)
    return outcome


def draw_flags(key: Bits, ids: Array, rows: Array, chance: Array | float, out: Array) -> bool:
    """Do as `bernoulli` for some `rows`. Return False if a chance had to be clipped to 0 to 1."""
    chances = chance if isinstance(chance, np.ndarray) else np.array([chance])
    if out.size < _BLOCK:
        return flag_by_chance(0, out.size, key, ids, rows, chances, out)
    return all(over_rows(flag_by_chance, out.size, key, ids, rows, chances, out, cost=1.2))


@compiled
def flag_by_chance(
    first: int, stop: int, key: Bits, ids: Array, rows: Array, chances: Array, out: Array
) -> bool:
    drawn, in_range = np.empty(_BLOCK), True
    for start in range(first, stop, _BLOCK):
        size, at = min(_BLOCK, stop - start), np.uint64(start)
        _fill_draws(key, ids, rows, start, size, drawn)
        if chances.size == out.size:
            for each in between(0, size):
                chance = chances[at + each]
                out[at + each] = drawn[each] < chance
                in_range &= (chance >= 0.0) & (chance <= 1.0)
        else:
            chance = chances[0]
            in_range &= 0.0 <= chance <= 1.0
            for each in between(0, size):
                out[at + each] = drawn[each] < chance
    return in_range


@inlined
def _fill_draws(key: Bits, ids: Array, rows: Array, start: int, size: int, drawn: Array) -> None:
    row = run_from(rows, start, size)
    if row < 0:
        for each in between(0, size):
            drawn[each] = single_uniform(key, ids[rows[np.uint64(start) + each]])
    else:
        for each in between(0, size):
            drawn[each] = single_uniform(key, ids[np.uint64(row) + each])


class Mothers(NamedTuple):
    """The individuals of some `rows` who are of sex 0, or all of them if `sexes` is empty."""

    ids: Array
    sexes: Array
    rows: Array
    size: int


def litters(key: Bits, mothers: Mothers, mean: Array | float) -> tuple[Array, Array]:
    """Return the rows of the mothers whose Poisson count is above 0, and those counts."""
    if isinstance(mean, np.ndarray) or mean > _MOST_TABULATED:
        means = mean if isinstance(mean, np.ndarray) else np.full(mothers.size, mean)
        tables, cost = (np.asarray(means, np.float64), *poisson_tables(1.0)[1:]), 8.0
    else:
        tables, cost = poisson_tables(mean), 2.0 if mean < 1 else 6.0
    if (size := mothers.size) < 4 * _BLOCK:
        rows, counts = np.empty(size, ROW), np.empty(size, ROW)
        count = call(list_litters, 0, size, 0, key, mothers, tables, rows, counts)
        return rows[:count], counts[:count]
    pieces = []
    for first in range(0, mothers.size, _AT_ONCE):
        size = min(_AT_ONCE, mothers.size - first)
        found = empty(size, ROW), empty(size, ROW)
        ends = over_rows(list_litters, size, first, key, mothers, tables, *found, cost=cost)
        count = ends[0] if len(ends) == 1 else _close_gaps(np.array(ends), *found)
        if size == mothers.size:
            return found[0][:count], found[1][:count]
        pieces.append([each[:count].copy() for each in found])
    rows, counts = map(np.concatenate, zip(*pieces, strict=True))
    return rows, counts


@compiled
def _close_gaps(ends: Array, rows: Array, counts: Array) -> int:
    filled = np.uint64(0)
    for end in ends:
        first, count = np.uint64(end >> 32), np.uint64(end & _LOW_HALF)
        for listed in (rows, counts):
            for each in between(0, count):
                listed[filled + each] = listed[first + each]
        filled += count
    return signed(filled)


@functools.lru_cache(maxsize=32)
def poisson_tables(mean: float) -> tuple[Array, Array, Array]:
    """Return no means, the chances of k or fewer, and the least count in each slice of chance."""
    counts = np.arange(1, int(mean + 12 * math.sqrt(mean)) + 24)
    with np.errstate(divide="ignore"):
        logs = np.append(0.0, np.cumsum(np.log(mean / counts)))
    below = np.cumsum(np.exp(logs - logs.max()))
    below /= below[-1]
    least = np.searchsorted(below, np.arange(_SLICES) / _SLICES, "right").astype(np.uint32)
    return _NO_MEANS, below, least


@compiled
def list_litters(
    first: int,
    stop: int,
    before: int,
    key: Bits,
    mothers: Mothers,
    tables: tuple[Array, Array, Array],
    rows: Array,
    counts: Array,
) -> int:
    """List litters from the place `first` on. Return `first << 32 |` the number listed."""
    drawn, places, filled = np.empty(_BLOCK), np.empty(_BLOCK + 1, ROW), first
    for start in range(first, stop, _BLOCK):
        block = before + start, min(_BLOCK, stop - start)
        filled = _draw_block(block, key, mothers, tables, drawn, places, rows, counts, filled)
    return first << 32 | (filled - first)


@inlined
def _draw_block(
    block: tuple[int, int],
    key: Bits,
    mothers: Mothers,
    tables: tuple[Array, Array, Array],
    drawn: Array,
    places: Array,
    rows: Array,
    counts: Array,
    filled: int,
) -> int:
    """Append the litters above 0 of one block of mothers, and return the new end of the list."""
    (start, size), (means, below, least), likely = block, tables, np.uint64(0)
    if means.size:
        for each in between(0, size):
            drawn[each] = means[np.uint64(start) + each]
    else:
        _fill_draws(key, mothers.ids, mothers.rows, start, size, drawn)
    for each in between(0, size if mothers.sexes.size else 0):
        at = np.uint64(start) + each
        places[each] = mothers.sexes[mothers.rows[at]] if mothers.rows.size else mothers.sexes[at]
    for each in between(0, size if mothers.sexes.size else 0):
        drawn[each] = 0.0 if places[each] else drawn[each]
    no_young = 0.0 if means.size else below[0]
    for each in between(0, size):
        places[likely] = each
        likely += np.uint64(drawn[each] > no_young)
    to_1, to_2, to_3 = below[1], below[2], below[3]
    for each in between(0, likely):
        value, row = drawn[places[each]], row_at(mothers.rows, start + signed(places[each]))
        if means.size:
            count = poisson(stream_of(key, mothers.ids[np.uint64(row)]), value)[1]
        elif value < to_3:
            count = 1 + (value >= to_1) + (value >= to_2)
        else:
            count = signed(least[np.uint64(signed(value * _SLICES))])
            while below[np.uint64(count)] <= value:
                count += 1
        rows[np.uint64(filled)], counts[np.uint64(filled)] = row, count
        filled += count > 0
    return filled


def hyperbola(density: Array, capacity: Array, top: float, slope: float) -> Array:
    """Return top / (1 + slope × density / capacity), or 0 at no capacity. One may serve all."""
    if (size := density.size) < 4 * _BLOCK:
        fill_hyperbola(0, size, density, capacity, top, slope, out := np.empty(size))
    else:
        out = empty(size, np.float64)
        over_rows(fill_hyperbola, size, density, capacity, top, slope, out, cost=1.0)
    return out


@compiled
def fill_hyperbola(
    first: int, stop: int, density: Array, capacity: Array, top: float, slope: float, out: Array
) -> None:
    if capacity.size == density.size:
        for row in between(first, stop):
            crowding = slope * density[row] / capacity[row]
            out[row] = top / (1.0 + crowding) if capacity[row] > 0 else 0.0
    else:
        top, slope = (top, slope / capacity[0]) if capacity[0] > 0 else (0.0, 0.0)
        for row in between(first, stop):
            out[row] = top / (1.0 + slope * density[row])
