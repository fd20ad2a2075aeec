"""Sixteen neighbours at a time, in explicit vector instructions.

A neighbourhood is a few short runs of adjacent rows, too short for LLVM's loop vectoriser. These
intrinsics emit portable vector IR, which LLVM lowers to AVX-512, AVX2 or NEON. Distances and the
cut-off are in double precision; only the kernel's value is in single precision.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
# A profile is [scale, c0, …, c6] for (Σ cᵢ (scale·r² − ½)ⁱ)⁴, or if longer [scale, table of r·scale].
POLYNOMIAL_SIZE = 8

_INT, _LONG, _FLOAT, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.FloatType(), ir.DoubleType()
_INTS, _FLOATS, _DOUBLES = (ir.VectorType(each, LANES) for each in (_INT, _FLOAT, _DOUBLE))
_LANE_NUMBERS = ir.Constant(_INTS, list(range(LANES)))


class _WeightsType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Weights")


@register_model(_WeightsType)
class _WeightsModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_WEIGHTS = _WeightsType()


def _all(vector_type: Any, value: float) -> Any:
    return ir.Constant(vector_type, [value] * LANES)


def _shuffle(b: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return b.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def _splat(b: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    return _shuffle(b, b.insert_element(blank, value, _INT(0)), blank, [0] * LANES)


def _call(b: Any, name: str, *arguments: Any) -> Any:
    kind = arguments[0].type
    suffix = f"v{LANES}f32" if kind == _FLOATS else f"v{LANES}f64"
    signature = ir.FunctionType(kind, [kind] * len(arguments))
    function = cgutils.get_or_insert_function(b.module, signature, f"llvm.{name}.{suffix}")
    return b.call(function, arguments)


def _fold(b: Any, vector: Any, combine: Any) -> Any:
    """Reduce in a fixed order, so that the result is the same on every vector width."""
    width = LANES
    while width > 1:
        width //= 2
        low = _shuffle(b, vector, vector, list(range(width)))
        vector = combine(low, _shuffle(b, vector, vector, list(range(width, 2 * width))))
    return b.extract_element(vector, _INT(0))


def _first_lane(b: Any, mask: Any) -> Any:
    """The first lane that is set, or LANES."""
    return b.zext(b.cttz(b.bitcast(mask, ir.IntType(LANES)), ir.IntType(1)(0)), _LONG)


def _load_both(b: Any, xs: Any, ys: Any, start: Any) -> list[Any]:
    """Sixteen rows of x and y. Near the end of the arrays, the last row fills the other lanes."""
    whole = b.icmp_signed("<=", b.add(start, _LONG(LANES)), xs.nitems)
    slots = [cgutils.alloca_once(b, _DOUBLES) for _ in range(2)]
    spare = cgutils.alloca_once(b, _DOUBLE, size=LANES)
    with b.if_else(whole, likely=True) as (inside, at_end):
        with inside:
            for slot, array in zip(slots, (xs, ys), strict=True):
                address = b.bitcast(b.gep(array.data, [start]), _DOUBLES.as_pointer())
                b.store(b.load(address, align=8), slot)
        with at_end:
            last = b.sub(xs.nitems, _LONG(1))
            for slot, array in zip(slots, (xs, ys), strict=True):
                with cgutils.for_range(b, _LONG(LANES)) as loop:
                    row = b.add(start, loop.index)
                    row = b.select(b.icmp_signed("<", row, last), row, last)
                    value = b.load(b.gep(array.data, [row]))
                    b.store(value, b.gep(spare, [loop.index]))
                b.store(b.load(b.bitcast(spare, _DOUBLES.as_pointer()), align=8), slot)
    return [b.load(slot) for slot in slots]


def _distances(context: Any, b: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """Squared distances from (x, y) to rows start, start + 1, …, and which of those rows count."""
    xs, ys = (context.make_array(signature.args[i])(context, b, arguments[i]) for i in (0, 1))
    start, stop, skip, x, y = arguments[2:7]
    their_x, their_y = _load_both(b, xs, ys, start)
    dx, dy = b.fsub(their_x, _splat(b, x)), b.fsub(their_y, _splat(b, y))
    squared = _call(b, "fmuladd", dx, dx, b.fmul(dy, dy))
    counted = b.icmp_signed("<", _LANE_NUMBERS, _splat(b, b.trunc(b.sub(stop, start), _INT)))
    other = b.icmp_signed("!=", _LANE_NUMBERS, _splat(b, b.trunc(b.sub(skip, start), _INT)))
    # With a constant skip of -1, the second comparison compiles to nothing.
    return squared, b.select(b.icmp_signed("<", skip, _LONG(0)), counted, b.and_(counted, other))


def _polynomial(b: Any, data: Any, squared: Any) -> Any:
    scale, *terms = (_splat(b, b.load(b.gep(data, [_LONG(i)]))) for i in range(POLYNOMIAL_SIZE))
    centred = _call(b, "fmuladd", squared, scale, _all(_FLOATS, -0.5))
    value = terms[-1]
    for term in reversed(terms[:-1]):
        value = _call(b, "fmuladd", value, centred, term)
    value = b.fmul(value, value)
    return b.fmul(value, value)


def _interpolated(b: Any, data: Any, squared: Any, counted: Any) -> Any:
    inside = b.select(counted, squared, _all(_FLOATS, 0.0))
    position = b.fmul(_call(b, "sqrt", inside), _splat(b, b.load(data)))
    entry = b.fptosi(position, _INTS)
    below = above = _all(_FLOATS, 0.0)
    for lane in map(_INT, range(LANES)):
        address = b.gep(data, [b.extract_element(entry, lane)])
        below = b.insert_element(below, b.load(b.gep(address, [_LONG(1)])), lane)
        above = b.insert_element(above, b.load(b.gep(address, [_LONG(2)])), lane)
    fraction = b.fsub(position, b.sitofp(entry, _FLOATS))
    return _call(b, "fmuladd", b.fsub(above, below), fraction, below)


@intrinsic
def weights_of(
    _: Any, xs: Any, ys: Any, start: Any, stop: Any, skip: Any, x: Any, y: Any, limit: Any, of: Any
) -> Any:
    """The profile `of` at each row from `start`: 0 from `stop` on, at `skip`, and if r² > limit."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        squared, counted = _distances(context, b, signature, arguments)
        counted = b.and_(counted, b.fcmp_ordered("<=", squared, _splat(b, arguments[7])))
        profile = context.make_array(of)(context, b, arguments[8])
        single, result = b.fptrunc(squared, _FLOATS), cgutils.alloca_once(b, _FLOATS)
        is_short = b.icmp_signed("==", profile.nitems, _LONG(POLYNOMIAL_SIZE))
        with b.if_else(is_short, likely=True) as (short, long):
            with short:
                b.store(_polynomial(b, profile.data, single), result)
            with long:
                b.store(_interpolated(b, profile.data, single, counted), result)
        return b.select(counted, b.load(result), _all(_FLOATS, 0.0))

    return _WEIGHTS(xs, ys, *[types.int64] * 3, *[types.float64] * 3, of), generate


@intrinsic
def nearest_of(_: Any, xs: Any, ys: Any, start: Any, stop: Any, skip: Any, x: Any, y: Any) -> Any:
    """The least squared distance among the rows from `start`, and its lane."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        squared, counted = _distances(context, b, signature, arguments)
        squared = b.select(counted, squared, _all(_DOUBLES, float("inf")))
        least = _fold(b, squared, lambda p, q: b.select(b.fcmp_ordered("<", p, q), p, q))
        lane = _first_lane(b, b.fcmp_ordered("==", squared, _splat(b, least)))
        return context.make_tuple(b, signature.return_type, [least, lane])

    result = types.Tuple([types.float64, types.int64])
    return result(xs, ys, *[types.int64] * 3, *[types.float64] * 2), generate


@intrinsic
def no_weights(_: Any) -> Any:
    return _WEIGHTS(), lambda context, b, signature, arguments: _all(_FLOATS, 0.0)


@intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    return _WEIGHTS(first, second), lambda context, b, signature, arguments: b.fadd(*arguments)


@intrinsic
def total(_: Any, weights: Any) -> Any:
    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        return b.fpext(_fold(b, arguments[0], b.fadd), _DOUBLE)

    return types.float64(weights), generate


@intrinsic
def lane_at(_: Any, weights: Any, share: Any) -> Any:
    """The lane in which the running sum of the weights, not all 0, passes `share` of their total."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        zero, running = _all(_FLOATS, 0.0), arguments[0]
        for shift in (1, 2, 4, 8):
            moved = [lane - shift if lane >= shift else LANES for lane in range(LANES)]
            running = b.fadd(running, _shuffle(b, running, zero, moved))
        target = b.fmul(
            b.extract_element(running, _INT(LANES - 1)), b.fptrunc(arguments[1], _FLOAT)
        )
        positive = b.fcmp_ordered(">", arguments[0], zero)
        lane = _first_lane(b, b.and_(positive, b.fcmp_ordered(">=", running, _splat(b, target))))
        # Rounding can leave the target just above every sum, about once in ten million draws.
        return b.select(b.icmp_signed("<", lane, _LONG(LANES)), lane, _first_lane(b, positive))

    return types.int64(weights, types.float64), generate
