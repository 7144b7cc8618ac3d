"""Many runs of one cell through the driver, with no Python between them."""

import math
from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import record
from rdchain.codegen.pointers import doubles, integers, invoke, offset, struct_at
from rdchain.integrate.compiled.contract import component_of
from rdchain.integrate.structs import BATCH, COMPONENT, FRAMES_READY, RUN
from rdchain.problem.compiled.blocks import copy
from rdchain.problem.compiled.contract import system_at

_run_at = struct_at(RUN)
_RUN_WORDS, _COMPONENT_WORDS = RUN.itemsize // 8, COMPONENT.itemsize // 8


def run_all(batch: Any) -> None:
    """`done` marks the members that came to their end with nothing to report."""
    run = _run_at(batch.run)
    system = system_at(run.system)
    count, known = system.components, batch.parameter_count
    for member in range(batch.members):
        copy(integers(batch.run), integers(batch.fresh_run), _RUN_WORDS)
        copy(integers(run.components), integers(batch.fresh_components), count * _COMPONENT_WORDS)
        copy(doubles(system.parameters), offset(doubles(batch.parameters), member * known), known)
        for i in range(count):
            doubles(system.origin)[i] = start = doubles(batch.starts)[member * count + i]
            doubles(run.y)[i] = 0.0 if component_of(run, i).logarithmic else start
            doubles(run.reached)[i] = 0.0
        if batch.seeds:
            integers(batch.seed)[0] = integers(batch.seeds)[member]
        invoke(batch.start, run)
        run.frames = batch.frames + 8 * member * run.frame_limit
        run.frame_capacity = batch.members * run.frame_limit
        invoke(batch.advance, run)
        done = run.status == FRAMES_READY
        for i in range(count):
            done &= not 0 <= component_of(run, i).lost_at < math.inf
        integers(batch.done)[member] = done


def functions() -> Functions:
    return {"run_all": (run_all, (record(BATCH),))}
