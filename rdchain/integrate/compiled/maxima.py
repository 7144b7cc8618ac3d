"""The hook that finds one component's maxima in a single cell, as zeros of the dense output's slope."""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import record
from rdchain.codegen.pointers import doubles, invoke, offset
from rdchain.integrate.compiled.contract import RUN_TYPE, stepper_at
from rdchain.integrate.structs import MAXIMA, PARTS

_HALVINGS = 32


def _slope(run: Any, peaks: Any, theta: float) -> float:
    """This leaves the state in `stage`."""
    invoke(stepper_at(run.stepper).interpolate, run, theta, doubles(run.stage))
    return -doubles(run.error)[peaks.component]


def accept(run: Any, peaks: Any) -> None:
    value = offset(doubles(run.stage), peaks.component)
    if run.t_next < peaks.after:
        peaks.slope, peaks.low = 0.0, min(peaks.low, doubles(run.trial)[peaks.component])
        return
    # The slope may jump at the start of a step, where the rates switch.
    for part in range(PARTS + 1):
        before, peaks.slope = peaks.slope, _slope(run, peaks, part / PARTS)
        lowest = min(peaks.low, value[0])
        if before > 0 >= peaks.slope:
            left, right = max(part - 1, 0) / PARTS, part / PARTS
            for _ in range(_HALVINGS):
                middle = 0.5 * (left + right)
                left, right = (middle, right) if _slope(run, peaks, middle) > 0 else (left, middle)
            entry = offset(doubles(peaks.found), 3 * peaks.count)
            entry[0], entry[1], entry[2] = run.t + left * (run.t_next - run.t), value[0], peaks.low
            peaks.count, lowest = peaks.count + 1, value[0]
        peaks.low = lowest


def functions() -> Functions:
    return {"accept": (accept, (RUN_TYPE, record(MAXIMA)))}
