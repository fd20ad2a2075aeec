"""Sixteen pairs at a time, in explicit vector instructions.

A neighbourhood is a few short runs of adjacent rows, too short for LLVM's loop vectoriser. These
intrinsics emit portable vector IR, which LLVM lowers to AVX-512, AVX2 or NEON.
"""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

import kernels.vector_ir as ir
from kernels.vector_ir import DOUBLES, FLOATS, INTS, LANES, LONG, WEIGHTS, intrinsic

_ROWS = [types.int64] * 3
_POINT = [types.float64] * 2

# For each byte, the places of its set bits, a byte each.
SET_BITS = np.array(
    [sorted(range(8), key=lambda bit: not byte >> bit & 1) for byte in range(256)], np.uint8
)


def _arrays(context: Any, b: Any, signature: Any, arguments: Any, *places: int) -> list[Any]:
    return [context.make_array(signature.args[i])(context, b, arguments[i]) for i in places]


def _distances(context: Any, b: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """Squared distances from (x, y) to rows start, start + 1, …, and which of those rows count."""
    start, stop, skip, x, y = arguments[2:7]
    xs, ys = ir.load_rows(b, _arrays(context, b, signature, arguments, 0, 1), start)
    dx, dy = b.fsub(xs, ir.splat(b, x)), b.fsub(ys, ir.splat(b, y))
    counted = ir.compare_lanes(b, "<", b.sub(stop, start))
    other = ir.compare_lanes(b, "!=", b.sub(skip, start))
    # With a constant skip of -1, the second comparison compiles to nothing.
    counted = b.select(b.icmp_signed("<", skip, LONG(0)), counted, b.and_(counted, other))
    return ir.call(b, "fmuladd", dx, dx, b.fmul(dy, dy)), counted


@intrinsic
def weights_of(
    _: Any, xs: Any, ys: Any, start: Any, stop: Any, skip: Any, x: Any, y: Any, limit: Any, of: Any
) -> Any:
    """The profile `of` at each row from `start`: 0 from `stop` on, at `skip`, and if r² > limit.

    Distances and the cut-off are in double precision.
    """

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        squared, counted = _distances(context, b, signature, arguments)
        limit, result = arguments[7], cgutils.alloca_once(b, FLOATS)
        counted = b.and_(counted, b.fcmp_ordered("<=", squared, ir.splat(b, limit)))
        scale = b.fptrunc(b.fdiv(limit.type(1.0), limit), FLOATS.element)
        share = b.fmul(b.fptrunc(squared, FLOATS), ir.splat(b, scale))
        (profile,) = _arrays(context, b, signature, arguments, 8)
        for weight_at, factor in ir.each_form(b, profile):
            weight = weight_at(share, b.fsub(share, ir.every(FLOATS, 1.0)), counted)
            b.store(b.fmul(weight, factor), result)
        return b.select(counted, b.load(result), ir.every(FLOATS, 0.0))

    return WEIGHTS(xs, ys, *_ROWS, *_POINT, types.float64, of), generate


@intrinsic
def nearest_of(_: Any, xs: Any, ys: Any, start: Any, stop: Any, skip: Any, x: Any, y: Any) -> Any:
    """The least squared distance among the rows from `start`, and its lane."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        squared, counted = _distances(context, b, signature, arguments)
        squared = b.select(counted, squared, ir.every(DOUBLES, float("inf")))
        least = ir.fold(b, squared, lambda p, q: ir.lesser(b, p, q))
        lane = ir.first_lane(b, b.fcmp_ordered("==", squared, ir.splat(b, least)))
        return context.make_tuple(b, signature.return_type, [least, lane])

    return types.Tuple([types.float64, types.int64])(xs, ys, *_ROWS, *_POINT), generate


@intrinsic
def lanes_within(
    _: Any, xs: Any, ys: Any, start: Any, stop: Any, skip: Any, x: Any, y: Any, limit: Any
) -> Any:
    """A bit for each row from `start` with r² ≤ limit, and the number of those."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        squared, counted = _distances(context, b, signature, arguments)
        counted = b.and_(counted, b.fcmp_ordered("<=", squared, ir.splat(b, arguments[7])))
        bits = ir.as_bits(b, counted)
        return context.make_tuple(b, signature.return_type, [bits, b.ctpop(bits)])

    return types.UniTuple(types.int64, 2)(xs, ys, *_ROWS, *_POINT, types.float64), generate


@intrinsic
def offsets_of(_: Any, values: Any, start: Any, origin: Any, scale: Any) -> Any:
    """(values − origin) × scale for the rows from `start`, rounded to single precision."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        (loaded,) = ir.load_rows(b, _arrays(context, b, signature, arguments, 0), arguments[1])
        origin, scale = (ir.splat(b, each) for each in arguments[2:])
        return b.fptrunc(b.fmul(b.fsub(loaded, origin), scale), FLOATS)

    return WEIGHTS(values, types.int64, *_POINT), generate


@intrinsic
def extent_of(_: Any, values: Any, start: Any) -> Any:
    """The least and the greatest of the rows from `start`."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        (loaded,) = ir.load_rows(b, _arrays(context, b, signature, arguments, 0), arguments[1])
        ends = [ir.fold(b, loaded, functools.partial(f, b)) for f in (ir.lesser, ir.greater)]
        return context.make_tuple(b, signature.return_type, ends)

    return types.UniTuple(types.float64, 2)(values, types.int64), generate


@intrinsic
def any_repeats(_: Any, values: Any, start: Any) -> Any:
    """Whether any of the rows from `start` equals the row after it."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        arrays, starts = _arrays(context, b, signature, arguments, 0), arguments[1]
        (these,), (after,) = (ir.load_rows(b, arrays, b.add(starts, LONG(i))) for i in (0, 1))
        return b.icmp_unsigned("!=", ir.as_bits(b, b.fcmp_ordered("==", these, after)), LONG(0))

    return types.boolean(values, types.int64), generate


@intrinsic
def copy_lanes(_: Any, values: Any, start: Any, out: Any) -> Any:
    """Store the rows from `start` in an array of sixteen doubles."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        values, out = _arrays(context, b, signature, arguments, 0, 2)
        (loaded,) = ir.load_rows(b, [values], arguments[1])
        b.store(loaded, b.bitcast(out.data, DOUBLES.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(values, types.int64, out), generate


@intrinsic
def lanes_near_box(_: Any, xs: Any, ys: Any, count: Any, half_x: Any, half_y: Any) -> Any:
    """Of the first `count` lanes, a bit for each that may be within 1 of a box around the origin;
    and the number of those. Rounding errs on the side of keeping one."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        gaps = []
        for offsets, half in zip(arguments[:2], arguments[3:], strict=True):
            gap = b.fsub(ir.call(b, "fabs", offsets), ir.splat(b, b.fptrunc(half, FLOATS.element)))
            gaps.append(ir.greater(b, gap, ir.every(FLOATS, 0.0)))
        squared = ir.call(b, "fmuladd", gaps[0], gaps[0], b.fmul(gaps[1], gaps[1]))
        near = b.fcmp_ordered("<", squared, ir.every(FLOATS, 1 + 2.0**-12))
        bits = ir.as_bits(b, b.and_(near, ir.compare_lanes(b, "<", arguments[2])))
        return context.make_tuple(b, signature.return_type, [bits, b.ctpop(bits)])

    return types.UniTuple(types.int64, 2)(xs, ys, types.int64, *_POINT), generate


@intrinsic
def sums_over(_: Any, xs: Any, ys: Any, rows: Any, count: Any, x: Any, y: Any, of: Any) -> Any:
    """For sixteen points, the profile summed over the first `count` rows, with the cut-off at 1.

    Also how close any of their r² came to 1, where single precision may misjudge the cut-off.
    """

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        xs, ys, rows, profile = _arrays(context, b, signature, arguments, 0, 1, 2, 6)
        minus_one = ir.every(FLOATS, -1.0)
        sums = cgutils.alloca_once_value(b, ir.every(FLOATS, 0.0))
        closest = cgutils.alloca_once_value(b, b.bitcast(ir.every(FLOATS, 1.0), INTS))
        for weight_at, factor in ir.each_form(b, profile):
            with cgutils.for_range(b, arguments[3]) as loop:
                row = b.zext(b.load(b.gep(rows.data, [loop.index])), LONG)
                dx, dy = (
                    b.fsub(ours, ir.splat(b, b.load(b.gep(theirs.data, [row]))))
                    for ours, theirs in ((arguments[4], xs), (arguments[5], ys))
                )
                share = ir.call(b, "fmuladd", dx, dx, b.fmul(dy, dy))
                excess = ir.call(b, "fmuladd", dx, dx, ir.call(b, "fmuladd", dy, dy, minus_one))
                # Compared as integers, which leaves the multipliers free for the profile.
                bits, so_far, least = b.bitcast(excess, INTS), b.load(sums), b.load(closest)
                counted = b.icmp_signed("<", bits, ir.every(INTS, 0))
                added = b.fadd(so_far, weight_at(share, excess, counted), flags=["contract"])
                b.store(b.select(counted, added, so_far), sums)
                size = b.and_(bits, ir.every(INTS, 0x7FFF_FFFF))
                b.store(b.select(b.icmp_unsigned("<", size, least), size, least), closest)
            b.store(b.fmul(b.load(sums), factor), sums)
        both = [b.load(sums), b.bitcast(b.load(closest), FLOATS)]
        return context.make_tuple(b, signature.return_type, both)

    return types.UniTuple(WEIGHTS, 2)(xs, ys, rows, types.int64, x, y, of), generate


@intrinsic
def put(_: Any, array: Any, start: Any, weights: Any) -> Any:
    """Store all sixteen lanes in a float32 array, which must have room for them."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        address = b.gep(_arrays(context, b, signature, arguments, 0)[0].data, [arguments[1]])
        b.store(arguments[2], b.bitcast(address, FLOATS.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(array, types.int64, weights), generate


@intrinsic
def put_rows(_: Any, rows: Any, at: Any, start: Any, bits: Any, set_bits: Any) -> Any:
    """Store `start` plus the lane of each set bit, in a uint32 array with room for sixteen more.

    `set_bits` is SET_BITS.
    """

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        rows, table = _arrays(context, b, signature, arguments, 0, 4)
        at, start, bits = arguments[1:4]
        for first in (0, 8):
            byte = b.and_(b.lshr(bits, LONG(first)), LONG(255))
            entry = b.bitcast(
                b.gep(table.data, [b.shl(byte, LONG(3))]), ir.EIGHT_BYTES.as_pointer()
            )
            origin = ir.splat(b, b.trunc(b.add(start, LONG(first)), INTS.element))
            lanes = b.zext(b.load(entry, align=1), ir.EIGHT_INTS)
            listed = b.add(lanes, ir.shuffle(b, origin, origin, [0] * 8))
            b.store(listed, b.bitcast(b.gep(rows.data, [at]), ir.EIGHT_INTS.as_pointer()), align=4)
            at = b.add(at, b.ctpop(byte))
        return context.get_dummy_value()

    return types.void(rows, *_ROWS, set_bits), generate


@intrinsic
def no_weights(_: Any) -> Any:
    return WEIGHTS(), lambda context, b, signature, arguments: ir.every(FLOATS, 0.0)


@intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    return WEIGHTS(first, second), lambda context, b, signature, arguments: b.fadd(*arguments)


@intrinsic
def total(_: Any, weights: Any) -> Any:
    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        return b.fpext(ir.fold(b, arguments[0], b.fadd), DOUBLES.element)

    return types.float64(weights), generate


@intrinsic
def lane_at(_: Any, weights: Any, share: Any) -> Any:
    """The lane in which the running sum passes `share` of the total; LANES if all weigh 0."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        zero, running = ir.every(FLOATS, 0.0), arguments[0]
        for shift in (1, 2, 4, 8):
            moved = [lane - shift if lane >= shift else LANES for lane in range(LANES)]
            running = b.fadd(running, ir.shuffle(b, running, zero, moved))
        whole = ir.shuffle(b, running, zero, [LANES - 1] * LANES)
        target = b.fmul(whole, ir.splat(b, b.fptrunc(arguments[1], FLOATS.element)))
        positive = b.fcmp_ordered(">", arguments[0], zero)
        lane = ir.first_lane(b, b.and_(positive, b.fcmp_ordered(">=", running, target)))
        # Rounding can leave the target just above every sum, about once in ten million draws.
        return b.select(b.icmp_signed("<", lane, LONG(LANES)), lane, ir.first_lane(b, positive))

    return types.int64(weights, types.float64), generate
