"""What the integrator's compiled code shares."""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import FLOAT, INT, element_type, pointer, record
from rdchain.codegen.pointers import struct_at
from rdchain.integrate.structs import COMPONENT, RUN, STEPPER, WORST, WORST_BLOCK

RUN_TYPE = record(RUN)
stepper_at, _component_at, _COMPONENT_BYTES = struct_at(STEPPER), struct_at(COMPONENT), COMPONENT.itemsize


def component_of(run: Any, index: int) -> Any:
    return _component_at(run.components + index * _COMPONENT_BYTES)


def note_worst(measures: Any, worst: float, block: Any) -> None:
    """The outcome does not depend on the order in which blocks are noted."""
    if worst > measures[WORST] or (worst == measures[WORST] and block > measures[WORST_BLOCK]):
        measures[WORST], measures[WORST_BLOCK] = worst, block


def stepper_functions(width: int, *functions: Any) -> Functions:
    """Name and type the functions of a stepper that `integrate.structs` describes."""
    more = {"interpolate": (FLOAT, pointer(element_type(width))), "check": (FLOAT,), "predict": (INT, INT)}
    return {one.__name__: (one, (RUN_TYPE, *more.get(one.__name__, ()))) for one in functions}
