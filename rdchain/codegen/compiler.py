"""Python functions to one module of LLVM's text, which needs nothing but the C maths library."""

import ast
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from rdchain.codegen.ir import FLOAT, INT, Builder, Intrinsic, Module, Type, Value, element_type, pointer
from rdchain.codegen.translate import inline, translate

Functions = dict[str, tuple[Callable[..., None], tuple[Type, ...]]]
"""Each exported name with its function and the types of its arguments."""
Body = Callable[[Builder, Sequence[Value]], Any]

# A shared function with more calls than this stays apart, or a large model would take long to compile.
_MOST_CALLS_TO_INLINE, _INLINING = 12, "inlinehint"
# Without a frame pointer LLVM cannot align the vectors that it spills, and a loop's speed then hangs on where
# the stack happens to lie.
_ATTRIBUTES = 'nounwind "frame-pointer"="all"'


def _define(module: Module, name: str, types: Sequence[Type], body: Body, fuse: bool, kind: str = "") -> None:
    """A function of a `kind` is the module's own and has a result. The others are exported, and have none."""
    builder = Builder(module, fuse=fuse)
    arguments = [Value(type, builder.new_name()) for type in types]
    result = body(builder, arguments)
    builder.block.jump = f"ret {result}" if kind else "ret void"
    head = f"internal {result.type.text}" if kind else "void"
    signature = f"{head} @{name}({', '.join(map(str, arguments))}) {_ATTRIBUTES} {kind}"
    module.parts[name] = f"define {signature} {{\n{builder.body()}\n}}"


def shared(name: str, function: Any, *, rare: bool = False) -> Intrinsic:
    """Return a function with no side effects that gives lanes, and is written once however often it is used.

    Each of its operations is rounded by itself. If it is `rare`, it is kept out of its caller's way.
    """

    def emit(builder: Builder, *arguments: Any) -> Value:
        values = [builder.alike(one, least=FLOAT)[0] for one in arguments]
        full = f"{name}.{''.join('s' if value.type is FLOAT else 'v' for value in values)}"
        if full not in builder.module.parts:
            kind = f"memory(none) willreturn {'cold noinline' if rare else _INLINING}"
            types = [value.type for value in values]
            _define(builder.module, full, types, lambda own, given: inline(own, function, given), False, kind)
        type = next(value.type for value in values if value.type is not FLOAT)
        return builder.emit(type, f"call {type.text} @{full}({', '.join(map(str, values))})")

    return Intrinsic(emit)


def _program(bodies: Mapping[str, tuple[Body, Sequence[Type]]], fuse: bool) -> str:
    module = Module()
    for name, (body, types) in bodies.items():
        _define(module, f"rdchain_{name}", types, body, fuse)
    whole = "\n".join(module.parts.values())
    return "\n\n".join(
        text.replace(
            _INLINING, "alwaysinline" if whole.count(f"@{name}(") <= _MOST_CALLS_TO_INLINE else "noinline"
        )
        for name, text in module.parts.items()
    )


def compile_functions(functions: Functions) -> str:
    def body(function: Any, builder: Builder, arguments: Sequence[Value]) -> None:
        inline(builder, function, arguments)

    return _program({name: (partial(body, one), types) for name, (one, types) in functions.items()}, True)


def compile_source(
    source: str, names: dict[str, Any], arguments: Mapping[str, Sequence[Type]], *, fuse: bool = False
) -> str:
    """Compile generated source, which may use these `names`. It is only parsed, and never run by Python.

    `fuse` allows fused multiply-adds, with which a*b - a*b need not be exactly zero.
    """

    def body(definition: ast.FunctionDef, builder: Builder, values: Sequence[Value]) -> None:
        translate(builder, definition, names, values)

    definitions = [node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)]
    return _program({one.name: (partial(body, one), arguments[one.name]) for one in definitions}, fuse)


def pointwise_arguments(width: int) -> tuple[Type, ...]:
    """Return the types of (t, y, out, parameters, fields, rows)."""
    elements = pointer(element_type(width))
    return FLOAT, elements, elements, pointer(FLOAT), elements, INT
