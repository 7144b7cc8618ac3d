"""White noise as kicks, between which the driver follows the rates.

Each double step has a kick at its two Gauss points. That is of weak order 2 and strong order 3/2 where no
species' noise depends on another that is noisy (Foster, dos Reis and Strange, "High order splitting methods
for SDEs satisfying a commutativity condition"). A kick follows the noise's own flow, by the classical
Runge-Kutta method. Where zero is within its reach, a density takes a draw with the right mean and variance
that is never negative (Andersen, "Simple and efficient simulation of the Heston stochastic volatility
model").
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rdchain.codegen.compiler import Functions
from rdchain.codegen.elementary import exp, log
from rdchain.codegen.ir import INT, record
from rdchain.codegen.lanes import (
    absolute,
    bits_of,
    floor,
    in_all_lanes,
    lane_max,
    lane_sum,
    larger,
    less,
    library_function,
    load,
    smaller,
    store,
)
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import address_in, doubles, integers, invoke, offset, struct_at
from rdchain.codegen.translate import rolled
from rdchain.integrate.compiled.contract import RUN_TYPE, component_of
from rdchain.integrate.compiled.draws import kicks
from rdchain.integrate.structs import HALTED, KICK, NOISE, NOISY, RUN, SMOOTHING
from rdchain.problem.compiled.contract import system_at
from rdchain.problem.compiled.inputs import apply_kernel, fill_values, lie_together, read_densities
from rdchain.problem.compiled.passes import grid_at, share_of, together

_noisy_at, _smoothing_at, _run_at, _erfc = *map(struct_at, (NOISY, SMOOTHING, RUN)), library_function("erfc")
# The first kick of a double step comes after this part of a step.
_FIRST = 1 - 1 / math.sqrt(3)
_NODES, _WEIGHTS = np.array([0.5, 0.5, 1.0, 0.0]), np.array([1, 2, 2, 1]) / 6
# Itô's correction is a drift, so it acts before and after the noise, in the same shares as the rates do.
_DRIFT_SHARES = 6 * np.array([_FIRST, 0, 0, 1 - _FIRST, 1 - _FIRST, 0, 0, _FIRST])
_BLOCK = 64 * LANES
# Zero is within a kick's reach if its variance is over this part of the density's square.
_NEAR_ZERO = 0.02
# Between kicks, a step may be wrong by this part of a kick's relative variance, up to the second figure.
_OF_THE_VARIANCE, _LOOSEST = 0.1, 1e-3
_LARGEST_VARIANCE, _FAULT = range(2)
_BITS_OF_2_TO_52 = 0x433 << 52


def _noisy(noise: Any, number: int) -> Any:
    return _noisy_at(noise.noisy + number * NOISY.itemsize)


def _time_of(noise: Any, kick: int) -> float:
    return float(noise.step * (kick + (1 - _FIRST if kick & 1 else _FIRST)))


def start(run: Any, noise: Any) -> None:
    if not run.restarts:
        noise.kick, noise.drawn, noise.faulty = max(int(floor(run.t / noise.step)) - 1, 0), -1, 0
        while _time_of(noise, noise.kick) <= run.t:
            noise.kick += 1
        noise.due = _time_of(noise, noise.kick)


def draw(noise: Any, first: int, last: int) -> None:
    """Draw both kicks for these nodes. With only one node, the lanes take consecutive double steps."""
    lanes, is_alone = bits_of(load(doubles(noise.counting), 0) + 2.0**52) - _BITS_OF_2_TO_52, noise.nodes == 1
    for number in rolled(noise.count):
        one = _noisy(noise, number)
        for i in range(first, last, LANES):
            node, step = lanes * (1 - is_alone) + i, lanes * is_alone + noise.drawn
            early, late = kicks(noise.seed, node, step, noise.halvings, one.component)
            store(doubles(one.draws), i, early)
            store(doubles(one.draws), noise.padded_nodes + i, late)


def _smooth(noise: Any, one: Any) -> None:
    values = offset(doubles(one.draws), (noise.kick & 1) * noise.padded_nodes)
    for axis in rolled(noise.axes):
        along = _smoothing_at(noise.smoothings + axis * SMOOTHING.itemsize)
        inner, taps = along.inner, along.taps
        for outer in range(along.outer):
            source = offset(values, outer * along.nodes * inner)
            for cell in range(along.cells):
                out = offset(doubles(along.out), (outer * along.cells + cell) * inner)
                taken = offset(integers(along.taken), cell * taps)
                weights = offset(doubles(along.weights), cell * taps)
                for i in range(0, inner - inner % LANES, LANES):
                    total = 0.0
                    for tap in rolled(taps):
                        total += weights[tap] * load(source, taken[tap] * inner + i)
                    store(out, i, total)
                for i in rolled(inner - inner % LANES, inner):
                    alone = 0.0
                    for tap in rolled(taps):
                        alone += weights[tap] * source[taken[tap] * inner + i]
                    out[i] = alone
        values = doubles(along.out)
    for cell in range(system_at(_run_at(noise.run).system).cells):
        doubles(one.increment)[cell] = doubles(noise.deviations)[cell] * values[integers(noise.places)[cell]]


def _never_negative(mean: float, variance: float, draw: float) -> float:
    ratio = variance / (mean * mean)
    if not mean > 0:
        return 0.0
    if ratio <= 1.5:
        square = 2 / ratio - 1 + math.sqrt(2 / ratio * (2 / ratio - 1))
        return mean / (1 + square) * (math.sqrt(square) + draw) ** 2
    alive, beyond = 2 / (1 + ratio), 0.5 * _erfc(draw / math.sqrt(2))
    return float(mean / alive * log(alive / beyond) if beyond < alive else 0.0)


def functions(in_lanes: bool) -> Functions:
    """Without lanes there is one cell, whose variables may be logarithms."""
    width = LANES if in_lanes else 1

    def get(address: int, i: int) -> Any:
        return load(doubles(address), i) if in_lanes else doubles(address)[i]

    def put(address: int, i: int, value: Any) -> None:
        if in_lanes:
            store(doubles(address), i, value)
        else:
            doubles(address)[i] = value

    def take_increments(noise: Any, first: int, last: int) -> None:
        for number in rolled(noise.count):
            one = _noisy(noise, number)
            draws = one.draws + 8 * (noise.kick & 1) * noise.padded_nodes
            for i in range(first, last, width):
                drawn = doubles(draws)[(noise.kick >> 1) - noise.drawn] if noise.nodes == 1 else get(draws, i)
                put(one.increment, i, get(noise.deviations, i) * drawn)

    def follow_flow(run: Any, noise: Any, first: int, last: int) -> None:
        """Leave each species' change in `total`. A noise that no kick changes needs just one stage."""
        for stage in rolled(noise.stages):
            apply_kernel(noise.kernel, run.t, first, last)
            share = noise.ito * (_DRIFT_SHARES[4 * (noise.kick & 1) + stage] if noise.stages > 1 else 1.0)
            for number in rolled(noise.count):
                one = _noisy(noise, number)
                total = one.total
                changes = one.change
                drifts = one.drift
                densities = one.density
                starts = one.start
                for i in range(first, last if noise.stages == 1 else first, width):
                    put(total, i, get(changes, i) + share * get(drifts, i))
                for i in range(first, last if noise.stages > 1 and not stage else first, width):
                    put(one.first_spread, i, get(one.spread, i))
                    put(one.first_drift, i, get(drifts, i))
                    put(starts, i, get(densities, i))
                    put(total, i, 0.0)
                weight, node, is_relative = _WEIGHTS[stage], _NODES[stage], one.is_relative
                for i in range(first, last if noise.stages > 1 else first, width):
                    change = get(changes, i) + share * get(drifts, i)
                    put(total, i, get(total, i) + weight * change)
                    if node:
                        put(
                            densities,
                            i,
                            get(starts, i) * exp(node * change)
                            if is_relative
                            else get(starts, i) + node * change,
                        )

    def kick_cell(noise: Any, one: Any, component: Any, old: float, cell: int) -> float:
        change, spread = doubles(one.total)[cell], doubles(one.first_spread)[cell]
        if one.is_relative:
            return float(old + change if component.logarithmic else old * change)
        if component.signed or (spread * spread <= _NEAR_ZERO * old * old and old + change > 0):
            return float(old + change)
        mean, one.was_near_zero = old + (1 - noise.ito) * doubles(one.first_drift)[cell], 1
        if spread * spread <= 1e-30 * mean * mean:
            return float(mean)
        drawn = doubles(one.increment)[cell] / doubles(noise.deviations)[cell]
        return float(_never_negative(mean, spread * spread, drawn if spread > 0 else -drawn) + 0.0 * spread)

    def kick_species(run: Any, noise: Any, one: Any, span: tuple[int, int], found: Any) -> None:
        system, component, (first, last) = system_at(run.system), component_of(run, one.component), span
        values = offset(doubles(run.y), integers(system.starts)[one.component])
        offsets = integers(system.offsets)
        totals = one.total
        spreads = one.first_spread
        is_relative = one.is_relative
        is_signed = component.signed
        for i in range(first, last if is_relative and not component.logarithmic else first, width):
            put(totals, i, exp(get(totals, i)))
        largest = undefined = largest_by_lane = undefined_by_lane = 0.0
        for i in range(first, last, width):
            is_done = False
            if in_lanes and lie_together(offsets, i, last):
                old, spread = load(values, offsets[i]), get(spreads, i)
                new = old * get(totals, i) if is_relative else old + get(totals, i)
                room = smaller(new, _NEAR_ZERO * old * old - spread * spread)
                if is_relative or is_signed or in_all_lanes(less(0.0, room)):
                    store(values, offsets[i], new)
                    largest_by_lane, is_done = larger(absolute(spread), largest_by_lane), True
                    undefined_by_lane += 0.0 * new
            for cell in rolled(i, i if is_done else min(i + width, last)):
                values[offsets[cell]] = alone = kick_cell(noise, one, component, values[offsets[cell]], cell)
                largest = larger(absolute(doubles(spreads)[cell]), largest)
                undefined = undefined + 0.0 * alone
        largest = max(largest, lane_max(largest_by_lane)) / (1.0 if is_relative else component.size + 1e-150)
        found[_LARGEST_VARIANCE] = max(found[_LARGEST_VARIANCE], largest * largest)
        for cell in range(first, last if undefined + lane_sum(undefined_by_lane) != 0 else first):
            if not abs(values[offsets[cell]]) < math.inf:
                found[_FAULT] = max(found[_FAULT], 1 + one.component * system.cells + cell)

    def kick_share(noise: Any, thread: int) -> None:
        run, found = _run_at(noise.run), offset(doubles(noise.found), thread * LANES)
        system, threads = system_at(run.system), grid_at(noise.grid).threads if noise.grid else 1
        low, high = share_of((system.cells + LANES - 1) // LANES, thread, threads) if in_lanes else (0, 1)
        found[_LARGEST_VARIANCE] = found[_FAULT] = 0.0
        for first in range(low * LANES, high * LANES, _BLOCK):
            last = min(min(first + _BLOCK, high * LANES), system.cells) if in_lanes else 1
            if noise.draws_by_cell:
                invoke(noise.draw, noise, first, last)
            if not noise.axes:
                take_increments(noise, first, last)
            for index in rolled(system.components):
                if integers(noise.densities)[index]:
                    read_densities(
                        system, run.y, index, doubles(integers(noise.densities)[index]), first, last
                    )
            follow_flow(run, noise, first, last)
            for number in rolled(noise.count):
                kick_species(run, noise, _noisy(noise, number), (first, last), found)

    def act(run: Any, noise: Any) -> None:
        wanted = (noise.kick >> 1) & (-LANES if noise.nodes == 1 else -1)
        is_new, noise.drawn, noise.run = wanted != noise.drawn, wanted, address_in(run)
        noise.draws_by_cell = is_new and noise.nodes > 1 and not noise.axes
        if is_new and not noise.draws_by_cell:
            invoke(noise.draw, noise, 0, noise.nodes)
        for number in rolled(noise.count if noise.axes else 0):
            _smooth(noise, _noisy(noise, number))
        if noise.inputs:
            fill_values(noise.inputs, run.t, run.y)
        if noise.grid:
            together(grid_at(noise.grid), noise.kick_share, address_in(noise))
        else:
            invoke(noise.kick_share, noise, 0)
        variance = 0.0
        for thread in rolled(grid_at(noise.grid).threads if noise.grid else 1):
            found = offset(doubles(noise.found), thread * LANES)
            variance = max(variance, found[_LARGEST_VARIANCE])
            noise.faulty = max(noise.faulty, int(found[_FAULT]))
        leniency = min(noise.rtol / min(_OF_THE_VARIANCE * variance, _LOOSEST), 1.0)
        for index in rolled(system_at(run.system).components):
            component_of(run, index).leniency = leniency if integers(noise.shaken)[index] else 1.0
        noise.kick, run.jump = noise.kick + 1, KICK
        noise.due, run.status = _time_of(noise, noise.kick), HALTED if noise.faulty else run.status

    hook, own = (RUN_TYPE, record(NOISE)), record(NOISE)
    return {
        "start": (start, hook),
        "act": (act, hook),
        "kick_share": (kick_share, (own, INT)),
        "draw": (draw, (own, INT, INT)),
    }
