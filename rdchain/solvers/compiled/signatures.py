"""The numba types of the shared records."""

from typing import Any

import numba
from numba import types

from rdchain.codegen.compiler import Functions
from rdchain.codegen.lanes import element_type
from rdchain.codegen.pointers import inlined, record_of
from rdchain.solvers.records import COMPONENT, GUARD, RUN, STEPPER, SYSTEM

RUN_TYPE = numba.from_dtype(RUN)
system_at, stepper_at, _component_at = record_of(SYSTEM), record_of(STEPPER), record_of(COMPONENT)
guard_at = record_of(GUARD)
_COMPONENT_BYTES = COMPONENT.itemsize


@inlined
def component_of(run: Any, index: int) -> Any:
    return _component_at(run.components + index * _COMPONENT_BYTES)


def system_functions(width: int, *functions: Any) -> Functions:
    """Name and type a system's add_rate, add_drift, linearise, factor and solve."""
    system, state = numba.from_dtype(SYSTEM), types.CPointer(element_type(width))
    arguments = {
        "add_rate": (system, types.float64, state, state),
        "add_drift": (system, types.float64, state, state),
        "linearise": (system, types.float64, state, types.int64, state),
        "factor": (system, types.float64, state, types.float64),
        "solve": (system, state),
    }
    return {function.__name__: (function, arguments[function.__name__]) for function in functions}


def stepper_functions(width: int, attempt: Any, interpolate: Any, check: Any) -> Functions:
    return {
        "attempt": (attempt, (RUN_TYPE,)),
        "interpolate": (interpolate, (RUN_TYPE, types.float64, types.CPointer(element_type(width)))),
        "check": (check, (RUN_TYPE, types.float64)),
    }
