import numpy as np
import pytest
import xarray
from support import fault, signed, tables

import rdchain
from rdchain import InputError, RdchainWarning
from rdchain.analysis.equilibria.initial_state import stated_start
from rdchain.model.equalities import idle_conditions


def warnings_of(rate, **keys):
    xarray.DataArray([1, 1, 2, 2], dims="x", name="land").to_netcdf("land.nc")
    species = {"u": {"rate": rate, "initial": 1, **keys}, "v": ("-v", 2), "kept": ("0", 3), "z": signed("1")}
    scenario = rdchain.load(tables(species, end=10, cells=10, size=10, t0=5, d=0, land={"file": "land.nc"}))
    return idle_conditions(scenario, stated_start(scenario)[0])


@pytest.mark.parametrize(
    "condition",
    [
        "t == 5",
        "t == 0",
        "t != t0",
        "mod(t, 1) == 0",
        "5 <= t <= 5",
        "t >= t0 and v > 1 and t <= t0 + d",
        "(t >= 5)*(t <= 5)",
        "abs(t - 5) <= 0",
        "mod(t, 1) <= 0",
        "not (t < 5 or t > 5)",
        "sin(t) >= 1",
        "t == 2 or t == 4",
        "x == 2*t",
        "t == land",
        "u == 0.5",
        "u == 1",
        "u == v",
        "u + v != 3",
        "z == 0",
        "2 <= v <= 2",
    ],
)
def test_a_condition_that_holds_for_no_length_of_time(condition):
    assert "holds for no length of time" in warnings_of(f"where({condition}, 10, 0) - 0.2*u")[0]


@pytest.mark.parametrize("keys", [{"rate": "x == 5"}, {"rate": 0, "initial": "where(5 <= x <= 5, 1, 0)"}])
def test_a_position_that_no_cell_has(keys):
    assert "holds at no cell's centre" in warnings_of(**keys)[0]


@pytest.mark.parametrize(
    "rate",
    [
        "5 <= t <= 5.000001",
        "t <= d",
        "t >= 10",
        "t - mod(t, 1) == 5",
        "t - mod(t, 1) == 50",
        "mod(t - mod(t, 1), 2) == 0",
        "(5 < t < 5.001) == 1",
        "min(t, 3) == 3",
        "t0 == 4",
        "land == 2",
        "land == 7",
        "x == 5.5",
        "x - mod(x, 1) == 5",
        "u <= 0",
        "where(v == 0, 0, u/v)",
        "u + v == 0",
        "kept == 3",
        "max(u, 2) == 2",
        "where(t == 0, 1, sin(t)/t)",
        "where(z != 0, sin(z)/z, 1)",
        "where(u == v, 1, (exp(u) - exp(v))/(u - v))",
    ],
)
def test_a_sound_condition_draws_no_warning(rate):
    assert warnings_of(rate) == []


def test_a_boundary_value_may_name_its_own_face():
    assert warnings_of(0, diffusion=1, boundary={"value": "x == 0"}) == []


def test_the_remedy_for_a_stocking_day_works():
    with pytest.warns(RdchainWarning, match="rate of N, the condition t == 5 holds for no length") as caught:
        rdchain.simulate(fault("stocking-day"))
    assert 'with at = 5 and set = { N = "N + 10" }' in str(caught[0].message)
    mended = rdchain.load(
        fault("stocking-day"), {"events": [{"at": 5, "set": {"N": "N + 10"}}], "species.N.rate": "-0.2*N"}
    )
    assert rdchain.simulate(mended)["N"][-1] == pytest.approx(np.exp(-2) + 10 * np.exp(-1))


def test_sweeps_and_orbit_diagrams_warn_too():
    scenario = tables({"u": ("where(t == t0, 10, 0) - a*u", 1)}, end=10, frames=101, t0=5, a=0.2)
    with pytest.warns(RdchainWarning, match="4 of 4 runs warned.*t == t0 holds for no length"):
        rdchain.sweep(scenario, {"t0": [1, 2], "a": [0.1, 0.2]})
    with pytest.warns(RdchainWarning, match="2 of 2 runs warned.*t == t0 holds for no length"):
        rdchain.orbit_diagram(scenario, "a", [0.1, 0.2], of="u")


@pytest.mark.parametrize(
    ("rate", "advice"),
    [
        ("unitstep(-u)", r"write heaviside\(a\) \("),
        ("bessel(u)", "not a function here; choose from exp, (?!.*multiply)"),
        ("r(1 - u)", r"write r\*\(\.\.\.\) to multiply"),
        ("step(1 - u)", r"write step\*\(\.\.\.\) to multiply"),
    ],
)
def test_only_a_name_of_the_model_is_told_to_multiply(rate, advice):
    with pytest.raises(InputError, match=advice):
        rdchain.load(tables({"u": (rate, 1)}, r=1, step=1))


@pytest.mark.parametrize("window", ["t0 <= t < t0 + d", "t >= 6 and t < 5", "3 < mod(t, 4) < 1", "2 < u < 1"])
def test_a_window_that_is_empty(window):
    assert "cannot both hold" in warnings_of(f"where({window}, 10, 0)")[0]


@pytest.mark.parametrize(
    "window", ["50 < t < 60", "mod(t, 4) > 3 or mod(t, 4) < 1", "v < u < 1", "0 < d < 0"]
)
def test_a_window_that_may_open(window):
    assert not warnings_of(f"where({window}, 10, 0)")
