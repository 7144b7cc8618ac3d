"""The numba types of the shared structs."""

from typing import Any

import numba
from numba import types

from rdchain.codegen.compiler import Functions
from rdchain.codegen.lanes import element_type
from rdchain.codegen.pointers import inlined, struct_at
from rdchain.integrate.structs import COMPONENT, RUN, STEPPER

RUN_TYPE = numba.from_dtype(RUN)
stepper_at, _component_at, _COMPONENT_BYTES = struct_at(STEPPER), struct_at(COMPONENT), COMPONENT.itemsize


@inlined
def component_of(run: Any, index: int) -> Any:
    return _component_at(run.components + index * _COMPONENT_BYTES)


def stepper_functions(width: int, *functions: Any) -> Functions:
    """Name and type the functions of a stepper that `integrate.structs` describes."""
    more = {"interpolate": (types.float64, types.CPointer(element_type(width))), "check": (types.float64,)}
    return {one.__name__: (one, (RUN_TYPE, *more.get(one.__name__, ()))) for one in functions}
