"""An orbit diagram beside heyoka and odeint, and the time for a whole bifurcation diagram."""

import os
from collections.abc import Callable
from functools import partial

import heyoka
import numba
import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.integrate import odeint

import rdchain
from benchmarks.common import ROOT, median_seconds, print_table, sized

WORKLOAD = ROOT / "benchmarks" / "workloads" / "orbits.toml"
VALUES, AFTER, END = np.linspace(0.45, 0.5, sized(256, 16)), 2000.0, sized(6000.0, 2200.0)
# In chaos no solver stays on the true path to the end, so the error is that of the early maxima.
EARLY = 1000.0
Maxima = list[np.ndarray]


def _rates(x, y, z, a):
    eaten = x * y / (10 + x * x)
    return (
        a * x - 0.075 * x * x - eaten,
        2 * eaten - 0.15 * y - 0.405 * y * z / (10 + y),
        (0.047 - 1 / (20 + y)) * z * z,
    )


_compiled = numba.njit(_rates)


@numba.njit
def _for_odeint(state, _, a):
    return _compiled(state[0], state[1], state[2], a)


def _ours(threads: int, rtol: float, after: float, end: float) -> Callable[[], Maxima]:
    scenario = rdchain.load(WORKLOAD, {"solver.rtol": rtol, "time.end": end})

    def run() -> Maxima:
        os.environ["RDCHAIN_THREADS"] = str(threads)
        table = rdchain.orbit_diagram(scenario, "a", VALUES, of="y", after=after)["maxima"].values
        return [row[~np.isnan(row)] for row in table]

    return run


def _odeint(rtol: float, after: float, end: float) -> Callable[[], Maxima]:
    """It has no events, so each maximum is that of the polynomial through nine samples."""
    times = np.append(0.0, np.arange(max(after, 0.25), end, 0.25))
    fit = np.linalg.inv(np.vander(np.arange(-4.0, 5.0), increasing=True))

    def one(a: float) -> np.ndarray:
        y = odeint(_for_odeint, [2.0, 2.0, 2.0], times, (a,), rtol=rtol, atol=1e-3 * rtol, mxstep=10**6)[
            1:, 1
        ]
        tops = np.flatnonzero((y[4:-4] > y[3:-5]) & (y[4:-4] >= y[5:-3]))
        curve, place = fit @ y[tops + np.arange(9)[:, None]], np.zeros(len(tops))
        slope, bend = polyder(curve), polyder(curve, 2)
        for _ in range(3):
            place -= polyval(place, slope, tensor=False) / polyval(place, bend, tensor=False)
        return polyval(place, curve, tensor=False)

    return lambda: [one(a) for a in VALUES]


def _heyoka(width: int, rtol: float, after: float, end: float) -> Callable[[], Maxima]:
    """One integrator serves every batch, and the transient runs on another, with no events."""
    variables = heyoka.make_vars("x", "y", "z")
    system, found = list(zip(variables, _rates(*variables, heyoka.par[0]), strict=True)), []

    def top(integrator, time, _, lane):
        found.append((lane, integrator.update_d_output(time)[1, lane]))

    event = heyoka.nt_event_batch(system[1][1], top, direction=heyoka.event_direction.negative)
    make = partial(heyoka.taylor_adaptive_batch, system, np.full((3, width), 2.0), tol=rtol, fast_math=True)
    plain, watched = make(), make(nt_events=[event])

    def run() -> Maxima:
        maxima = []
        for batch in VALUES.reshape(-1, width):
            plain.state[:], plain.pars[0], watched.pars[0] = 2.0, batch, batch
            plain.set_time(0.0)
            plain.propagate_until(after)
            watched.state[:] = plain.state
            watched.set_time(after)
            found.clear()
            watched.propagate_until(end)
            lanes, heights = np.array(found).T
            maxima += [heights[lanes == lane] for lane in range(width)]
        return maxima

    return run


def _error(maxima: Maxima, reference: Maxima) -> float:
    """The median over the values of the largest relative error in the first maxima."""
    counts = [min(len(one), len(true)) for one, true in zip(maxima, reference, strict=True)]
    return float(
        np.median(
            [
                np.abs(one[:n] / true[:n] - 1).max()
                for one, true, n in zip(maxima, reference, counts, strict=True)
            ]
        )
    )


def main() -> None:
    threads = os.environ.get("RDCHAIN_THREADS")
    solvers = {
        "rdchain, one thread": partial(_ours, 1),
        "rdchain, two threads": partial(_ours, 2),
        **{f"heyoka, batches of {width}": partial(_heyoka, width) for width in (4, 8, 16)},
    }
    reference = _heyoka(8, 1e-16, 0.0, EARLY)()
    target, chosen = _error(_ours(1, 1e-9, 0.0, EARLY)(), reference), {}
    for name, solver in solvers.items():
        # A peer may be up to three times less accurate.
        for rtol in 10.0 ** -np.arange(9, 14):
            if (error := _error(solver(rtol, 0.0, EARLY)(), reference)) <= 3 * target:
                break
        chosen[name] = (rtol, error, solver(rtol, AFTER, END))
    for name, solver in {"heyoka, batches of 8": partial(_heyoka, 8), "odeint, numba": _odeint}.items():
        error = _error(solver(1e-9, 0.0, EARLY)(), reference)
        chosen[f"{name}, at equal tolerance"] = (1e-9, error, solver(1e-9, AFTER, END))
    times = median_seconds({name: task for name, (*_, task) in chosen.items()}, 3)
    ours = times["rdchain, one thread"]
    rows = [
        [name, f"{rtol:g}", f"{error:.1e}", f"{times[name]:.3g}", f"{times[name] / ours:.3g}"]
        for name, (rtol, error, _) in chosen.items()
    ]
    print_table(["Solver", "Tolerance", "Error", "s", "Times rdchain's on one thread"], rows)
    os.environ["RDCHAIN_THREADS"] = threads or ""
    diagram = partial(rdchain.bifurcations, "leslie-gower-chain", {"a": (0.2, sized(0.5, 0.21))})
    print(f"The bifurcation diagram takes {median_seconds({'all': diagram}, 3)['all']:.1f} s.\n")
