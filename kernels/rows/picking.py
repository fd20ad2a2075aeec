"""Copy rows under a mask of bits, eight in one instruction, to drop some or to leave gaps."""

from typing import Any

import numpy as np

from kernels.runtime.compiling import Array, between, inlined, signed
from kernels.runtime.lanes import LANES, SET_BITS, put_picked, put_rows, scalar_index

# The modes: rows with a set bit are squeezed together, or all rows are spread over the set bits.
SQUEEZED, SPREAD = 0, 1
SET_IN_A_BYTE = np.bitwise_count(np.arange(256, dtype=np.uint8))

_SET_BELOW = SET_IN_A_BYTE[np.arange(256)[:, None] & ((1 << np.arange(LANES)) - 1)]
# For each mode and byte, the lane that each lane takes. Rows of 8 bytes are two lanes of 4.
_PICKS = np.concatenate([SET_BITS, _SET_BELOW])
_HALVES = (2 * _PICKS[:, :4, None] + np.arange(2, dtype=np.uint8)).reshape(-1, LANES) % LANES
_LOW_BITS = np.uint64(0x7F7F7F7F7F7F7F7F)
# Multiplying eight flags by this gathers them in the top byte.
_GATHERS_FLAGS = np.uint64(0x0102040810204080)


@inlined
def as_bits(flags: Any) -> Any:
    """Return a bit for each byte of a uint64 that is not 0."""
    tops = (((flags & _LOW_BITS) + _LOW_BITS) | flags) & ~_LOW_BITS
    return (tops >> np.uint64(7)) * _GATHERS_FLAGS >> np.uint64(56)


@inlined
def count_bits(bits: Array) -> int:
    count = 0
    for each in between(0, bits.size):
        count += SET_IN_A_BYTE[bits[each]]
    return count


@inlined
def pick(source: Array, width: int, bits: Array, mode: int, out: Array) -> None:
    """Copy rows of `width` bytes between two arrays of bytes. Gaps may be filled with anything."""
    if source.size < LANES * width * (bits.size + 1) or width not in (1, 4, 8):
        _row_by_row(source, width, bits, mode, out)
        return
    read, written, table = 0, 0, mode * 256
    words, to = source[: source.size & -4].view(np.uint32), out[: out.size & -4].view(np.uint32)
    if width == 8:
        for each in between(0, bits.size):
            for shift in range(0, 8, 4):
                half = signed(bits[each]) >> shift & 15
                put_picked(words, read, _HALVES, table + half, to, written)
                read, written = _advance(read, written, 2 * SET_IN_A_BYTE[half], mode)
    elif width == 4:
        for each in between(0, bits.size):
            put_picked(words, read, _PICKS, table + bits[each], to, written)
            read, written = _advance(read, written, SET_IN_A_BYTE[bits[each]], mode)
    else:
        for each in between(0, bits.size):
            put_picked(source, read, _PICKS, table + bits[each], out, written)
            read, written = _advance(read, written, SET_IN_A_BYTE[bits[each]], mode)


@inlined
def list_set(bits: Array, rows: Array) -> None:
    """List the places of the set bits. `rows` needs room for LANES more."""
    count = 0
    for each in between(0, bits.size):
        put_rows(rows, count, LANES * signed(each), signed(bits[each]), SET_BITS)
        count += SET_IN_A_BYTE[bits[each]]


@inlined
def pick_listed(source: Array, width: int, rows: Array, out: Array) -> None:
    """Copy some rising rows. Where they are few, this leaves most of the source unread."""
    if width == 8:
        _take(
            source[: source.size & -8].view(np.uint64), rows, out[: out.size & -8].view(np.uint64)
        )
    else:
        _take(
            source[: source.size & -4].view(np.uint32), rows, out[: out.size & -4].view(np.uint32)
        )


@inlined
def _take(source: Array, rows: Array, out: Array) -> None:
    for each in between(0, rows.size):
        out[each] = source[scalar_index(rows[each])]


@inlined
def _advance(read: int, written: int, count: int, mode: int) -> tuple[int, int]:
    return read + (count if mode else LANES), written + (LANES if mode else count)


@inlined
def _row_by_row(source: Array, width: int, bits: Array, mode: int, out: Array) -> None:
    passed = 0
    for row in range(LANES * bits.size):
        if bits[row >> 3] >> (row & 7) & 1:
            start, to = (passed, row) if mode else (row, passed)
            for byte in between(0, width if (start + 1) * width <= source.size else 0):
                out[np.uint64(to * width) + byte] = source[np.uint64(start * width) + byte]
            passed += 1
