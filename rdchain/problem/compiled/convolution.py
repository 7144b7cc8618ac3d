"""Direct sums and fast transforms over a padded box. See `problem.convolution`."""

from __future__ import annotations

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import FLOAT, INT, VECTOR, pointer, record
from rdchain.codegen.lanes import absolute, lane_max, larger, less, load, store, where
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import address_in, doubles, integers, offset, pointer_to, scratch, struct_at
from rdchain.codegen.translate import rolled, unrolled
from rdchain.problem.compiled.inputs import run_copy
from rdchain.problem.convolution import BLOCK, CONVOLUTION, SUM
from rdchain.problem.inputs import INPUT

_plan_at, _sum_at, _vectors = struct_at(CONVOLUTION), struct_at(SUM), pointer_to(VECTOR)
# As parts of the largest value that the result could have: a transform's round-off, and its least good value.
_ROUND_OFF, _TRUSTED = 2e-14, 1e-7
# Stretches of so many vectors are taken through all their halvings while they are in the cache.
_CACHED = 128


def _sum_block(one: Any, place: int) -> None:
    totals, source = scratch(_vectors(0), BLOCK // LANES), offset(doubles(one.source), place)
    for k in unrolled(BLOCK // LANES):
        totals[k] = 0.0
    for term in rolled(one.count):
        for k in unrolled(BLOCK // LANES):
            totals[k] += doubles(one.weights)[term] * load(source, integers(one.offsets)[term] + k * LANES)
    for k in unrolled(BLOCK // LANES):
        store(doubles(one.target), place + k * LANES, totals[k])


def _halving(plan: Any, first: int, last: int, half: int, forward: bool) -> None:
    """One pass of Cooley and Tukey's method. The way forward leaves the frequencies in bit-reversed order."""
    real, imaginary = _vectors(plan.real), _vectors(plan.imaginary)
    for group in range(first, last, 2 * half):
        for k in rolled(half):
            i, j = group + k, group + k + half
            c, s = doubles(plan.twiddles)[2 * (half + k)], doubles(plan.twiddles)[2 * (half + k) + 1]
            a, b, x, y = real[i], imaginary[i], real[j], imaginary[j]
            if forward:
                real[i], imaginary[i], x, y = a + x, b + y, a - x, b - y
                real[j], imaginary[j] = c * x - s * y, c * y + s * x
            else:
                x, y = c * x + s * y, c * y - s * x
                real[i], imaginary[i], real[j], imaginary[j] = a + x, b + y, a - x, b - y


def _multiply(plan: Any, number: int) -> None:
    spectrum = offset(doubles(plan.spectrum), 4 * LANES * number)
    real, imaginary = (
        offset(doubles(plan.real), LANES * number),
        offset(doubles(plan.imaginary), LANES * number),
    )
    first = second = 0.0
    for lane in unrolled(LANES):
        c, s = load(spectrum, LANES - 1 - lane), load(spectrum, 3 * LANES - 1 - lane)
        first += c * real[lane] - s * imaginary[lane]
        second += c * imaginary[lane] + s * real[lane]
    store(real, 0, first)
    store(imaginary, 0, second)


def _by_transform(plan: Any, one: Any) -> float:
    """The two halves of the box are the real and the imaginary part. Return the integrand's largest size."""
    source, target, count, largest = doubles(one.source), doubles(one.target), plan.points // LANES, 0.0
    for i in range(0, plan.points, LANES):
        first = load(source, i) if i < plan.size else 0.0
        second = load(source, plan.half + i) if plan.half + i < plan.size else 0.0
        largest = larger(larger(absolute(first), absolute(second)), largest)
        store(doubles(plan.real), i, first)
        store(doubles(plan.imaginary), i, second)
    near = min(count, _CACHED)
    for start in range(0, count, near):
        # Each stretch is begun when its first part is due, and finished when its last one is done.
        half = count >> 1
        while half:
            if start & (2 * half - 1) == 0:
                _halving(plan, start, start + max(2 * half, near), half, True)
            half >>= 1
        for number in range(start, start + near):
            _multiply(plan, number)
        half = 1
        while half < count and (start + near) & (2 * half - 1) == 0:
            _halving(plan, start + near - max(2 * half, near), start + near, half, False)
            half *= 2
    noise = _ROUND_OFF * plan.bound * lane_max(largest)
    for i in range(plan.span, plan.span + plan.half, LANES):
        first, second = load(doubles(plan.real), i), load(doubles(plan.imaginary), i)
        store(target, i, where(less(absolute(first), noise), 0.0, first))
        store(target, plan.half + i, where(less(absolute(second), noise), 0.0, second))
    return float(lane_max(largest))


def _mend_tails(plan: Any, one: Any, trusted: float) -> None:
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
                is_small |= abs(target[i]) < trusted
            if is_small and first - plan.span - BLOCK < place <= last + plan.span:
                _sum_block(one, place)


def convolve(operation: Any, cells: int, out: Any) -> None:
    plan = _plan_at(operation.data)
    run_copy(plan.spread, operation.integrand, 0)
    if plan.points:
        largest = _by_transform(plan, _sum_at(plan.sums))
        if plan.tails:
            _mend_tails(plan, _sum_at(plan.sums), _TRUSTED * plan.bound * largest)
    for at in range(0 if plan.points else plan.sum_count):
        one = _sum_at(plan.sums + at * SUM.itemsize)
        for stretch in range(one.stretches):
            start = integers(one.starts)[stretch]
            for place in range(start, start + one.length, BLOCK):
                _sum_block(one, place)
    run_copy(plan.gather, 0, address_in(out))


def functions() -> Functions:
    return {"convolve": (convolve, (record(INPUT), INT, pointer(FLOAT)))}
