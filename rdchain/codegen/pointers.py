"""Raw pointers and calls through them, which let separately compiled pieces work together."""

from typing import Any

import numpy as np

from rdchain.codegen.ir import FLOAT, INT, Builder, Intrinsic, Type, Value, pointer, record

_MOST_ON_STACK = 256


def _from_address(type: Type) -> Intrinsic:
    return Intrinsic(lambda builder, at: builder.emit(type, f"inttoptr {builder.cast(at, INT)} to ptr"))


def pointer_to(element: Type) -> Intrinsic:
    """Return a function that turns an address into a pointer to such elements."""
    return _from_address(pointer(element))


def struct_at(dtype: np.dtype[np.void]) -> Any:
    """Return a function that turns an address into the struct that lies there."""
    return _from_address(record(dtype))


doubles, integers = pointer_to(FLOAT), pointer_to(INT)
offset = Intrinsic(Builder.element)
"""pointer + count, in elements."""
address_in = Intrinsic(lambda builder, start: builder.emit(INT, f"ptrtoint {start} to i64"))


@Intrinsic
def scratch(builder: Builder, spare: Value, count: int) -> Value:
    """Room for a constant count of elements: on the stack, where it can become registers, or else `spare`."""
    if count > _MOST_ON_STACK:
        return spare
    element: Any = spare.type.element
    room = Value(spare.type, builder.new_name())
    builder.blocks[0].lines.insert(0, f"{room.name} = alloca [{max(1, count)} x {element.text}]")
    return room


@Intrinsic
def invoke(builder: Builder, address: Value, *arguments: Any) -> None:
    """Call the C function at this address, which returns nothing. Arguments are passed as they are."""
    function = builder.emit(pointer(INT), f"inttoptr {address} to ptr")
    builder.do(f"call void {function.name}({', '.join(str(builder.typed(one)) for one in arguments)})")


@Intrinsic
def prefetch(builder: Builder, start: Value, index: Any) -> None:
    """Ask for start[index] to be brought near, for later. It need not exist."""
    builder.module.parts.setdefault("prefetch", "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
    builder.do(f"call void @llvm.prefetch.p0({builder.element(start, index)}, i32 0, i32 2, i32 1)")


@Intrinsic
def store_release(builder: Builder, place: Value, value: Any) -> None:
    """Store an integer, so that a thread that sees it also sees all that this one wrote before."""
    builder.do(f"store atomic {builder.cast(value, INT)}, {place} release, align 8")


@Intrinsic
def load_acquire(builder: Builder, place: Value) -> Value:
    return builder.emit(INT, f"load atomic i64, {place} acquire, align 8")
