"""Many runs of one cell through the driver, with no Python between them."""

import math
from typing import Any

import numba

from rdchain.codegen.compiler import Functions
from rdchain.codegen.lanes import log
from rdchain.codegen.pointers import doubles, inlined, integers, invoke, offset, record_of
from rdchain.solvers.compiled.blocks import copy
from rdchain.solvers.compiled.signatures import component_of, system_at
from rdchain.solvers.records import BATCH, COMPONENT, FRAMES_READY, RUN

_run_at = record_of(RUN)
_RUN_WORDS, _COMPONENT_WORDS = RUN.itemsize // 8, COMPONENT.itemsize // 8


@inlined
def _begin(run: Any, start: Any, end: float) -> None:
    """What `CompiledIntegrator` does for its one start."""
    system, trial, rate = system_at(run.system), doubles(run.trial), doubles(run.stage)
    for i in range(system.components):
        component = component_of(run, i)
        doubles(system.origin)[i], trial[i] = start[i], 0.0 if component.logarithmic else start[i]
        growing = component.logarithmic and start[i] > 0
        component.ceiling = math.log(1e300) - log(start[i]) if growing else math.inf
        rate[i] = doubles(run.y)[i] = doubles(run.reached)[i] = doubles(run.noise)[i] = 0.0
    invoke(system.add_rate, system, 0.0, trial, rate)
    shortest = end
    for i in range(system.components):
        size = 1.0 if component_of(run, i).logarithmic else abs(trial[i])
        if size > 0 and 0 < abs(rate[i]) < math.inf:
            shortest = min(shortest, size / abs(rate[i]))
    run.h, run.time_scale = 0.01 * shortest, max(1e-3 * shortest, 1e-280)


def run_all(batch: Any) -> None:
    """`done` marks the members that came to their end with nothing to report."""
    run = _run_at(batch.run)
    system = system_at(run.system)
    count, known = system.components, batch.parameter_count
    for member in range(batch.members):
        copy(integers(batch.run), integers(batch.fresh_run), _RUN_WORDS)
        copy(integers(run.components), integers(batch.fresh_components), count * _COMPONENT_WORDS)
        copy(doubles(system.parameters), offset(doubles(batch.parameters), member * known), known)
        _begin(run, offset(doubles(batch.starts), member * count), batch.end)
        run.frames = batch.frames + 8 * member * run.frame_limit
        run.frame_capacity = batch.members * run.frame_limit
        invoke(batch.advance, run)
        done = run.status == FRAMES_READY
        for i in range(count):
            done &= component_of(run, i).lost_at == math.inf
        integers(batch.done)[member] = done


def functions() -> Functions:
    return {"run_all": (run_all, (numba.from_dtype(BATCH),))}
