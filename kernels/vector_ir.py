"""Pieces of LLVM vector IR, from which `lanes` builds its intrinsics. `b` is the IR builder."""

from collections.abc import Callable, Iterator
from typing import Any

import numba.extending
from llvmlite import ir
from numba import types
from numba.core import cgutils

LANES = 16
# With q = (r/cutoff)², a profile of this size is c₀ … c₆ in c₆ (t⁶ + c₅t⁵ + … + c₀)⁴, where
# t = q − 1. A longer one is a table from r = 0 to the cut-off, followed by two spare entries.
POLYNOMIAL_SIZE = 7

INT, LONG = ir.IntType(32), ir.IntType(64)
INTS, FLOATS, DOUBLES = (ir.VectorType(t, LANES) for t in (INT, ir.FloatType(), ir.DoubleType()))
EIGHT_BYTES, EIGHT_INTS = ir.VectorType(ir.IntType(8), 8), ir.VectorType(INT, 8)

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.extending.intrinsic


class _WeightsType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Weights")


@numba.extending.register_model(_WeightsType)
class _WeightsModel(numba.extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, FLOATS)


WEIGHTS = _WeightsType()


@intrinsic
def either(_: Any, condition: Any, if_so: Any, if_not: Any) -> Any:
    """A choice between two floats that is never compiled to a branch, however it is predicted."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        mask = b.sext(arguments[0], LONG)
        first, second = (b.bitcast(each, LONG) for each in arguments[1:])
        # Hidden, or LLVM would see a select, and turn that into a branch.
        chosen = b.xor(second, b.and_(_hidden(b, mask), b.xor(first, second)))
        return b.bitcast(chosen, ir.DoubleType())

    return types.float64(types.boolean, types.float64, types.float64), generate


@intrinsic
def only_if(_: Any, condition: Any, number: Any) -> Any:
    """A whole number or 0, again without a branch."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        return b.and_(_hidden(b, b.sext(arguments[0], LONG)), arguments[1])

    return types.int64(types.boolean, types.int64), generate


@intrinsic
def one_at_a_time(_: Any, index: Any) -> Any:
    """An unsigned index that keeps its loop scalar, where vector gathers would be slower."""
    return types.uint64(types.uint64), lambda context, b, signature, given: _hidden(b, given[0])


def _hidden(b: Any, number: Any) -> Any:
    """The same number, through an empty `asm` that the optimiser cannot see into."""
    return b.call(ir.InlineAsm(ir.FunctionType(LONG, [LONG]), "", "=r,0"), [number])


def every(vector_type: Any, value: float) -> Any:
    return ir.Constant(vector_type, [value] * LANES)


def shuffle(b: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return b.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT, len(lanes)), lanes))


def splat(b: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    return shuffle(b, b.insert_element(blank, value, INT(0)), blank, [0] * LANES)


def call(b: Any, name: str, *arguments: Any) -> Any:
    kind = arguments[0].type
    suffix = f"v{LANES}f32" if kind == FLOATS else f"v{LANES}f64"
    signature = ir.FunctionType(kind, [kind] * len(arguments))
    function = cgutils.get_or_insert_function(b.module, signature, f"llvm.{name}.{suffix}")
    return b.call(function, arguments)


def lesser(b: Any, first: Any, second: Any) -> Any:
    return b.select(b.fcmp_ordered("<", first, second), first, second)


def greater(b: Any, first: Any, second: Any) -> Any:
    return b.select(b.fcmp_ordered(">", first, second), first, second)


def fold(b: Any, vector: Any, combine: Any) -> Any:
    """Reduce in a fixed order, so that the result is the same on every vector width."""
    width = LANES
    while width > 1:
        width //= 2
        low = shuffle(b, vector, vector, list(range(width)))
        vector = combine(low, shuffle(b, vector, vector, list(range(width, 2 * width))))
    return b.extract_element(vector, INT(0))


def compare_lanes(b: Any, operator: str, number: Any) -> Any:
    numbers = ir.Constant(INTS, list(range(LANES)))
    return b.icmp_signed(operator, numbers, splat(b, b.trunc(number, INT)))


def as_bits(b: Any, mask: Any) -> Any:
    return b.zext(b.bitcast(mask, ir.IntType(LANES)), LONG)


def first_lane(b: Any, mask: Any) -> Any:
    """The first lane that is set, or LANES."""
    return b.zext(b.cttz(b.bitcast(mask, ir.IntType(LANES)), ir.IntType(1)(0)), LONG)


def load_rows(b: Any, arrays: list[Any], start: Any) -> list[Any]:
    """Sixteen doubles of each array. Near their common end, the last one fills the other lanes."""
    size = arrays[0].nitems
    slots = [cgutils.alloca_once(b, DOUBLES) for _ in arrays]
    spare = cgutils.alloca_once(b, DOUBLES.element, size=LANES)
    is_whole = b.icmp_signed("<=", b.add(start, LONG(LANES)), size)
    with b.if_else(is_whole, likely=True) as (inside, at_end):
        with inside:
            for slot, array in zip(slots, arrays, strict=True):
                address = b.bitcast(b.gep(array.data, [start]), DOUBLES.as_pointer())
                b.store(b.load(address, align=8), slot)
        with at_end:
            for slot, array in zip(slots, arrays, strict=True):
                with cgutils.for_range(b, LONG(LANES)) as loop:
                    row = b.add(start, loop.index)
                    row = b.select(b.icmp_signed("<", row, size), row, b.sub(size, LONG(1)))
                    b.store(b.load(b.gep(array.data, [row])), b.gep(spare, [loop.index]))
                b.store(b.load(b.bitcast(spare, DOUBLES.as_pointer()), align=8), slot)
    return [b.load(slot) for slot in slots]


def each_form(b: Any, profile: Any) -> Iterator[tuple[Callable[[Any, Any, Any], Any], Any]]:
    """Branch on a profile's form. In each branch, yield its function of q, q − 1 and a mask, and
    the factor by which to multiply that."""

    def polynomial(share: Any, excess: Any, counted: Any) -> Any:
        # With a leading term of 1, Horner's rule starts on the adders, which are the less busy.
        value = b.fadd(excess, terms[-2])
        for term in reversed(terms[:-2]):
            value = call(b, "fmuladd", value, excess, term)
        value = b.fmul(value, value)
        return b.fmul(value, value, flags=["contract"])

    def table(share: Any, excess: Any, counted: Any) -> Any:
        steps = b.sitofp(b.sub(profile.nitems, LONG(3)), FLOATS.element)
        below = above = every(FLOATS, 0.0)
        position = b.fmul(call(b, "sqrt", b.select(counted, share, below)), splat(b, steps))
        entry = b.fptosi(position, INTS)
        for lane in map(INT, range(LANES)):
            address = b.gep(profile.data, [b.extract_element(entry, lane)])
            below = b.insert_element(below, b.load(address), lane)
            above = b.insert_element(above, b.load(b.gep(address, [LONG(1)])), lane)
        fraction = b.fsub(position, b.sitofp(entry, FLOATS))
        return call(b, "fmuladd", b.fsub(above, below), fraction, below)

    is_short = b.icmp_signed("==", profile.nitems, LONG(POLYNOMIAL_SIZE))
    with b.if_else(is_short, likely=True) as (short, long):
        with short:
            addresses = (b.gep(profile.data, [LONG(i)]) for i in range(POLYNOMIAL_SIZE))
            terms = [splat(b, b.load(address)) for address in addresses]
            yield polynomial, terms[-1]
        with long:
            yield table, every(FLOATS, 1.0)
