import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import ENGINES, case, course, densities, laplacian, on_engine, run_with, signed, tables

import rdchain


def with_events(species, *events, **settings):
    return tables(species, **settings) | {"events": list(events)}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("start", [1, 0])
def test_stocking_on_every_engine(engine, start):
    scenario = rdchain.load(on_engine(case("stocking"), engine), {"species.N.initial": start})
    result = rdchain.simulate(scenario)
    t = result["time"].values
    np.testing.assert_allclose(
        course(result, "N"), start * np.exp(-t / 5) + 10 * np.exp(1 - t / 5) * (t >= 5), rtol=1e-6
    )


def test_the_stated_value():
    assert run_with(case("stocking"))["N"][-1] == pytest.approx(3.81413, abs=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_harvest_at_a_threshold_on_every_engine(engine):
    harvest = {"when": "mean(N) > 0.8", "set": {"N": "N/4"}}
    scenario = on_engine(with_events({"N": ("N*(1 - N)", 0.2)}, harvest, end=10, frames=41), engine)
    result = rdchain.simulate(scenario)
    exact = 1 / (1 + 4 * np.exp(-(result["time"].values % math.log(16))))
    np.testing.assert_allclose(course(result, "N"), exact, rtol=3e-6)


@given(st.floats(0.05, 3), st.floats(0, 4))
@settings(max_examples=25)
def test_periodic_events_are_all_counted(every, first):
    count = {"every": every, "from": first, "set": {"n": "n + 1"}}
    result = rdchain.simulate(with_events({"n": ("0", 0)}, count, end=10))
    exact = np.maximum(np.floor((result["time"].values - first) / every + 1e-10) + 1, 0)
    exact[0] = first == 0
    np.testing.assert_array_equal(result["n"], exact)


def test_a_frame_at_an_event_holds_the_state_after_it():
    result = rdchain.simulate(
        with_events({"n": ("0", 0)}, {"every": 0.1, "set": {"n": "n + 1"}}, end=3, frames=31)
    )
    np.testing.assert_array_equal(result["n"], np.arange(31))


def test_one_set_uses_the_state_before_and_events_follow_the_file():
    swap, double = {"at": 0.5, "set": {"a": "b", "b": "a"}}, {"at": [0.5, 1], "set": {"a": "2*a"}}
    result = rdchain.simulate(with_events({"a": ("0", 1), "b": ("0", 3)}, swap, double))
    np.testing.assert_array_equal(densities(result)[:, [4, 5, 10]], [[1, 6, 12], [3, 1, 1]])


def test_a_jump_can_set_off_a_condition():
    events = {"at": 0.25, "set": {"a": "5"}}, {"when": "a > 2", "set": {"b": "t"}}
    assert rdchain.simulate(with_events({"a": ("0", 1), "b": ("0", 0)}, *events))["b"][-1] == 0.25


@pytest.mark.parametrize(
    "condition", ["u > 0.99999", "abs(u - 0.3) < 1e-4 and cos(t) > 0", "sin(t) > 0.99999"]
)
def test_a_brief_condition_is_not_missed(condition):
    species = {"u": signed("cos(t)", 0), "n": ("0", 0)}
    scenario = with_events(species, {"when": condition, "set": {"n": "n + 1"}}, end=20 * math.pi, frames=2)
    assert rdchain.simulate(scenario)["n"][-1] == 10


def test_pest_control_against_scipy():
    species = {"x": ("x*(1 - y)", 0.5), "y": ("y*(x - 2)", 0.5)}
    spray = {"when": "x > 1.5", "set": {"x": "0.4*x", "y": "y + 0.3"}}
    result = rdchain.simulate(with_events(species, spray, end=30, solver={"rtol": 1e-10}))

    def reached(t, state):
        return state[0] - 1.5

    reached.terminal, reached.direction, t, state = True, 1, 0, [0.5, 0.5]
    while t < 30:
        part = solve_ivp(
            lambda t, s: [s[0] * (1 - s[1]), s[1] * (s[0] - 2)],
            (t, 30),
            state,
            events=reached,
            rtol=1e-12,
            atol=0,
        )
        t, state = part.t[-1], part.y[:, -1] * [0.4, 1] + [0, 0.3]
    np.testing.assert_allclose(densities(result)[:, -1], part.y[:, -1], rtol=1e-7)


@pytest.mark.parametrize(("cells", "method"), [([40], "auto"), ([40, 3], "auto"), ([40, 3], "bdf")])
def test_a_local_release_spreads(cells, method):
    from scipy.linalg import expm

    release = {"at": 1, "set": {"u": "u + (x < 0.25)"}}
    settings = {"cells": cells, "size": [1] * len(cells), "solver": {"method": method, "rtol": 1e-8}}
    result = rdchain.simulate(with_events({"u": ("u", 0, 0.05)}, release, end=2, **settings))
    exact = math.e * expm(0.05 * laplacian(40)) @ (result["x"].values < 0.25)
    np.testing.assert_allclose(result["u"].values[-1].reshape(40, -1)[:, 0], exact, rtol=1e-6)


def test_a_species_can_be_removed_for_good():
    result = rdchain.simulate(with_events({"u": ("5*u*(1 - u)", 0.5)}, {"at": 1, "set": {"u": 0}}, end=1000))
    assert not result["u"][1:].any()


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"at": 0.5, "set": {"u": "u - 10"}}, "events.1.set takes u below zero at t = 0.5"),
        ({"at": 0.5, "set": {"u": "log(-u)"}}, "gives u no value"),
        ({"when": "u > 1.2", "set": {"u": 1.2}}, "again and again"),
    ],
)
def test_an_event_that_goes_wrong_ends_the_run(event, message):
    with pytest.raises(rdchain.ComputationError, match=message):
        rdchain.simulate(with_events({"u": ("u", 1)}, event))


@pytest.mark.parametrize("every", [1, 365, 0.1])
def test_an_event_sees_the_state_after_an_earlier_one(every):
    births = {"every": "T", "set": {"N": "2*N(t - T)"}}
    result = rdchain.simulate(with_events({"N": ("0", 1)}, births, end=40 * every, frames=41, T=every))
    np.testing.assert_allclose(result["N"], 2.0 ** np.arange(41))


@pytest.mark.parametrize(
    ("rate", "condition"), [("N*(1 - N)", "N > 1"), ("1 - N", "N > 1"), ("-N", "N <= 0")]
)
def test_a_threshold_that_is_only_approached_is_pointed_out(rate, condition):
    with pytest.warns(rdchain.RdchainWarning, match="only within the solver's error"):
        rdchain.simulate(with_events({"N": (rate, 0.1)}, {"when": condition, "set": {"N": 0.1}}, end=2000))


@pytest.mark.parametrize(("rate", "condition"), [("N", "N > 0.8"), ("-N", "N < 0.8")])
def test_taking_all_that_is_there_leaves_nothing(rate, condition):
    scenario = with_events(
        {"N": (rate, 0.5 if rate == "N" else 1)}, {"when": condition, "set": {"N": "N - 0.8"}}, end=30
    )
    assert rdchain.simulate(scenario)["N"][-1] == 0


def test_a_trough_that_an_events_species_cannot_pass_is_pointed_out():
    with pytest.warns(rdchain.RdchainWarning, match="1e-290"):
        rdchain.simulate(
            with_events({"N": ("50*sign(t - 20)*N", 1)}, {"at": 20, "set": {"N": "N/2"}}, end=40)
        )


def test_a_condition_that_holds_from_the_start_is_pointed_out():
    with pytest.warns(rdchain.RdchainWarning, match="holds from the start"):
        rdchain.simulate(with_events({"u": ("u", 1)}, {"when": "u > 0.5", "set": {"u": "u/2"}}))


@pytest.mark.parametrize(
    ("event", "advice"),
    [
        ({"when": "u > 2", "set": {"u": 1}}, r"mean\(u\) or integral\(u\)"),
        ({"when": "t == 5", "set": {"u": 1}}, "write at = 5"),
        ({"at": 1, "every": 1, "set": {"u": 1}}, "just one of"),
        ({"at": 1, "set": {"r": 1}}, "is a parameter"),
        ({"at": 1, "set": {"U": 1}}, "did you mean 'u'"),
        ({"every": 1e-9, "set": {"u": 1}}, "may have 2,000,000"),
    ],
)
def test_what_is_refused(event, advice):
    with pytest.raises(rdchain.InputError, match=advice):
        rdchain.load(with_events({"u": ("r*u", 1)}, event, cells=4, r=1))
