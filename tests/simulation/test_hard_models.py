"""Stiffness, switches, singular rates and runs that must fail."""

import numpy as np
import pytest
from support import case, densities, run, run_with

import rdchain
from rdchain import ComputationError, RdchainWarning

BOTH = pytest.mark.parametrize("space", [{}, {"domain__size": 1, "domain__cells": 3}], ids=["mixed", "line"])


def final(result):
    return densities(result)[:, -1].reshape(len(densities(result)), -1)[:, 0]


@BOTH
def test_robertson(space):
    result = run_with(case("robertson"), **space)
    np.testing.assert_allclose(
        final(result), [2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505], rtol=1e-6
    )
    assert result.attrs["steps"] < 1500


@BOTH
def test_van_der_pol(space):
    result = run_with(case("van-der-pol"), **space)
    np.testing.assert_allclose(final(result), [1.70616773217, -8.92809701025e-4], rtol=1e-7)
    assert result.attrs["steps"] < 4500


def test_auto_is_explicit_until_the_model_is_stiff():
    assert rdchain.simulate("rosenzweig-macarthur").attrs["method"] == "dop853"
    settled = run_with("holling3-chain", time__end=1e7)
    assert settled.attrs["method"] == "dop853+rodas5p"
    assert settled.attrs["steps"] < 300
    assert settled["x"][-1] == pytest.approx(200)


@pytest.mark.parametrize("stiffness", [1e2, 1e5, 1e9])
def test_frames_between_long_stiff_steps_are_accurate(stiffness):
    result = run(
        {"u": ("k*(2 + t^7/(1 + t^6) - u) + (7*t^6 + t^12)/(1 + t^6)^2", 2)}, k=stiffness, end=10, frames=501
    )
    t = result["time"]
    np.testing.assert_allclose(result["u"], 2 + t**7 / (1 + t**6), rtol=3e-6)
    assert result.attrs["steps"] < 1000


def test_a_rate_that_ends_in_round_off():
    result = run({"v": ("0.3 - 0.1*3*v", 0.2), "u": ("1 - v - 2*u", 1)}, end=1e5)
    assert result["u"][-1] < 1e-13
    assert result.attrs["steps"] < 1000


@pytest.mark.parametrize("method", ["auto", "rodas5p", "scipy-bdf"])
def test_short_pulse(method):
    result = run_with(case("short-pulse"), solver__method=method, solver__rtol=1e-8)
    assert result["u"][-1] == pytest.approx(0.512567, abs=1e-6)


@pytest.mark.parametrize("cells", [None, 3])
@pytest.mark.parametrize(
    ("rate", "gain"),
    [
        ("where(mod(t, 1) < 1e-4, 1e4, 0)", 100),
        ("exp(-((t - 61.3)/0.01)^2)", 0.01 * np.sqrt(np.pi)),
        ("max(0, 1 - 100*abs(t - 40))", 0.01),
    ],
)
def test_pulses_are_never_stepped_over(rate, gain, cells):
    np.testing.assert_allclose(
        run({"u": (rate, 1)}, end=100, frames=2, cells=cells)["u"][-1], 1 + gain, rtol=2e-6
    )


def test_a_pulse_that_travels():
    result = run({"u": ("where(0 < t - 50*x < 0.01, 100, 0)", 1)}, end=100, cells=5)
    np.testing.assert_allclose(result["u"][-1], 2, rtol=1e-9)


@BOTH
def test_square_root(space):
    result = run_with(case("square-root"), **space)
    assert abs(result["u"] - np.maximum(1 - result["time"] / 2, 0) ** 2).max() < 1e-6


@BOTH
def test_saturating_uptake(space):
    u = run_with(case("saturating-uptake"), **space)["u"]
    np.testing.assert_allclose(u.sel(time=1), 0.00524960, rtol=1e-4)
    assert u.min() >= 0


def test_patchy_diffusion():
    u = rdchain.simulate(case("patchy-diffusion"))["u"]
    np.testing.assert_allclose(u.mean("x"), 1.5, atol=1e-13, rtol=0)
    np.testing.assert_allclose(u[-1], 1.5, atol=1e-6, rtol=0)


def test_reserved_names():
    np.testing.assert_allclose(final(rdchain.simulate(case("reserved-names"))), np.exp(-2), rtol=1e-9)


def test_a_ratio_dependent_collapse_is_not_followed_by_a_false_return():
    result = run({"u": ("u*(1 - u) - 3*u*v/(u + v)", 0.1), "v": ("u*v/(u + v) - 0.5*v", 0.5)}, end=1000)
    assert densities(result)[:, 1:].max() < 1e-15


@pytest.mark.slow
def test_zero_over_zero_takes_its_limit():
    nearly_empty = {"species__u__initial": "where(x < 5, 0.5, 1e-40)", "solver__method": "scipy-bdf"}
    expected = densities(run_with(case("zero-over-zero"), **nearly_empty, solver__rtol=1e-9))
    for uptake in "u*v/(u + v)", "v*(u/v)/(1 + u/v)", "u*(1 - u/(u + v))":
        rates = {"species__u__rate": f"u*(1 - u) - {uptake}", "species__v__rate": f"0.8*({uptake}) - 0.5*v"}
        found = densities(run_with(case("zero-over-zero"), **rates))
        np.testing.assert_allclose(found, expected, atol=1e-6, err_msg=uptake)


def test_a_quotient_with_no_limit_fails_at_once():
    with pytest.raises(
        ComputationError, match=r"u is not a finite number at t = 0 at x = 5\.05: its term u/v"
    ):
        run_with(case("zero-over-zero"), species__u__rate="u*(1 - u) - u/v")


@pytest.mark.parametrize("method", ["auto", "rodas5p", "scipy-bdf"])
@pytest.mark.parametrize("cells", [None, 3])
def test_a_constant_harvest_is_followed_below_zero_with_a_warning(method, cells):
    with pytest.warns(RdchainWarning, match="takes u below zero at t = .*signed = true"):
        result = run({"u": ("-u - 1", 1)}, end=2, cells=cells, solver={"method": method})
    np.testing.assert_allclose(result["u"][-1], 2 * np.exp(-2) - 1, rtol=1e-4)


@BOTH
@pytest.mark.parametrize("method", ["auto", "rodas5p", "scipy-bdf"])
def test_blow_up(space, method):
    with pytest.raises(
        ComputationError, match=r"u grows without bound near t = (1|1\.000\d*|0\.999\d*)[. ]"
    ) as raised:
        run_with(case("blow-up"), solver__method=method, **space)
    result = raised.value.result
    assert result.attrs["status"] == "failed"
    np.testing.assert_allclose(result["time"], [0, 0.3, 0.6, 0.9])
    assert abs(result["u"] * (1 - result["time"]) - 1).max() < 1e-3
    assert (result["v"] == 1).all()


def test_leslie_gower_blow_up():
    with pytest.raises(ComputationError, match=r"z grows without bound near t = 28\.8235\."):
        run_with("leslie-gower-chain", c3=0.06)


@pytest.mark.parametrize("cells", [None, 4])
@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (("u", 1), r"u grows without bound near t = (69|70)\d"),
        ({"rate": "1 + u^2", "initial": 0, "signed": True}, "u grows without bound near t = 1.5708"),
        ({"rate": "-u^2", "initial": -1, "signed": True}, "u falls without bound near t = 1"),
        (("sqrt(3 - t)", 1), "rate of u is not a finite number at t = 3"),
        (("1/u", 0), "rate of u is not a finite number at t = 0"),
        (("where(u > 2, -1, 1)", 1), "u is caught at the switch 2 < u at t = 1"),
    ],
)
def test_failures_name_the_species_and_the_time(entry, message, cells):
    with pytest.raises(ComputationError, match=message):
        run({"v": ("-v", 1), "u": entry}, end=1000, cells=cells)


def test_a_failure_names_the_place():
    with pytest.raises(ComputationError, match=r"near t = 1\.14286 at x = 0\.875"):
        run({"u": ("u^2", "x")}, end=2, cells=4)


def test_the_step_budget():
    with pytest.raises(ComputationError, match=r"solver\.max_steps = 50 "):
        run_with("hastings-powell", solver__max_steps=50)
