"""The structs that Python and the compiled driver share, and the contracts between its parts.

The driver knows a system, a stepper and a hook only through addresses. `problem.system` states what a system
provides. A stepper, for the step of a run from `t` to `t_next`, provides

    attempt(run)                    fill `trial` and its `error`, or if it is `fused`, `trial` and `measures`
    interpolate(run, theta, out)    the solution at the fraction theta of a step that was `dense`
    check(run, theta)               put that value in `stage` and widen `error` to cover it; optional
    fit(run)                        lower `h` to a step that it can take, or `pause`; optional

A hook provides any of these, each of which takes the run and the hook's own data:

    start      the run starts from `y` at `t`, or goes on from there after a breakpoint
    examine    a step has been attempted; raising the run's `ratio` above 1 rejects it, `again` repeats it,
               and `cut` ends it at that time, which is the fraction `cut_theta` of it
    accept     that step is about to be taken
    act        the time `due`, which is the first field of the hook's data, has come. It may change `y`, and
               says in the run's `jump` what it did. A frame at that time holds the state after it.
"""

from rdchain.codegen.layout import struct_type
from rdchain.problem.system import EPSILON

# How one component's error is judged, and what the run has seen of it. The floors are parts of its `size`.
COMPONENT = struct_type(
    floats="floor unreached_floor ceiling size peak zero_at lost_at leniency",
    integers="logarithmic signed mobile",
)
# What the error norm finds for each component: the largest error, change and value, two faults, and the last
# block that has that error.
WORST, MOVED, SIZE, NEGATIVE, UNDEFINED, WORST_BLOCK, MEASURES = range(7)

# `cost` is a step's nanoseconds, roughly, and `counter` is the address at which its steps are counted.
STEPPER = struct_type(
    floats="exponent rtol roundoff cost",
    integers="attempt interpolate check fit fused stages counter extension",
)
HOOK = struct_type(integers="start examine accept act data")

RUN = struct_type(
    floats="""
        t t_next h ratio rtol staged time_scale last_h last_root surveyed_h watchful_h work work_limit
        stop due cut cut_theta longest
    """,
    integers="""
        system components measure measures stepper explicit implicit votes hooks hook_count
        y trial error stage stride reached dense always_dense dense_ready
        breakpoints times frame first_frame frame_limit frames frame_capacity
        attempts attempt_limit rejected failures accepted watching pause status
        start has_actors checks_always again jump restarts
    """,
)
# Why the driver returned. BELOW_ZERO: steps keep failing, and they take a density below zero.
# HALTED: a hook has met something that ends the run.
FRAMES_READY, PAUSED, STUCK, BELOW_ZERO, HALTED = range(5)
# Why the hooks start again: the clock has hopped over a kink that a delay brought back, or over a breakpoint;
# or noise or an event has changed the state.
NO_JUMP, HOP, BREAK, KICK, JUMP = range(5)

# The hook that records the past. See `compiled.delays`.
DELAYS = struct_type(
    floats="due longest shortest generations worth unsettled",
    integers="history lags lag_count cursors nodes to_powers changes marks capacity count repeats tries",
)
MARK_WORDS = 2

# The events, and one of them. See `compiled.events`. Its condition `holds` at the run's time, was `seen` to
# in the step that is being examined, and may have `turned` true there.
EVENTS = struct_type(
    floats="due resolution rtol",
    integers="""
        events count times numbers next inputs kernel results conditions functions samples fault faulty
        component cell
    """,
)
EVENT = struct_type(
    floats="last grazed_at",
    integers="""
        inputs kernel components results round_off count is_conditional holds seen turned is_due repeats
    """,
)
NO_VALUE, BELOW, ENDLESS = range(1, 4)

# White noise, one species that has it, and its smoothing along one axis. See `compiled.noise`.
NOISE = struct_type(
    floats="due step rtol ito",
    integers="""
        seed halvings kick drawn noisy count kernel inputs stages densities deviations shaken counting
        nodes padded_nodes smoothings axes places draws_by_cell draw kick_share run grid found faulty
    """,
)
NOISY = struct_type(
    integers="""
        component is_relative density increment change spread drift start total first_spread first_drift
        draws was_near_zero
    """,
)
SMOOTHING = struct_type(integers="outer inner nodes cells taps taken weights out")

# The hook that finds one component's maxima. Each entry of `found` is a time, a value and the low before it.
MAXIMA = struct_type(floats="after slope low", integers="component count found")
# A step is searched for maxima in this many parts.
PARTS = 4
# The hook that holds the switching functions at three times. See `compiled.crossings`.
CROSSINGS = struct_type(
    floats="t_before t rtol time_scale",
    integers="kernel parameters positions species columns inputs functions densities before now next is_mild",
)

# The explicit methods of a grid. See `methods.explicit_grid`.
METHOD = struct_type(
    floats="reach stride evaluations extra work roundoff exponent end_weight",
    integers="step dense_step counter quartic",
)
EXPLICIT = struct_type(floats="caution stage_cost", integers="methods count method end_slopes until_estimate")

# Backward differentiation on a grid, which has `known` past states at `times`. See `methods.bdf`.
# `rate` is that of its iteration, which limits the step to `longest`, and has done so `held_back` times.
BDF = struct_type(
    floats="excess rate longest gain cycle_cost update_cost",
    integers="""
        multigrid cycle balance program found varies stale updated age greatest_age
        times prediction known taken restarts is_predicted order next_order at_order cycles held_back
    """,
)

# Runs of one model, side by side. See `compiled.ensemble`.
ENSEMBLE = struct_type(
    floats="end after rtol",
    integers="""
        rows components component rates parameters fields floors
        y stage stages t h last_h last_root failures low status attempts attempt_limit count found
    """,
)
RUNNING, FINISHED, GIVEN_UP = 0.0, 1.0, 2.0
# Runs of one cell, one after another. See `compiled.batch`.
BATCH = struct_type(
    integers="start advance run fresh_run fresh_components members parameter_count "
    "parameters starts frames done seeds seed"
)

# The shortest step, relative to t. A component counts as newly born for this many such steps.
LEAST_STEP, NEWBORN_STEPS = 16 * EPSILON, 1e4
# Values below this lose their relative accuracy.
UNDERFLOW = 1e-290
