"""The one loop that steps every system: step sizes, breakpoints, frames, hooks and the choice of method."""

import math
from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.elementary import log
from rdchain.codegen.pointers import doubles, integers, invoke, offset, struct_at
from rdchain.integrate import structs
from rdchain.integrate.compiled import control
from rdchain.integrate.compiled.contract import RUN_TYPE, component_of, stepper_at
from rdchain.integrate.structs import MEASURES, MOVED, NEGATIVE, SIZE, UNDEFINED, UNDERFLOW, WORST
from rdchain.problem.compiled.contract import system_at
from rdchain.problem.system import ROUNDOFF

_hook_at, _HOOK_BYTES = struct_at(structs.HOOK), structs.HOOK.itemsize
_START, _EXAMINE, _ACCEPT = range(3)
# The state is surveyed after this many steps, or sooner if they have grown by this factor.
_SURVEY_EVERY, _LEAP = 16, 8.0
# With h times the fastest rate above the first, a step is stiff; below the second, it is not.
_STIFF, _NOT_STIFF, _VOTES_TO_SWITCH = 2.0, 0.7, 2


def _call_hooks(run: Any, which: int) -> None:
    for at in range(run.hook_count):
        address = run.hooks + at * _HOOK_BYTES
        if integers(address)[which]:
            invoke(integers(address)[which], run, _hook_at(address).data)


def _values(run: Any, state: int, index: int) -> Any:
    """Return one component of a state. A cell's value is at its offset."""
    return offset(doubles(state), integers(system_at(run.system).starts)[index])


def _put_rate(run: Any, state: int) -> None:
    """Fill `error` with the rates at a state."""
    system = system_at(run.system)
    for i in range(system.size * system.width):
        doubles(run.error)[i] = 0.0
    invoke(system.add_rate, system, run.t, state, run.error)


def start(run: Any) -> None:
    """Begin from `y` at `t`, with a first step from the time in which the fastest component changes."""
    system, shortest = system_at(run.system), run.h
    _put_rate(run, run.y)
    for index in range(system.components):
        component, size, speed, peak = component_of(run, index), 0.0, 0.0, 0.0
        for cell in range(system.cells):
            at = integers(system.offsets)[cell]
            size = max(size, abs(_values(run, run.y, index)[at]))
            speed = max(speed, abs(_values(run, run.error, index)[at]))
            peak = max(peak, _values(run, run.reached, index)[at])
        component.size, component.peak, origin = size, max(size, peak), doubles(system.origin)[index]
        component.zero_at = run.t if size == 0 else -math.inf
        component.ceiling = log(1e300) - log(origin) if component.logarithmic and origin > 0 else math.inf
        shortest = control.time_to_change(1.0 if component.logarithmic else size, speed, shortest)
    run.h, run.time_scale = control.FIRST_STEP * shortest, max(0.1 * control.FIRST_STEP * shortest, 1e-280)
    _call_hooks(run, _START)


def _watch_for_regrowth(run: Any, index: int) -> None:
    """Set `lost_at` when a density that has underflowed could grow again.

    Nothing in the state tells of that time, so the run is `watching` for it with steps of limited length.
    """
    system, fallen = system_at(run.system), False
    y = _values(run, run.y, index)
    reached = _values(run, run.reached, index)
    offsets = integers(system.offsets)
    for cell in range(system.cells):
        if abs(y[offsets[cell]]) < UNDERFLOW and reached[offsets[cell]] > 1e10 * UNDERFLOW:
            for i in range(0 if fallen else system.size * system.width):
                doubles(run.stage)[i] = doubles(run.y)[i]
            _values(run, run.stage, index)[offsets[cell]], fallen = UNDERFLOW, True
    if fallen:
        run.watching = 1
        _put_rate(run, run.stage)
        for cell in range(system.cells):
            # A larger rate is a supply, from which the density recovers by itself.
            density, rate = _values(run, run.stage, index), _values(run, run.error, index)
            if density[offsets[cell]] == UNDERFLOW and 0 < rate[offsets[cell]] < 1e-100:
                component_of(run, index).lost_at = run.t


def _survey(run: Any, h: float) -> None:
    """Look at what changes slowly: the stiffness, and the densities that have underflowed."""
    system, run.surveyed_h, run.watching = system_at(run.system), h, 0
    if system.estimate_stiffness:
        invoke(system.estimate_stiffness, system, run.t, run.y, h)
    for index in range(system.components):
        component = component_of(run, index)
        isolated = not component.mobile or component.size < UNDERFLOW
        if isolated and not component.logarithmic and component.lost_at == math.inf:
            _watch_for_regrowth(run, index)
    if run.explicit and not run.failures:
        explicit = run.stepper == run.explicit
        change = h * system.fastest > _STIFF if explicit else h * system.fastest < _NOT_STIFF
        run.votes = run.votes + 1 if change else 0
        if run.votes == _VOTES_TO_SWITCH:
            run.stepper, run.votes, run.last_h = run.implicit if explicit else run.explicit, 0, 0.0


def _most_central_frame(run: Any) -> float:
    """Return the fraction of the step at which the frame nearest its middle lies, or 0 if none is inside."""
    nearest, frame = 0.0, run.frame
    while nearest < 0.5 and doubles(run.times)[frame] < run.t_next:
        theta = (doubles(run.times)[frame] - run.t) / (run.t_next - run.t)
        if abs(theta - 0.5) < abs(nearest - 0.5):
            nearest = theta
        elif theta > 0.5:
            break
        frame += 1
    return nearest


def _measured(run: Any, index: int) -> Any:
    return offset(doubles(run.measures), MEASURES * index)


def _is_newborn(run: Any, index: int) -> bool:
    moment = structs.NEWBORN_STEPS * structs.LEAST_STEP * max(run.t, run.time_scale)
    return bool(run.t - component_of(run, index).zero_at <= moment)


def _error_ratio(run: Any) -> float:
    """Return the largest error over its tolerance. A step passes if this is at most 1."""
    system, stepper = system_at(run.system), stepper_at(run.stepper)
    for block in range(0 if stepper.fused else system.blocks):
        by = 8 * block * system.components * system.length * system.width
        trial = run.trial + by
        invoke(run.measure, run, block, run.y + by, trial, run.error + by, 1.0, trial, run.measures)
    worst = moved = 0.0
    for index in range(system.components):
        component, found = component_of(run, index), _measured(run, index)
        overflows = component.logarithmic and _values(run, run.trial, index)[0] > component.ceiling
        if found[UNDEFINED] or overflows:
            return math.inf
        worst, moved = max(worst, found[WORST] * component.leniency), max(moved, found[MOVED])
        # A newborn's floors come from the last attempt, which may have been wild.
        if component.size > 1e3 * found[SIZE] and _is_newborn(run, index):
            worst = max(worst, 2 * stepper.rtol)
    run.rtol, roundoff = max(stepper.rtol, stepper.roundoff), ROUNDOFF * system.fastest * (run.t_next - run.t)
    return float(worst / control.tolerance(run.rtol, moved, roundoff + stepper.roundoff))


def _attempt(run: Any) -> None:
    """Attempt the step and set its `ratio`, that of the dense output included."""
    stepper, theta, run.cut = stepper_at(run.stepper), _most_central_frame(run), math.inf
    theta = 0.5 if run.checks_always else theta
    run.dense, run.dense_ready, run.staged = theta > 0 or run.always_dense, 0, 0.0
    run.attempts, run.work = run.attempts + 1, run.work + stepper.cost
    for i in range(MEASURES * system_at(run.system).components):
        doubles(run.measures)[i] = 0.0
    invoke(stepper.attempt, run)
    if theta > 0 and stepper.check:
        invoke(stepper.check, run, theta)
        run.staged = theta
    run.ratio = _error_ratio(run)
    if run.ratio < math.inf:
        _call_hooks(run, _EXAMINE)


def _write_frames(run: Any) -> None:
    """Write frames[component][frame][cell] up to the end of an accepted step, or else up to `t`."""
    system, reached = system_at(run.system), run.t_next if run.accepted else run.t
    cells, offsets = system.cells, integers(system.offsets)
    # A hook may act at the step's end, and a frame at that time waits for it.
    waiting_from = min(run.cut, run.due) if run.accepted else math.inf
    while run.frame < run.frame_limit and reached >= doubles(run.times)[run.frame] < waiting_from:
        time, state = doubles(run.times)[run.frame], run.trial if run.accepted else run.y
        if run.accepted and time < run.t_next:
            state, theta = run.stage, (time - run.t) / (run.t_next - run.t)
            if theta != run.staged:
                invoke(stepper_at(run.stepper).interpolate, run, theta, state)
                run.staged = theta
        for index in range(system.components):
            values, component = _values(run, state, index), component_of(run, index)
            row = index * run.frame_capacity + run.frame - run.first_frame
            out = offset(doubles(run.frames), row * cells)
            least = -math.inf if component.signed or component.logarithmic else 1e-305
            for cell in range(cells):
                out[cell] = 0.0 if values[offsets[cell]] < least else values[offsets[cell]]
        run.frame += 1


def _cut_step(run: Any) -> None:
    system = system_at(run.system)
    invoke(stepper_at(run.stepper).interpolate, run, run.cut_theta, run.stage)
    for index in range(system.components):
        component, values = component_of(run, index), _values(run, run.stage, index)
        least = -math.inf if component.signed or component.logarithmic else 0.0
        for cell in range(system.cells):
            at = integers(system.offsets)[cell]
            _values(run, run.trial, index)[at] = max(values[at], least)
    run.t_next = run.cut


def _take_step(run: Any) -> None:
    _call_hooks(run, _ACCEPT)
    if run.cut < math.inf and run.cut_theta < 1:
        _cut_step(run)
    for index in range(system_at(run.system).components):
        component = component_of(run, index)
        component.size = _measured(run, index)[SIZE]
        component.peak = max(component.peak, component.size)
        component.zero_at = run.t_next if component.size == 0 else component.zero_at
    run.y, run.trial, run.t, run.accepted, run.failures = run.trial, run.y, run.t_next, 0, 0
    integers(stepper_at(run.stepper).counter)[0] += 1


def _reject(run: Any) -> bool:
    """Return whether steps keep failing and take a density below zero."""
    run.rejected, run.failures, negative = run.rejected + 1, run.failures + 1, False
    for index in range(system_at(run.system).components):
        found = _measured(run, index)
        negative |= found[NEGATIVE] > 0
        if _is_newborn(run, index) and not found[UNDEFINED]:
            component_of(run, index).size = found[SIZE]
    return bool(negative and run.failures > 2)


def _start_again(run: Any, jump: int) -> None:
    """Go on after the clock has hopped, or the state has jumped."""
    system, run.jump, run.restarts = system_at(run.system), jump, run.restarts + 1
    run.last_h *= jump == structs.KICK
    if jump >= structs.KICK and system.refresh:
        invoke(system.refresh, system, run.y)
    if jump == structs.JUMP:
        run.h /= control.FIRST_STEP
        invoke(run.start, run)
    else:
        _call_hooks(run, _START)


def _let_hooks_act(run: Any) -> None:
    """Let each one act whose time has come, in their order, and find when the next is `due`."""
    at, run.due = 0, math.inf
    while at < run.hook_count and run.status != structs.HALTED:
        hook = _hook_at(run.hooks + at * _HOOK_BYTES)
        due, at = doubles(hook.data)[0] if hook.act else math.inf, at + 1
        run.due = min(run.due, due)
        if due <= run.t:
            at, run.due, run.jump = 0, math.inf, structs.NO_JUMP
            invoke(hook.act, run, hook.data)
            if run.status != structs.HALTED:
                _start_again(run, run.jump)


def advance(run: Any) -> None:
    """Go on until the frames are written, a limit is reached, or Python must decide. `status` says which."""
    while True:
        if run.has_actors and not run.accepted:
            _let_hooks_act(run)
            if run.status == structs.HALTED:
                return
        _write_frames(run)
        if run.frame == run.frame_limit:
            run.status = structs.FRAMES_READY
            # Python sees a step that has ended at the last frame as taken.
            if run.accepted and doubles(run.times)[run.frame - 1] == run.t_next:
                _take_step(run)
            return
        if run.accepted:
            _take_step(run)
            if run.has_actors:
                continue
        stepper, stop, run.status = stepper_at(run.stepper), doubles(run.breakpoints), structs.PAUSED
        if run.t >= stop[0]:
            # Hop over the few floats within which a switch lies.
            run.t, run.breakpoints = max(run.t, stop[1]), run.breakpoints + 16
            _start_again(run, structs.BREAK)
            continue
        if run.attempts >= run.attempt_limit or run.work >= run.work_limit:
            return
        least, asked = structs.LEAST_STEP * max(run.t, run.time_scale), run.h
        # A last step of a few floats is not left over before a stop.
        run.stop = min(stop[0], run.due)
        run.stop = run.t + run.longest if run.stop - run.t > run.longest + 100 * least else run.stop
        if stepper.fit:
            invoke(stepper.fit, run)
            if run.pause:
                return
        wanted = max(min(run.h, run.watchful_h) if run.watching else run.h, least)
        run.t_next = (
            run.stop if run.t + (1.0 if stepper.fit else 1.05) * wanted >= run.stop else run.t + wanted
        )
        h = run.t_next - run.t
        leaps = h > _LEAP * run.surveyed_h or (run.watching and h > 0.1 * run.watchful_h)
        if leaps or run.failures > 1 or run.attempts % _SURVEY_EVERY == 0:
            _survey(run, h)
        _attempt(run)
        if run.again:
            run.again = 0
            continue
        ratio, exponent = min(max(run.ratio, 1e-10), 1e300), stepper_at(run.stepper).exponent
        root, remembered = ratio**-exponent, run.last_h if h > 0.9 * asked else 0.0
        run.h = control.next_step(h, asked, ratio, root, remembered, run.last_root, run.failures)
        if ratio <= 1:
            run.h = max(run.h, wanted) if h < 0.5 * wanted else run.h
            run.accepted, run.last_h = 1, h
            run.last_root = root if ratio > control.LEAST_REMEMBERED else control.LEAST_REMEMBERED**-exponent
        elif min(h, wanted) <= least:
            run.status = structs.STUCK
            return
        elif _reject(run):
            run.status = structs.BELOW_ZERO
            return


def functions() -> Functions:
    return {function.__name__: (function, (RUN_TYPE,)) for function in (start, advance)}
