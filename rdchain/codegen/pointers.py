"""Raw pointers and calls through them, which let separately compiled pieces work together."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

# A piece of a kernel is always inlined, so that its constant arguments unroll its loops. With `njit`, numba
# would compile it anew for each value of such an argument.
inlined = register_jitable(
    error_model="numpy",
    fastmath={"contract"},
    forceinline=True,
    no_rewrites=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)

_MOST_ON_STACK = 256


def _from_address(result: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(result))

    return intrinsic(lambda context, address: (result(types.int64), generate))


def pointer_to(element: Any) -> Any:
    """Return a numba function that turns an address into a pointer to such elements."""
    return _from_address(types.CPointer(element))


def struct_at(dtype: np.dtype[np.void]) -> Any:
    """Return a numba function that turns an address into the record that lies there."""
    return _from_address(numba.from_dtype(dtype))


doubles, integers = pointer_to(types.float64), pointer_to(types.int64)


@intrinsic
def offset(context: Any, pointer: Any, count: Any) -> Any:
    """pointer + count, in elements."""
    return pointer(pointer, types.int64), lambda _, builder, __, values: builder.gep(values[0], [values[1]])


@intrinsic(prefer_literal=True)
def scratch(context: Any, spare: Any, count: Any) -> Any:
    """Room for a constant count of elements: on the stack, where it can become registers, or else `spare`."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if count.literal_value > _MOST_ON_STACK:
            return arguments[0]
        element = context.get_data_type(spare.dtype)
        return cgutils.alloca_once(builder, element, size=max(1, count.literal_value))

    return spare(spare, count), generate


@intrinsic
def invoke(context: Any, address: Any, *arguments: Any) -> Any:
    """Call the C function at this address, which returns nothing. Arguments are passed as they are."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = cgutils.unpack_tuple(builder, values[1])
        function_type = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], function_type.as_pointer()), passed)
        return context.get_dummy_value()

    return types.void(types.int64, types.StarArgTuple.from_types(arguments)), generate


@intrinsic
def store_release(context: Any, pointer: Any, value: Any) -> Any:
    """Store an integer, so that a thread that sees it also sees all that this one wrote before."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store_atomic(values[1], values[0], "release", 8)
        return context.get_dummy_value()

    return types.void(pointer, types.int64), generate


@intrinsic
def load_acquire(context: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda _, builder, __, values: builder.load_atomic(
        values[0], "acquire", 8, typ=ir.IntType(64)
    )


@intrinsic
def address_in(context: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda _, builder, __, values: builder.ptrtoint(values[0], ir.IntType(64))
