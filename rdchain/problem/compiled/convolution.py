"""Direct sums over a padded box, and the call of a transform. See `problem.convolution`."""

from __future__ import annotations

import math
from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import FLOAT, INT, VECTOR, pointer, record
from rdchain.codegen.lanes import load, store
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import (
    address_in,
    doubles,
    integers,
    invoke,
    offset,
    pointer_to,
    scratch,
    struct_at,
)
from rdchain.codegen.translate import rolled, unrolled
from rdchain.problem.compiled.inputs import run_copy
from rdchain.problem.convolution import BLOCK, CONVOLUTION, SUM
from rdchain.problem.inputs import INPUT

_plan_at, _sum_at, _vectors = struct_at(CONVOLUTION), struct_at(SUM), pointer_to(VECTOR)
_TRIES = 3


def _sum_block(one: Any, place: int) -> None:
    totals, source = scratch(_vectors(0), BLOCK // LANES), offset(doubles(one.source), place)
    for k in unrolled(BLOCK // LANES):
        totals[k] = 0.0
    for term in rolled(one.count):
        for k in unrolled(BLOCK // LANES):
            totals[k] += doubles(one.weights)[term] * load(source, integers(one.offsets)[term] + k * LANES)
    for k in unrolled(BLOCK // LANES):
        store(doubles(one.target), place + k * LANES, totals[k])


def _mend_tails(plan: Any, one: Any) -> None:
    source, target, first, last = doubles(one.source), doubles(one.target), 0, plan.size - 1
    while first < last and source[first] == 0:
        first += 1
    while last > first and source[last] == 0:
        last -= 1
    for stretch in range(one.stretches):
        start = integers(one.starts)[stretch]
        for place in range(start, start + one.length, BLOCK):
            is_small = False
            for i in range(place, min(place + BLOCK, start + one.length)):
                is_small |= abs(target[i]) < doubles(plan.trusted)[0]
            if is_small and first - plan.span - BLOCK < place <= last + plan.span:
                _sum_block(one, place)


def convolve(operation: Any, cells: int, out: Any) -> None:
    plan = _plan_at(operation.data)
    run_copy(plan.spread, operation.integrand, 0)
    doubles(plan.trusted)[0] = -1.0
    # A signal can end a call of Python before that has done anything.
    for _ in rolled(_TRIES if plan.transform else 0):
        if doubles(plan.trusted)[0] < 0:
            invoke(plan.transform)
    if plan.transform and plan.tails:
        _mend_tails(plan, _sum_at(plan.sums))
    for at in range(0 if plan.transform else plan.sum_count):
        one = _sum_at(plan.sums + at * SUM.itemsize)
        for stretch in range(one.stretches):
            start = integers(one.starts)[stretch]
            for place in range(start, start + one.length, BLOCK):
                _sum_block(one, place)
    run_copy(plan.gather, 0, address_in(out))
    for cell in range(cells if plan.transform and doubles(plan.trusted)[0] < 0 else 0):
        out[cell] = math.nan


def functions() -> Functions:
    return {"convolve": (convolve, (record(INPUT), INT, pointer(FLOAT)))}
