"""Python functions to one self-contained object file, through numba.

The functions take raw pointers and neither allocate nor raise, so the object needs only the C maths
library, and a later process can run it without importing numba.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numba
from llvmlite import binding as llvm
from numba import types

from rdchain.codegen import lanes, pointers, quotients
from rdchain.codegen.cache import target_machine

Functions = dict[str, tuple[Callable[..., None], tuple[Any, ...]]]
"""Each exported name with its function and the numba types of its arguments."""

_C_LIBRARY = {*lanes.C_FUNCTIONS, "exp2", "exp10", "pow", "sqrt", "ldexp"}


def compile_functions(functions: Functions, *, fuse: bool = True) -> bytes:
    """`fuse` allows fused multiply-adds, with which a*b - a*b need not be exactly zero."""
    combined = None
    options = {"error_model": "numpy", "fastmath": {"contract"} if fuse else False, "no_rewrites": True}
    for name, (function, argument_types) in functions.items():
        compiled = numba.cfunc(types.void(*argument_types), **options)(function)
        # numba has marked each piece's loops as unrolled, before inlining made their lengths known.
        module = llvm.parse_assembly(compiled.inspect_llvm().replace("llvm.loop.unroll.disable", "unused"))
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != compiled.native_name:
                value.linkage = "internal"
        module.get_function(compiled.native_name).name = f"rdchain_{name}"
        if combined is None:
            combined = module
        else:
            combined.link_in(module)
    assert combined is not None
    machine = target_machine()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(combined, builder)
    needed = {value.name for value in combined.functions if value.is_declaration}
    if foreign := {name for name in needed - _C_LIBRARY if not name.startswith("llvm.")}:
        raise RuntimeError(f"{', '.join(functions)}: a kernel may not allocate or raise, but needs {foreign}")
    return bytes(machine.emit_object(combined))


def compile_source(source: str, arguments: Mapping[str, tuple[Any, ...]], *, fuse: bool = False) -> bytes:
    """Return the named functions of generated source, which may call the functions on lanes and pointers."""
    namespace: dict[str, Any] = vars(lanes) | vars(pointers) | vars(quotients) | lanes.C_FUNCTIONS
    namespace["nan"] = math.nan
    exec(compile(source, "<rdchain kernel>", "exec"), namespace)
    return compile_functions({name: (namespace[name], types) for name, types in arguments.items()}, fuse=fuse)


def pointwise_arguments(width: int) -> tuple[Any, ...]:
    """Return the types of (t, y, out, parameters, fields, rows)."""
    elements = types.CPointer(lanes.element_type(width))
    return types.float64, elements, elements, types.CPointer(types.float64), elements, types.int64
