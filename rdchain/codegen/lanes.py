"""Eight doubles as one value, so that code written for one cell runs on eight at once.

LLVM maps the type to whatever vector registers the processor has. Every function here takes plain
floats too, so one source compiles for both. As in formulas, a condition is a number, 1 or 0.
"""

from collections.abc import Callable, Sequence
from typing import Any

from rdchain.codegen.ir import BITS, FLOAT, INT, VECTOR, Builder, Intrinsic, Type, Value, pointer, type_of
from rdchain.codegen.layout import LANES


def _builtin(name: str) -> Intrinsic:
    return Intrinsic(lambda builder, *values: builder.builtin(name, *values))


def library_function(name: str) -> Intrinsic:
    """Return a function of the C library, which takes lanes one at a time."""

    def emit(builder: Builder, *arguments: Any) -> Value:
        values = builder.alike(*arguments, least=FLOAT)
        if values[0].type is FLOAT:
            return builder.call(name, *values)
        result = Value(VECTOR, "poison")
        for lane in range(LANES):
            found = builder.call(name, *(_lane(builder, value, lane) for value in values))
            result = builder.emit(VECTOR, f"insertelement {result}, {found}, i32 {lane}")
        return result

    return Intrinsic(emit)


def _lane(builder: Builder, value: Value, lane: int) -> Value:
    return builder.emit(FLOAT, f"extractelement {value}, i32 {lane}")


def _comparison(sign: str) -> Intrinsic:
    return Intrinsic(lambda builder, a, b: builder.select(builder.compare(sign, a, b), 1.0, 0.0))


def _extreme(sign: str) -> Intrinsic:
    def emit(builder: Builder, *values: Any) -> Value:
        a, b = builder.alike(*values, least=FLOAT)
        return builder.select(builder.compare(sign, a, b), a, b)

    return Intrinsic(emit)


absolute, sqrt, floor, copysign, fma = map(_builtin, ["fabs", "sqrt", "floor", "copysign", "fma"])
less, at_most, equal = map(_comparison, ["<", "<=", "=="])
# These give their second argument where either one is NaN.
smaller, larger = map(_extreme, ["<", ">"])
is_lanes = Intrinsic(lambda builder, value: type_of(value) is VECTOR)
bits_of = Intrinsic(
    lambda builder, a: builder.emit(BITS, f"bitcast {builder.cast(a, VECTOR)} to {BITS.text}")
)
from_bits = Intrinsic(lambda builder, bits: builder.emit(VECTOR, f"bitcast {bits} to {VECTOR.text}"))


@Intrinsic
def where(builder: Builder, test: Any, a: Any, b: Any) -> Value:
    return builder.select(builder.compare("!=", test, 0.0), *builder.alike(a, b, least=FLOAT))


@Intrinsic
def in_all_lanes(builder: Builder, test: Any) -> Value:
    holds = builder.compare("!=", builder.cast(test, VECTOR), 0.0)
    mask = builder.emit(Type(f"i{LANES}"), f"bitcast {holds} to i{LANES}")
    return builder.compare("==", builder.emit(INT, f"sext {mask} to i64"), -1)


@Intrinsic
def shuffle(builder: Builder, a: Any, b: Any, picks: Sequence[int]) -> Value:
    """Return the lanes with these constant numbers, counting through a and on through b."""
    first, second = builder.alike(a, b, least=VECTOR)
    numbers = ", ".join(f"i32 {pick}" for pick in picks)
    return builder.emit(VECTOR, f"shufflevector {first}, {second}, <{LANES} x i32> <{numbers}>")


def _across_lanes(combine: Callable[..., Value]) -> Intrinsic:
    def emit(builder: Builder, value: Any) -> Any:
        if type_of(value) is not VECTOR:
            return value
        distance = LANES // 2
        while distance:
            partner = shuffle.emit(builder, value, value, [lane ^ distance for lane in range(LANES)])
            value = combine(builder, value, partner)
            distance //= 2
        return _lane(builder, value, 0)

    return Intrinsic(emit)


lane_sum = _across_lanes(lambda builder, a, b: builder.arithmetic("add", a, b))
lane_product = _across_lanes(lambda builder, a, b: builder.arithmetic("mul", a, b))
lane_max = _across_lanes(larger.emit)


def _lanes_at(builder: Builder, start: Value, index: Any) -> Value:
    return Value(pointer(VECTOR), builder.element(start, index).name)


load = Intrinsic(lambda builder, start, index: builder.load(_lanes_at(builder, start, index)))
"""Return the doubles from start[index] on, wherever they lie."""
store = Intrinsic(lambda builder, start, index, value: builder.store(_lanes_at(builder, start, index), value))
