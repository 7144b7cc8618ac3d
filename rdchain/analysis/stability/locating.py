"""Where a test of instability is zero, between states at which it has opposite signs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdchain.analysis.stability.instabilities import test
from rdchain.analysis.stability.uniform import Family, UniformState, usable
from rdchain.arrays import Floats

_MOST_STEPS, _TOLERANCE = 40, 1e-11


@dataclass(frozen=True)
class Bracket:
    name: str
    """The parameter that differs between its ends."""
    ends: tuple[Mapping[str, float], Mapping[str, float]]
    tests: tuple[float, float]
    known: UniformState
    """The equilibrium at one end, which is followed."""


@dataclass(frozen=True)
class Zero:
    values: dict[str, float]
    state: UniformState
    wavenumber_squared: float
    frequency: float


def zeros(family: Family, kind: str, brackets: Sequence[Bracket]) -> list[Zero | None]:
    """Narrow them all at once, by the Illinois method. One in which the test only jumps gives None."""
    if not brackets:
        return []
    places = np.array([[end[one.name] for end in one.ends] for one in brackets]).T
    tests = np.array([one.tests for one in brackets]).T
    sizes = np.where(np.isfinite(tests), np.abs(tests), 0.0).max(axis=0)
    narrow = _TOLERANCE * np.minimum(np.abs(places).max(axis=0), 100 * np.ptp(places, axis=0))
    found: list[Zero | None] = [None] * len(brackets)
    going: Any = np.arange(len(brackets))
    for _ in range(_MOST_STEPS):
        (a, b), (at_a, at_b) = places[:, going], tests[:, going]
        with np.errstate(all="ignore"):
            tried = np.where(np.isfinite(at_a - at_b), b - at_b * (b - a) / (at_b - at_a), (a + b) / 2)
        values = [
            {**brackets[k].ends[0], brackets[k].name: x} for k, x in zip(going, tried.tolist(), strict=True)
        ]
        states = [usable(family.near(one, brackets[k].known)) for k, one in zip(going, values, strict=True)]
        now = test(kind, states)
        crossed = (now.values > 0) != (at_b > 0)
        places[:, going] = np.where(crossed, b, a), tried
        tests[:, going] = np.where(crossed, at_b, at_a / 2), now.values
        small = np.abs(now.values) <= 1e-5 * sizes[going]
        done = (np.minimum(np.abs(tried - b), np.abs(tried - a)) <= 100 * narrow[going]) & small | (
            now.values == 0
        )
        for at in np.flatnonzero(done & ((now.oscillates > 0) | (kind in ("turing", "flow")))):
            if (state := states[at]) is not None:
                found[going[at]] = zero_at(kind, values[at], state, float(now.wavenumbers_squared[at]))
        is_jump = np.ptp(places[:, going], axis=0) <= 1e4 * narrow[going]
        going = going[~done & ~np.isnan(now.values) & (small | ~is_jump)]
        if not len(going):
            break
    return found


def zero_at(kind: str, values: dict[str, float], state: UniformState, wavenumber_squared: float) -> Zero:
    if kind == "hopf":
        return Zero(values, state, 0.0, abs(float(state.rest.eigenvalues[0].imag)))
    if kind == "turing" and not state.velocities.any():
        return Zero(values, state, wavenumber_squared, 0.0)
    grid = state.waves.grid()
    roots = state.waves.spectrum(np.clip([wavenumber_squared], grid[0], grid[-1]))[0]
    return Zero(values, state, wavenumber_squared, abs(float(roots[np.abs(roots.real).argmin()].imag)))


def wavenumber(zero: Zero) -> float:
    return math.sqrt(zero.wavenumber_squared)


def changes_sign(first: Floats, second: Floats) -> Floats:
    return np.asarray(((first > 0) != (second > 0)) & ~np.isnan(first) & ~np.isnan(second))
