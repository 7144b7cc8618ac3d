"""A test for each kind of instability of a uniform state in an unbounded domain.

Each is a function of the parameters that is positive where that instability acts, whether or not another
does too. So the curves of two kinds can cross.

    hopf     the mean real part of the two leading eigenvalues of J
    wave     the same of J - k² D, at its highest maximum with k > 0
    turing   the highest value over k of -det(k² D - J), scaled so that it is bounded
    flow     the growth rate with a differential flow, at its highest maximum with k > 0
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import Complex
from rdchain.analysis.stability.dispersion import Dispersion
from rdchain.analysis.stability.flow import FlowDispersion
from rdchain.analysis.stability.nonlocal_waves import NonlocalDispersion
from rdchain.analysis.stability.peaks import local_maxima
from rdchain.analysis.stability.uniform import UniformState, stacked
from rdchain.arrays import Floats, Mask

KINDS = ("turing", "wave", "flow", "hopf")
_CASES_AT_ONCE = 128


@dataclass(frozen=True)
class Tests:
    """One kind's test at several states. It is NaN where it does not apply, and -∞ with no maximum."""

    values: Floats
    wavenumbers_squared: Floats
    oscillates: Floats
    """1 where the eigenvalue in question is complex."""


def test(kind: str, states: Sequence[UniformState | None]) -> Tests:
    table, batches = np.full((3, len(states)), np.nan), defaultdict(list)
    for at, one in enumerate(states):
        if one is None or one.rest.is_saddle:
            continue
        if kind == "hopf":
            table[:, at] = _pair_mean(one.rest.eigenvalues), 0.0, one.rest.eigenvalues[:1].imag.any()
        else:
            batches[(len(one.rest.totals), one.moving) if one.is_local else at].append(at)
    for members in batches.values():
        for first in range(0, len(members), _CASES_AT_ONCE):
            places = members[first : first + _CASES_AT_ONCE]
            some = [one for at in places if (one := states[at]) is not None]
            waves = stacked(some) if some[0].is_local else some[0].waves
            found = _on_waves(kind, waves, some)
            table[:, places] = np.reshape(found, (3, -1))
    return Tests(*table)


def has_differential_flow(state: UniformState | None) -> bool:
    return state is not None and bool(np.ptp(state.velocities, axis=0).any())


def region(tests: dict[str, Tests], states: Sequence[UniformState | None]) -> list[str]:
    """Name what acts at each state, as in "turing-hopf". The name is empty where there is no equilibrium."""
    acts = {kind: one.values > 0 for kind, one in tests.items()}
    # Two real eigenvalues can have a positive mean too, and a flow is blamed only for what needs it.
    acts["wave"] &= (tests["wave"].oscillates > 0) | ~(acts["turing"] | acts["hopf"])
    # A flow can also wash out the patterns that diffusion alone would make.
    is_damped = np.array(list(map(has_differential_flow, states))) & ~acts["flow"]
    acts["turing"] &= ~is_damped
    acts["wave"] &= ~is_damped
    acts["flow"] &= ~acts["turing"] & ~acts["wave"]
    names = ("-".join(kind for kind in KINDS if acts[kind][at]) or "stable" for at in range(len(states)))
    return [
        "" if one is None else "unstable" if one.rest.is_saddle else name
        for one, name in zip(states, names, strict=True)
    ]


def _pair_mean(spectra: Complex) -> Floats:
    if spectra.shape[-1] < 2:
        return np.full(spectra.shape[:-1], -math.inf)
    return np.asarray(spectra[..., :2].real.mean(axis=-1))


def _on_waves(kind: str, waves: Dispersion, states: list[UniformState]) -> tuple[Floats, Floats, Floats]:
    cases, is_nonlocal = waves.diffusion.shape[:-2], isinstance(waves, NonlocalDispersion)
    never = np.full(cases, -math.inf), np.zeros(cases), np.zeros(cases)
    if kind == "flow" and not (isinstance(waves, FlowDispersion) and np.ptp(waves.speeds, axis=-1).any()):
        return never
    if kind != "flow" and isinstance(waves, FlowDispersion):
        waves = waves.without_flow()
    if kind == "wave" and not is_nonlocal and len(waves.errors) < 3:
        return never

    is_calm = [not (one.rest.eigenvalues.real > 0).any() and one.is_local for one in states]

    def function(squares: Floats, roughly: bool = True) -> Floats:
        if kind == "turing":
            return _determinant(
                waves, len(states[0].rest.totals), np.reshape(is_calm, cases), squares, roughly
            )
        spectra = waves.spectrum(squares, roughly=roughly)
        return spectra[..., 0].real if kind == "flow" else _pair_mean(spectra)

    grid = waves.grid()
    if kind == "turing":
        grid = np.concatenate([[1e-4 * grid[0]], grid, [1e6 * grid[-1]]])
    # A mean over space sees the uniform mode, but no wave however long.
    from_start = kind == "turing" or (isinstance(waves, NonlocalDispersion) and waves.has_means)
    tops = local_maxima(function, grid, from_start=from_start)
    values = partial(function, roughly=not is_nonlocal)(tops)
    best = values.argmax(axis=-1)[..., None]
    top, value = np.take_along_axis(tops, best, -1), np.take_along_axis(values, best, -1)[..., 0]
    oscillates = (
        0 * value if kind == "turing" else 1.0 * (waves.spectrum(top, roughly=True)[..., 0, 0].imag != 0)
    )
    is_first, is_last = top[..., 0] <= grid[int(kind == "turing")] * 1.001, top[..., 0] >= grid[-1] / 1e3
    squares = np.where(is_first, 0.0, np.where(is_last, math.inf, top[..., 0]))
    return np.where(is_first & (not from_start), -math.inf, value), squares, oscillates


def _determinant(waves: Dispersion, totals: int, is_calm: Mask, squares: Floats, roughly: bool) -> Floats:
    """A kept total's factor k² is taken out. `is_calm` marks the cases whose uniform mode does not grow."""
    rate, matrices = waves.own_rate()[..., None, None], waves.steady_matrices(squares, roughly=roughly)
    spread = squares[..., None] * np.abs(waves.diffusion).max(axis=-1)[..., None, :]
    with np.errstate(all="ignore"):
        if matrices.shape[-1] < 4:
            value = -np.linalg.det(-matrices / (rate + spread)[..., None])
        else:
            value = _without_repeats(matrices, rate, is_calm)
        return np.asarray(value * (1 + rate[..., 0] / (spread.max(axis=-1) + 1e-150)) ** totals)


def _without_repeats(matrices: Floats, rate: Floats, is_calm: Mask) -> Floats:
    """Equivalent species' eigenvalues cross zero together, and leave the determinant's sign as it is.

    So a repeated one counts once. Where the uniform mode is stable, any real one above zero is enough.
    """
    values = np.linalg.eigvals(np.nan_to_num(matrices))
    noise = 1e-10 * np.abs(values) + 1e-14 * np.abs(values).max(axis=-1, keepdims=True)
    is_repeat = np.tril(np.abs(values[..., :, None] - values[..., None, :]) <= noise[..., None], -1).any(
        axis=-1
    )
    factors = values / (np.abs(values) + rate)
    product = -np.where(is_repeat, 1.0, -factors).prod(axis=-1).real
    highest = np.where((np.abs(values.imag) <= noise) & (values.real > noise), factors.real, 0.0).max(axis=-1)
    return np.where(is_calm[..., None] & (highest > 0) & (product <= 0), highest, product)
