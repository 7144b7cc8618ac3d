"""Relations that must hold on every generated web.

Each raises AssertionError where it fails, and returns False where the web gives it nothing to test.
"""

import itertools
import warnings
from functools import cached_property

import numpy as np
from generated.ecosystems import ecosystem
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.optimize import root

import rdchain

END = 3000


class Case:
    """A web in one set of units, with the analyses that several relations share."""

    def __init__(self, seed, variant=0):
        self.web = ecosystem(seed)
        self.units = self.web.units(variant)
        self.scenario = self.load(end=END)

    def load(self, overrides=None, **settings):
        return rdchain.load(self.web.scenario(self.units, **settings), overrides)

    def natural(self, values):
        return self.web.natural(values, self.units)

    @cached_property
    def equilibria(self):
        return rdchain.equilibria(self.scenario, time_limit=1)

    @cached_property
    def feasible(self):
        return [one for one in self.equilibria if one.feasible]

    @cached_property
    def exponents(self):
        """None where the run fails or underflows, as it can at the origin of a ratio-dependent model."""
        try:
            with warnings.catch_warnings(action="error", category=rdchain.RdchainWarning):
                return rdchain.exponents(self.scenario)
        except (rdchain.ComputationError, rdchain.RdchainWarning) as error:
            if "ratio-dependent" not in self.web.features or "do not rely" in str(error):
                raise
            return None

    def listed(self, state, rtol, atol=0.0):
        return [one for one in self.feasible if np.allclose(self.natural(one.state), state, rtol, atol)]

    def with_total(self, state):
        return state * self.web.start.sum() / state.sum() if self.web.closed else state


def equilibria_have_no_residual(case):
    """Their eigenvalues are NumPy's too, and SciPy's root finder reaches no other."""
    web = case.web
    assert len(case.equilibria.totals) == web.closed
    for one in case.feasible:
        state = case.natural(one.state)
        inside = np.where(state > 0, state, 1e-100)
        rates, slopes = web.relative_jacobian(inside)
        assert (np.abs(rates) <= 1e-9 * (np.abs(slopes).sum(axis=1) + inside) + 1e-90).all(), one
        assert not web.closed or np.isclose(state.sum(), web.start.sum(), rtol=1e-10), one
        if np.isfinite(one.eigenvalues).all():
            expected, found = np.linalg.eigvals(slopes / inside), one.eigenvalues * case.units.time
            assert np.allclose(np.poly(found), np.poly(expected), rtol=1e-6, atol=1e-9), one
    if not any(one.dimension for one in case.feasible):
        for state in _roots_by_scipy(web):
            assert case.listed(state, 1e-5), f"{state} is missed"
    return True


def _roots_by_scipy(web, starts=3):
    random = np.random.default_rng(web.seed)
    for face in map(np.array, itertools.product([True], *[[False, True]] * (web.count - 1))):

        def state_of(logs, face=face):
            state = np.full(web.count, 1e-100)
            state[face] = np.exp(logs.clip(-50, 50))
            return state

        def growth(logs, face=face):
            state = state_of(logs)
            values = web.rates(state) / state
            values[0] = state.sum() / web.start.sum() - 1 if web.closed else values[0]
            return values[face]

        for guess in random.uniform(-3, 1.5, (starts, face.sum())):
            found = root(growth, guess, tol=1e-12, options={"maxfev": 80})
            if np.abs(found.fun).max() < 1e-12 and np.abs(found.x).max() < 12:
                yield state_of(found.x) * face


def a_settled_run_is_at_a_listed_equilibrium(case):
    random, tested = np.random.default_rng(case.web.seed), False
    for spread in 0, 1.5:
        start = case.with_total(case.web.start * 10 ** random.uniform(-spread, spread / 2, case.web.count))
        try:
            frames = case.natural(_quiet_run(case.load(end=10 * END, frames=41, start=start)))
        except rdchain.ComputationError:
            continue
        if np.ptp(frames[:, 20:], axis=1).max() < 1e-7 and not any(one.dimension for one in case.feasible):
            near, tested = case.listed(frames[:, -1], 1e-4, 1e-6), True
            assert near, f"the run ends at {frames[:, -1]}"
            if frames[:, -1].min() < 1e-12 and case.web.count <= 3:
                assert case.equilibria.persistence.verdict != "persistent", "a species has died out"
    return tested


def _quiet_run(scenario):
    """A few frames of a long run may alias its cycles, and no relation minds that."""
    with warnings.catch_warnings(action="ignore", category=rdchain.RdchainWarning):
        return rdchain.simulate(scenario)


def units_names_and_order_change_nothing(case):
    other = Case(case.web.seed, variant=1)
    assert len(other.feasible) == len(case.feasible)
    for one in case.feasible:
        if not one.dimension:
            (twin,) = other.listed(case.natural(one.state), 1e-6)
            assert twin.stability == one.stability, one
    if case.web.count <= 3 or case.web.seed % 3 == 0:
        # The search for attractors takes seconds in a larger web.
        first, second = case.equilibria.persistence, other.equilibria.persistence
        assert {first.verdict, second.verdict} != {"persistent", "not persistent"}
    if case.exponents and other.exponents:
        verdicts = {case.exponents.verdict, other.exponents.verdict}
        # A chaotic transient ends at a time that round-off decides.
        assert len(verdicts - {"undecided", "chaos"}) <= 1
        if verdicts <= {"equilibrium", "cycle"}:
            values, errors = (
                np.array([getattr(one.exponents, name) for one in (case, other)])
                * [[case.units.time], [other.units.time]]
                for name in ("exponents", "errors")
            )
            assert np.allclose(*values, rtol=1e-4, atol=1e-6 + 4 * errors.sum(axis=0)), values
    return True


def exponents_agree_with_floquet_multipliers(case):
    """A chaotic verdict is tested too: SciPy's own largest exponent must not be negative."""
    web, result = case.web, case.exponents
    if result is None or result.verdict not in ("cycle", "chaos"):
        return False
    values, errors = (np.array(one) * case.units.time for one in (result.exponents, result.errors))
    frames = case.natural(_quiet_run(case.load({"solver.rtol": 1e-9}, end=END, frames=601)))[:, 500:]
    alive = frames.max(axis=1) > 1e-3
    state = np.maximum(frames[:, frames[alive].min(axis=0).argmax()], 1e-200)
    if "ratio-dependent" in web.features and (frames.max(axis=1) < 1e-30).sum() > 1:
        # Where a consumer and its food both vanish, such rates have no derivative.
        return False
    if result.verdict == "chaos":
        assert web.count - web.closed >= 3
        assert _stretches(web, state, 300, 30)[0].max() > -values[0]
        return True
    period = float(result.reason.rpartition(" ")[2].rstrip(".")) / case.units.time
    lasting = (state > 1e-4 * np.maximum(frames.max(axis=1), 1e-3)) & alive
    # The printed period has six digits, and the multipliers need the orbit to close more exactly.
    gap = np.log((_stretches(web, state, period, 24)[1] / state)[lasting])
    speed = (web.rates(state) / state)[lasting]
    period -= np.clip(gap @ speed / (speed @ speed + 1e-300), -1e-3 * period, 1e-3 * period)
    expected, last = _stretches(web, state, period, 24)
    if web.closed or (values == 0).sum() > 1:
        # The zeros of the flow and of a total or a centre share a Jordan block, which errors split.
        pair = np.argsort(np.abs(expected))[:2]
        expected[pair] = expected[pair].mean()
    assert np.allclose(last[lasting], state[lasting], rtol=0.02), "it does not repeat"
    assert np.allclose(values, expected, rtol=2e-3, atol=4 * errors + 0.02 / period), (values, expected)
    return True


def _stretches(web, state, span, pieces):
    """ln|μ|/span for the eigenvalues μ of the monodromy matrix, largest first, and the last state."""
    n, logs, maps = web.count, np.log(state), []

    def slope(_, y):
        rates, slopes = web.relative_jacobian(u := np.exp(y[:n].clip(-600, 50)))
        relative = slopes / u[:, None] - np.diag(rates / u)
        return np.append(rates / u, relative @ y[n:].reshape(n, n))

    # Short pieces keep the strongest contraction within the solver's digits.
    path = solve_ivp(
        lambda t, y: slope(t, np.append(y, np.eye(n)))[:n], (0, span), logs, rtol=1e-7, atol=1e-7
    )
    speeds = [
        np.abs(np.linalg.eigvals(slope(0, np.append(y, np.eye(n)))[n:].reshape(n, n))).max() for y in path.y.T
    ]
    work = cumulative_trapezoid(np.add(speeds, 1 / span), path.t, initial=0)
    pieces = max(pieces, min(int(work[-1] / 6), 1000))
    for ends in itertools.pairwise(np.interp(np.linspace(0, work[-1], pieces + 1), work, path.t)):
        y = solve_ivp(slope, ends, np.append(logs, np.eye(n)), "LSODA", rtol=1e-9, atol=1e-12).y
        logs = y[:n, -1]
        maps.append(y[n:, -1].reshape(n, n))
    # Orthogonal iteration round the cycle keeps the small multipliers apart from the large.
    basis, sums, turns = (
        np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0],
        np.zeros(n),
        max(30, 2400 // pieces),
    )
    for turn in range(2 * turns):
        for one in maps:
            basis, triangle = np.linalg.qr(one @ basis)
            sums += np.log(np.abs(np.diagonal(triangle)) + 1e-300) * (turn >= turns)
    # A species that is dying out has the rate 0 in its logarithm, and its own decline as a density.
    decline = np.sort((logs - np.log(state)) / span)
    found = sums / (turns * span)
    for rate in decline[decline < -0.05 / span]:
        found[np.abs(np.where(found > -1e-2 / span, found, np.inf)).argmin()] = rate
    return np.sort(found)[::-1], np.exp(logs)


def every_change_along_a_scan_is_a_listed_point(case, values=7):
    """And each listed point has a change on its two sides."""
    name = case.web.varied
    scan = case.scenario.parameters[name] * np.geomspace(0.31, 2.9, values)
    points = rdchain.bifurcations(case.scenario, {name: (scan[0], scan[-1])}, cycles=False).points
    listed = np.array([one.value for one in points])
    kinds = [_portrait(case, value) for value in scan]
    for (low, before), (high, after) in itertools.pairwise(zip(scan, kinds, strict=True)):
        if before is not None and after is not None and before != after:
            assert ((low <= listed) & (listed <= high)).any(), f"{before} becomes {after} in {low, high}"
    for point in points[:2]:
        before, after = (_portrait(case, point.value * side, np.any) for side in (0.9999, 1.0001))
        assert before is None or before != after, point
    return True


def _portrait(case, value, defined=np.all):
    """For each equilibrium with eigenvalues, its species and how many directions lead away from it."""
    found = rdchain.equilibria(rdchain.load(case.scenario, {case.web.varied: value}), time_limit=0)
    if any(one.dimension for one in found):
        return None
    return sorted(
        (tuple(size > 0 for size in one.state.values()), int((one.eigenvalues.real > 0).sum()))
        for one in found
        if defined(np.isfinite(one.eigenvalues))
    )


def a_turing_verdict_agrees_with_a_perturbed_run(case, cells=48):
    web, units = case.web, case.units
    stable = [one for one in case.feasible if one.stability == "stable" and min(one.state.values()) > 0]
    if not stable:
        return False
    state, tables = case.natural(stable[0].state), web.scenario(units, end=1)
    jacobian = web.relative_jacobian(state)[1] / state
    # Patterns are rare by chance, so a species that promotes itself is given the least movement.
    diffusion = web.diffusion * np.where(np.diagonal(jacobian) > 1e-9, 1e-3, 1)
    squares = np.geomspace(1e-3, 1e5, 400)
    curve = np.linalg.eigvals(jacobian - squares[:, None, None] * np.diag(diffusion)).real.max(axis=1)
    length = 3 * np.pi / np.sqrt(squares[curve.argmax()] if curve.max() > 0 else 1.0)
    for i, name in enumerate(units.names[: web.count]):
        ripples = " + ".join(f"{np.cos(3.0 * i + m):.3f}*cos({m}*pi*x/L)" for m in range(1, 7))
        initial = f"{stable[0].state[name]!r}*(1 + 1e-7*({ripples}))"
        tables["species"][name] |= {"diffusion": diffusion[i] / units.time, "initial": initial}
    tables["parameters"]["L"], tables["domain"] = length, {"size": "L", "cells": cells}
    result = rdchain.stability(tables, at=stable[0].state)
    rate = result.leading_mode.growth_rate * units.time
    assert (result.verdict == "turing") == (rate > 0) == (curve.max() > 0)
    if abs(rate) < 1e-3:
        return False
    tables["time"], tables["solver"] = {"end": 9 / abs(rate) * units.time, "frames": 19}, {"rtol": 1e-9}
    relative = case.natural(_quiet_run(tables)) / state[:, None, None]
    sizes = relative.std(axis=2).max(axis=0)
    assert (sizes[-6:].max() > sizes[0]) == (result.verdict == "turing"), sizes
    return True


def batched_equals_single(case):
    name, scenario = case.web.varied, case.load({"solver.rtol": 1e-9}, end=40, frames=5)
    values = scenario.parameters[name] * np.array([0.5, 1, 1.7])
    with warnings.catch_warnings(action="ignore", category=rdchain.RdchainWarning):
        swept = rdchain.sweep(scenario, {name: values}, workers=1)
    finals = case.natural({one: swept[f"{one}_final"].values for one in scenario.equations.species})
    for value, final, status in zip(values, finals.T, swept["status"].values, strict=True):
        try:
            single = case.natural(_quiet_run(rdchain.load(scenario, {name: value})))[:, -1]
        except rdchain.ComputationError:
            assert status != 0
        else:
            assert status == 0 and np.allclose(final, single, rtol=1e-5, atol=1e-200), (final, single)
    return True


def lanes_equal_single(case):
    name, of = case.web.varied, case.units.names[0]
    values, scenario = (
        case.scenario.parameters[name] * np.array([0.5, 1, 1.7]),
        case.load({"solver.rtol": 1e-9}, end=40),
    )
    with warnings.catch_warnings(action="ignore", category=rdchain.RdchainWarning):
        lanes, single = (
            rdchain.orbit_diagram(
                rdchain.load(scenario, {"solver.method": method}), name, values, of=of, after=0
            )
            for method in ("auto", "rodas5p")
        )
    np.testing.assert_allclose(lanes["final"], single["final"], rtol=1e-5, atol=1e-200)
    for found, expected in zip(lanes["maxima"].values, single["maxima"].values, strict=True):
        np.testing.assert_allclose(np.nanmax(found, initial=0), np.nanmax(expected, initial=0), rtol=1e-5)
    return True


def compiled_space_equals_scipy(case):
    """The banded line and the grid's passes, with movement and sides drawn from the seed."""
    web, units, random = case.web, case.units, np.random.default_rng([case.web.seed, 13])
    tables, names = web.scenario(units, end=5, frames=8), units.names[: web.count]
    periodic = bool(random.random() < 0.3)
    tables["domain"] = {"size": 4, "cells": int(random.integers(2, 40)), "periodic": periodic}
    if random.random() < 0.3:
        tables["domain"]["habitat"] = "abs(x - 2.6) > 0.3"
    tables["parameters"] |= {"pace": 1 / units.time} | {
        f"unit{i}": units.densities[i] for i in range(web.count)
    }
    for i, name in enumerate(names):
        table, other = tables["species"][name], (i + 1) % web.count
        table["initial"] = f"{table['initial']}*(1 + 0.5*cos({i + 1}*x))"
        spread = [
            "1",
            "(1 + x)",
            "(1 + 0.5*sin(pace*t))",
            f"(0.2 + {name}/unit{i})",
            f"(1 + {names[other]}/unit{other})",
        ]
        options = {
            "diffusion": f"0.3*pace*{random.choice(spread)}",
            "velocity": "0.2*pace*cos(x)",
            "cross_diffusion": {names[other]: f"-0.02*pace*{name}/unit{other}"},
            "boundary": {"left": {"value": f"0.4*unit{i}"}, "right": {"flux": f"-0.1*pace*{name}"}},
        }
        if random.random() < 0.7:
            table["diffusion"] = options.pop("diffusion")
            table |= {
                key: one
                for key, one in options.items()
                if random.random() < 0.3 and not (periodic and key == "boundary")
            }
    *compiled, plain = (
        case.natural(_quiet_run(tables | {"solver": {"method": method, "rtol": rtol}}))
        for method, rtol in (("auto", 1e-8), ("rock4", 1e-8), ("scipy-bdf", 1e-10))
    )
    for found in compiled:
        np.testing.assert_allclose(found, plain, rtol=1e-5, atol=1e-9)
    return True


RELATIONS = [
    equilibria_have_no_residual,
    a_settled_run_is_at_a_listed_equilibrium,
    units_names_and_order_change_nothing,
    exponents_agree_with_floquet_multipliers,
    every_change_along_a_scan_is_a_listed_point,
    a_turing_verdict_agrees_with_a_perturbed_run,
    batched_equals_single,
    lanes_equal_single,
    compiled_space_equals_scipy,
]
