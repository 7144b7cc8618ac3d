"""LLVM's intermediate representation, written as text: types, values, blocks and arithmetic.

A Python number stands for itself, so what is known while compiling is worked out while compiling.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rdchain.codegen.layout import LANES


class CompileError(Exception):
    """A function uses something that cannot be compiled. This is never the fault of a user's model."""


@dataclass(frozen=True)
class Type:
    text: str
    element: Type | None = None
    """What a pointer points to."""
    fields: np.dtype[np.void] | None = None
    """The layout of a struct, which is handled by its address."""


BOOL, INT, FLOAT = Type("i1"), Type("i64"), Type("double")
VECTOR, BITS = Type(f"<{LANES} x double>"), Type(f"<{LANES} x i64>")
INT32 = Type("i32")
"""For arrays only: an element is read as an INT."""
_WIDENING = (BOOL, INT, FLOAT, VECTOR, BITS)


def pointer(element: Type) -> Type:
    return Type("ptr", element)


def record(dtype: np.dtype[np.void]) -> Type:
    return Type("ptr", fields=dtype)


def element_type(width: int) -> Type:
    return VECTOR if width == LANES else FLOAT


@dataclass(frozen=True, slots=True)
class Value:
    type: Type
    name: str

    def __str__(self) -> str:
        return f"{self.type.text} {self.name}"


def type_of(value: Any) -> Type:
    if isinstance(value, Value):
        return value.type
    if isinstance(value, bool | np.bool_):
        return BOOL
    if isinstance(value, int | np.integer):
        return INT
    if isinstance(value, float):
        return FLOAT
    raise CompileError(f"{value!r} is not a number")


def widest(*types: Type) -> Type:
    if len(distinct := set(types)) == 1:
        return types[0]
    if not distinct <= set(_WIDENING):
        raise CompileError(f"no type holds all of {sorted(one.text for one in distinct)}")
    return max(distinct, key=_WIDENING.index)


def _literal(value: Any, type: Type) -> str:
    if type in (VECTOR, BITS):
        lane = FLOAT if type is VECTOR else INT
        return f"splat ({lane.text} {_literal(value, lane)})"
    return f"0x{struct.pack('>d', value).hex()}" if type is FLOAT else str(int(value))


_CASTS = {
    (BOOL, INT): "zext",
    (BOOL, FLOAT): "uitofp",
    (INT, FLOAT): "sitofp",
    (FLOAT, INT): "fptosi",
    (INT32, INT): "sext",
    (INT, INT32): "trunc",
}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}


@dataclass
class Block:
    label: str
    lines: list[str] = field(default_factory=list)
    jump: str = "unreachable"


@dataclass
class Module:
    """The declarations, constants and functions of one object file, by name."""

    parts: dict[str, str] = field(default_factory=dict)

    def rolled(self) -> str:
        """Return the mark for the jump of a loop that must not be unrolled."""
        number = len(self.parts)
        self.parts[f"!{number}"] = f'!{number} = distinct !{{!{number}, !{{!"llvm.loop.unroll.disable"}}}}'
        return f", !llvm.loop !{number}"

    def table(self, values: np.ndarray[Any, Any]) -> Value:
        entries = ", ".join(f"double {_literal(value, FLOAT)}" for value in values.ravel().tolist())
        content = f"private unnamed_addr constant [{values.size} x double] [{entries}]"
        name = next((name for name, text in self.parts.items() if text.endswith(content)), None)
        name = name or f"@table{len(self.parts)}"
        self.parts[name] = f"{name} = {content}"
        return Value(pointer(FLOAT), name)


class Builder:
    """Writes one function. With `fuse`, a product and a sum may be rounded as one."""

    def __init__(self, module: Module, *, fuse: bool) -> None:
        self.module, self.fuse = module, fuse
        self.blocks: list[Block] = []
        self._names = 0
        self.block = self.new_block()

    def new_name(self) -> str:
        self._names += 1
        return f"%v{self._names}"

    def new_block(self) -> Block:
        self.blocks.append(Block(self.new_name()))
        return self.blocks[-1]

    def emit(self, type: Type, instruction: str) -> Value:
        name = self.new_name()
        self.block.lines.append(f"{name} = {instruction}")
        return Value(type, name)

    def do(self, instruction: str) -> None:
        self.block.lines.append(instruction)

    def body(self) -> str:
        return "\n".join("\n  ".join([f"{one.label[1:]}:", *one.lines, one.jump]) for one in self.blocks)

    def cast(self, value: Any, type: Type) -> Value:
        if not isinstance(value, Value):
            type_of(value)
            return Value(type, _literal(value, type))
        if value.type is type or value.type == type:
            return value
        if type in (VECTOR, BITS):
            lane = self.cast(value, FLOAT if type is VECTOR else INT)
            first = self.emit(type, f"insertelement {type.text} poison, {lane}, i32 0")
            return self.emit(type, f"shufflevector {first}, {first}, <{LANES} x i32> zeroinitializer")
        if (value.type, type) not in _CASTS:
            raise CompileError(f"{value.type.text} cannot become {type.text}")
        return self.emit(type, f"{_CASTS[value.type, type]} {value} to {type.text}")

    def typed(self, value: Any) -> Value:
        return self.cast(value, type_of(value))

    def alike(self, *values: Any, least: Type = BOOL) -> list[Value]:
        type = widest(least, *map(type_of, values))
        return [self.cast(value, type) for value in values]

    def call(self, name: str, *values: Value) -> Value:
        """Call a function with no side effects, so that sin(t) can be worked out once for all cells."""
        type, types = values[0].type, ", ".join(value.type.text for value in values)
        self.module.parts.setdefault(
            name, f"declare {type.text} @{name}({types}) memory(none) nounwind willreturn speculatable"
        )
        return self.emit(type, f"call {type.text} @{name}({', '.join(map(str, values))})")

    def builtin(self, name: str, *values: Any) -> Value:
        """Call one of LLVM's own functions on floats or lanes."""
        alike = self.alike(*values, least=FLOAT)
        return self.call(f"llvm.{name}.{f'v{LANES}' * (alike[0].type is VECTOR)}f64", *alike)

    def arithmetic(self, name: str, left: Any, right: Any) -> Value:
        """`name` is LLVM's for integers, or "div"."""
        a, b = self.alike(left, right, least={"div": FLOAT, "and": BOOL, "or": BOOL}.get(name, INT))
        if a.type in (FLOAT, VECTOR):
            return self.emit(a.type, f"f{name}{' contract' * self.fuse} {a}, {b.name}")
        return self.emit(a.type, f"{name}{' nsw' * (a.type is INT and name in ('add', 'mul'))} {a}, {b.name}")

    def compare(self, sign: str, left: Any, right: Any) -> Value:
        """Only != holds for NaN."""
        a, b = self.alike(left, right, least=INT)
        name, result = _COMPARISONS[sign], Type(f"<{LANES} x i1>") if a.type is VECTOR else BOOL
        if a.type is INT:
            return self.emit(result, f"icmp {'' if name in ('eq', 'ne') else 's'}{name} {a}, {b.name}")
        return self.emit(result, f"fcmp {'u' if name == 'ne' else 'o'}{name} {a}, {b.name}")

    def select(self, test: Value, first: Any, second: Any) -> Value:
        a, b = self.alike(first, second, least=BOOL if test.type is BOOL else VECTOR)
        return self.emit(a.type, f"select {test}, {a}, {b}")

    def truth(self, value: Any) -> Value | bool:
        if not isinstance(value, Value):
            return bool(value)
        if value.type is VECTOR:
            raise CompileError("lanes have no one truth; use `where` or `in_any_lane`")
        return value if value.type is BOOL else self.compare("!=", value, 0)

    def element(self, base: Value, index: Any) -> Value:
        if base.type.element is None:
            raise CompileError(f"{base.type.text} has no elements")
        return self.emit(
            base.type, f"getelementptr {base.type.element.text}, {base}, {self.cast(index, INT)}"
        )

    def member(self, base: Value, name: str) -> Value:
        layout: Any = base.type.fields
        if layout is None or name not in layout.names:
            raise CompileError(f"there is no field {name}")
        dtype, place = layout.fields[name]
        type = pointer(FLOAT if dtype.base.kind == "f" else INT)
        return self.emit(type, f"getelementptr i8, {base}, i64 {place}")

    def load(self, address: Value) -> Value:
        type: Any = address.type.element
        value = self.emit(type, f"load {type.text}, {address}, align {4 if type is INT32 else 8}")
        return self.cast(value, INT) if type is INT32 else value

    def store(self, address: Value, value: Any) -> None:
        type: Any = address.type.element
        self.do(f"store {self.cast(value, type)}, {address}, align {4 if type is INT32 else 8}")


class Intrinsic:
    """A function of compiled code that writes its own instructions: `emit(builder, *arguments)`."""

    def __init__(self, emit: Callable[..., Any]) -> None:
        self.emit = emit

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError("this function can only be called from compiled code")
