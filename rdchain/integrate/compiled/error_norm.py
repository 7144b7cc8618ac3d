"""The one error norm, which has no absolute tolerance. docs/methods.md gives the reasons."""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import FLOAT, INT, element_type, pointer
from rdchain.codegen.lanes import absolute, lane_max, lane_sum, larger, less, where
from rdchain.codegen.pointers import integers, offset, pointer_to
from rdchain.integrate.compiled.contract import RUN_TYPE, component_of, stepper_at
from rdchain.integrate.compiled.control import own_scale
from rdchain.integrate.structs import MEASURES, MOVED, NEGATIVE, SIZE, UNDEFINED, WORST
from rdchain.problem.compiled.contract import system_at

# A logarithm such as -1e15 cannot be had to a fixed tolerance, so it is judged against this part of itself.
_DEEP_LOGARITHM = 1e-5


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
            for at in range(system.length):
                i = first + at * system.step
                old, new, wrong = y[i], trial[i], share * error[i]
                reached[i] = peak = larger(absolute(old), reached[i])
                added = where(less(unreached, peak), floor + least, unreached + least)
                weight = 1.0 / (own * own_scale(old, new) + added)
                undefined += 0.0 * (new + wrong)
                wrong = absolute(wrong)
                if sign < 0:
                    wrong, negative = larger(wrong, 0.0 - new), larger(0.0 - new, negative)
                worst = larger((wrong - roundoff[i] if has_roundoff else wrong) * weight, worst)
                moved = larger(absolute(new - old) * weight, moved)
                out[i] = new = where(less(new if sign < 0 else absolute(new), 1e-305), 0.0, new)
                size = larger(absolute(new), size)
            mine = offset(found, MEASURES * index)
            mine[WORST], mine[MOVED] = max(mine[WORST], lane_max(worst)), max(mine[MOVED], lane_max(moved))
            mine[SIZE] = max(mine[SIZE], lane_max(size))
            mine[NEGATIVE] = max(mine[NEGATIVE], lane_max(negative))
            mine[UNDEFINED] += lane_sum(undefined) != 0

    state, number = pointer(element_type(width)), FLOAT
    arguments = (RUN_TYPE, INT, state, state, state, number, state, pointer(number))
    return {"measure": (measure, arguments)}
