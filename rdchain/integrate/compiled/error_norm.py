"""The one error norm, which has no absolute tolerance. docs/methods.md gives the reasons."""

import math
from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import FLOAT, INT, element_type, pointer
from rdchain.codegen.lanes import absolute, in_all_lanes, lane_max, lane_sum, larger, less, smaller, where
from rdchain.codegen.pointers import integers, offset, pointer_to
from rdchain.integrate.compiled.contract import RUN_TYPE, component_of, note_worst, stepper_at
from rdchain.integrate.compiled.control import own_scale
from rdchain.integrate.structs import MEASURES, MOVED, NEGATIVE, SIZE, UNDEFINED
from rdchain.problem.compiled.contract import system_at

# A logarithm such as -1e15 cannot be had to a fixed tolerance, so it is judged against this part of itself.
_DEEP_LOGARITHM = 1e-5
_PLENTIFUL, _PLAIN_STEPS = 1e-6, 16


def functions(width: int) -> Functions:
    elements = pointer_to(element_type(width))

    def measure(
        run: Any, block: int, y: Any, trial: Any, error: Any, share: float, out: Any, found: Any
    ) -> None:
        """Add one block of a step to each component's measures. The step's error is share·error.

        A floor is added to the scale of a signed component, and in cells that a density has not yet reached.
        A density's negative part counts as error, and `out` gets the trial without it.
        """
        system, has_roundoff = system_at(run.system), not stepper_at(run.stepper).fused
        before = block * system.components * system.length
        reached, roundoff = offset(elements(run.reached), before), offset(elements(system.roundoff), before)
        for index in range(system.components):
            component, first = component_of(run, index), integers(system.starts)[index] // width
            floor, unreached = component.floor * component.size, component.unreached_floor * component.size
            own, least = (_DEEP_LOGARITHM, 1.0) if component.logarithmic else (1.0, 0.0)
            sign = 1.0 if component.signed or component.logarithmic else -1.0
            worst = moved = size = negative = undefined = 0.0
            # A plentiful density is far above its floors, so `reached` waits until it falls, or for a while.
            is_plain = sign < 0 and run.attempts % _PLAIN_STEPS != 1
            plenty = max(_PLENTIFUL * component.peak, 1e-250) if is_plain else math.inf
            step = system.step
            for at in range(system.length):
                i = first + at * step
                old, new, wrong = y[i], trial[i], absolute(share * error[i])
                if has_roundoff:
                    wrong -= roundoff[i]
                if in_all_lanes(less(plenty, smaller(old, new))):
                    weight = 1.0 / (larger(old, new) + floor)
                    out[i], size = new, larger(new, size)
                else:
                    # Adding zero keeps LLVM from making this a masked store, which is slow.
                    reached[i] = peak = larger(absolute(old), reached[i]) + 0.0
                    added = where(less(unreached, peak), floor + least, unreached + least)
                    weight = 1.0 / (own * own_scale(old, new) + added)
                    if sign < 0:
                        below = 0.0 - new - (roundoff[i] if has_roundoff else 0.0)
                        wrong, negative = larger(below, wrong), larger(0.0 - new, negative)
                    out[i] = kept = where(less(new if sign < 0 else absolute(new), 1e-305), 0.0, new)
                    size = larger(absolute(kept), size)
                change = absolute(new - old) * weight
                worst, moved = larger(wrong * weight, worst), larger(change, moved)
                undefined += 0.0 * (change + wrong)
            mine = offset(found, MEASURES * index)
            note_worst(mine, lane_max(worst), block)
            mine[MOVED] = max(mine[MOVED], lane_max(moved))
            mine[SIZE] = max(mine[SIZE], lane_max(size))
            mine[NEGATIVE] = max(mine[NEGATIVE], lane_max(negative))
            mine[UNDEFINED] += lane_sum(undefined) != 0

    state, number = pointer(element_type(width)), FLOAT
    arguments = (RUN_TYPE, INT, state, state, state, number, state, pointer(number))
    return {"measure": (measure, arguments)}
