"""Eight doubles as one numba value, so that code written for one cell runs on eight at once.

LLVM maps the type to whatever vector registers the processor has. Every function here takes plain
floats too, so one source compiles for both. As in formulas, a condition is a number, 1 or 0.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from rdchain.codegen.layout import LANES
from rdchain.expressions.operations import FUNCTIONS

_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def element_type(width: int) -> Any:
    return lanes if width == LANES else types.float64


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, LANES), picks))


@lower_cast(types.Number, LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    scalar = context.cast(builder, value, source, types.float64)
    vector = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INT(0))
    return _shuffle(builder, vector, vector, [0] * LANES)


def _register_operator(function: Any, instruction: str) -> None:
    @type_callable(function)
    def typer(context: Any) -> Any:
        return lambda a, b: lanes(lanes, lanes) if lanes in (a, b) else None

    @lower_builtin(function, LanesType, LanesType)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _register_operator(getattr(operator, _name), _instruction)
    _register_operator(getattr(operator, "i" + _name), _instruction)


def _elementwise(emit: Callable[..., Any], arity: int) -> Any:
    """Return a numba function from `emit(builder, *values)`, whose values are all floats or all lanes."""

    def typed(*argument_types: Any) -> Any:
        result = lanes if lanes in argument_types else types.float64
        return result(*[result] * arity), lambda context, builder, signature, values: emit(builder, *values)

    definitions = {
        1: lambda context, a: typed(a),
        2: lambda context, a, b: typed(a, b),
        3: lambda context, a, b, c: typed(a, b, c),
    }
    return intrinsic(definitions[arity])


def _call(builder: Any, name: str, values: Any) -> Any:
    function_type = ir.FunctionType(values[0].type, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    # Nothing reads errno, so a term such as sin(t) can be worked out once for all cells.
    function.attributes.add("readnone")
    return builder.call(function, values)


def _constant(like: Any, value: float) -> Any:
    return _VECTOR([value] * LANES) if like.type == _VECTOR else _DOUBLE(value)


def _instruction_call(name: str) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        return _call(builder, f"llvm.{name}.{f'v{LANES}' if value.type == _VECTOR else ''}f64", [value])

    return _elementwise(emit, 1)


def _library_call(name: str, arity: int = 1) -> Any:
    def emit(builder: Any, *values: Any) -> Any:
        if values[0].type == _DOUBLE:
            return _call(builder, name, values)
        result = _VECTOR(ir.Undefined)
        for lane in map(_INT, range(LANES)):
            scalars = [builder.extract_element(value, lane) for value in values]
            result = builder.insert_element(result, _call(builder, name, scalars), lane)
        return result

    return _elementwise(emit, arity)


def _comparison(sign: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(sign, a, b), _constant(a, 1), _constant(a, 0))

    return _elementwise(emit, 2)


def _extreme(sign: str) -> Any:
    return _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b), 2)


absolute, sqrt, floor = map(_instruction_call, ["fabs", "sqrt", "floor"])
_SMOOTH = [name for name, entry in FUNCTIONS.items() if not entry.pieces and name != "sqrt"]
C_FUNCTIONS = {name: _library_call(name) for name in (*_SMOOTH, "expm1", "log1p")}
exp, expm1, log, log1p, tanh = (C_FUNCTIONS[name] for name in ("exp", "expm1", "log", "log1p", "tanh"))
power = _library_call("pow", 2)
less, at_most, equal = map(_comparison, ["<", "<=", "=="])
# These give their second argument where either one is NaN.
smaller, larger = map(_extreme, ["<", ">"])
where = _elementwise(
    lambda builder, test, a, b: builder.select(builder.fcmp_unordered("!=", test, _constant(a, 0)), a, b), 3
)


def _across_lanes(combine: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        if value.type == _DOUBLE:
            return value
        distance = LANES // 2
        while distance:
            partner = _shuffle(builder, value, value, [lane ^ distance for lane in range(LANES)])
            value = combine(builder, value, partner)
            distance //= 2
        return builder.extract_element(value, _INT(0))

    return intrinsic(lambda context, value: (types.float64(value), generate))


lane_sum = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
lane_product = _across_lanes(lambda builder, a, b: builder.fmul(a, b))
lane_max = _across_lanes(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _vector_at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


@intrinsic
def load(context: Any, pointer: Any, index: Any) -> Any:
    """Return the doubles from pointer[index] on, wherever they start."""
    return lanes(pointer, types.int64), lambda _, builder, __, at: builder.load(
        _vector_at(builder, *at), align=8
    )


@intrinsic
def store(context: Any, pointer: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _vector_at(builder, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.void(pointer, types.int64, lanes), generate
