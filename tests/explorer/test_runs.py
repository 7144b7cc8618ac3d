"""The run's job, in this process."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray
from explorer.client import picture_of, values_of
from support import tables

import rdchain
from rdchain import InputError
from rdchain.explorer import live, pictures, runs
from rdchain.explorer.steps import View
from rdchain.plots.colours import species_scale

PREY, PREDATOR = "u*(1 - u) - u*v/(u + 0.4)", "2*u*v/(u + 0.4) - 0.6*v"
SPECIES = {"u": (PREY, "0.3 + x/100", 1), "v": (PREDATOR, "0.4 + y/100", 1)}
WAVES = rdchain.load(tables(SPECIES, end=20, cells=[12, 8], size=[30, 20]))
FAST = View(speed=8)


def still(size=(40, 20), cells=(80, 40), initial=0, **domain):
    """Nothing moves, and u decays at the rate a."""
    scenario = tables({"u": ("-a*u", initial)}, cells=list(cells), size=list(size), a=1)
    return rdchain.load(scenario, {f"domain.{key}": value for key, value in domain.items()})


def stroke(*points, **settings):
    usual = {"species": "u", "radius": 0.1, "amount": 2, "removes": False, "is_new": True}
    return usual | {"points": list(map(list, points)), **settings}


def saved(job):
    job.save(Path("page.nc"))
    return xarray.load_dataset("page.nc", decode_timedelta=False)


def played(job, view=FAST, until=np.inf):
    while not (step := job.advance(view)).is_over and picture_of(step)["t"] < until:
        pass
    return step


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "changes"),
    [
        ("hastings-powell", {"time.frames": "auto"}),
        ("diffusive-chain", {"domain.cells": 32}),
        (WAVES, {}),
        (WAVES, {"solver.method": "bdf", "domain.habitat": "x + y < 40", "outputs.total": "mean(u + v)"}),
        (WAVES, {"solver.method": "scipy-bdf", "time.at": [3, 7]}),
        (WAVES, {"species.u.rate": "u*(1 - u(t - 1))", "events": [{"every": 3, "set": {"v": "v/2"}}]}),
        (WAVES, {"species.u.white_noise": "0.1*u", "white_noise.correlation_length": 0}),
    ],
    ids=["chaos", "line", "plane", "habitat", "scipy", "delay and events", "noise"],
)
def test_the_page_has_the_numbers_of_the_command_to_the_last_bit(source, changes):
    played(job := runs.begin(scenario := rdchain.load(source, changes)))
    page, command = saved(job), rdchain.simulate(scenario)
    xarray.testing.assert_equal(page, command)
    for name in "status", "steps", "scenario":
        assert page.attrs[name] == command.attrs[name]


@pytest.mark.slow
def test_a_plane_that_was_paused_ends_on_the_screens_frame_and_can_be_resumed():
    shown = picture_of(played(job := runs.begin(WAVES), until=7))
    page = saved(job)
    assert (page["time"][-1], page.attrs["status"]) == (shown["t"], "failed")
    field = shown["variables"][0]
    half_a_level = 0.501 * (field["high"] - field["low"]) / field["steps"]
    np.testing.assert_allclose(values_of(field), page["u"][-1].values.ravel(), rtol=0, atol=half_a_level)
    resumed = rdchain.simulate(WAVES, "page.nc", resume=True)
    np.testing.assert_allclose(resumed["u"][-1], rdchain.simulate(WAVES)["u"][-1], rtol=1e-4)


@pytest.mark.parametrize(("end", "frames"), [(2.01, 50), (1000, 1)])
def test_a_blow_up_is_shown_as_far_as_it_came(end, frames):
    shown = picture_of(
        played(job := runs.begin(rdchain.load(tables({"u": ("u^2", 1)}, end=end, frames=101))))
    )
    assert "without bound" in shown["failure"] and shown["times"][-1] > 0.98
    np.testing.assert_allclose(shown["variables"][0]["values"], 1 / (1 - shown["times"]), rtol=1e-3)
    assert saved(job).sizes["time"] == frames


def test_a_change_that_acts_on_nothing_is_no_steering():
    job = runs.begin(scenario := still(cells=(4, 3), initial=1))
    t = picture_of(played(job, until=0.2))["t"]
    shown = picture_of(job.steer(rdchain.load(scenario, {"species.u.rate": "-a * u"}), FAST))
    assert (shown["t"], shown["steering"]) == (t, "")
    assert "-a * u" in saved(job).attrs["scenario"]


@pytest.mark.slow
def test_a_steered_run_follows_the_exact_solution_and_says_that_it_was_steered():
    job = runs.begin(scenario := still(cells=(4, 3), initial=1))
    changed_at = picture_of(played(job, View(), until=0.2))["t"]
    job.steer(rdchain.load(scenario, {"a": 3}), FAST)
    assert picture_of(played(job))["t"] == 1
    job.play_on(FAST)
    assert picture_of(played(job, until=2.5))["t"] >= 2.5
    page = saved(job)
    t = page["time"].values
    np.testing.assert_allclose(page["u"][:, 0, 0], np.exp(-t - 2 * np.maximum(t - changed_at, 0)), rtol=1e-5)
    assert t[0] == 0 and len(t) <= 12 and np.diff(t).max() < t[-1] / 4
    assert page.attrs["scenario"].startswith("# This run was steered by hand")
    assert "steered by hand" in rdchain.plot("page.nc", kind="energy").get_suptitle()
    with pytest.warns(rdchain.RdchainWarning, match="steered by hand"):
        rdchain.export("page.nc", "page.csv")
    with pytest.raises(InputError, match="steered by hand"):
        rdchain.simulate(rdchain.load(scenario, {"a": 3, "time.end": 9}), "page.nc", resume=True)


@pytest.mark.slow
def test_another_process_can_take_over_a_steered_run_with_its_past():
    job = runs.begin(rdchain.load(WAVES, {"species.u.rate": "u*(1 - u(t - 1))"}))
    played(job, until=3)
    job.paint([stroke((0.5, 0.5))], FAST)
    other = runs.begin(pickle.loads(pickle.dumps(job.packed())))
    for one in job, other:
        played(one, until=10)
    xarray.testing.assert_equal(*(saved(one).sel(time=[0, 2, 10]) for one in (job, other)))


def test_an_event_that_steering_leaves_waiting_is_warned_of():
    scenario = rdchain.load(
        still(cells=(4, 3), initial=1), {"events": [{"when": "mean(u) > 2", "set": {"u": 0}}]}
    )
    shown = picture_of(runs.begin(scenario).paint([stroke((0.5, 0.5), radius=1, amount=9)], FAST))
    assert shown["warnings"][0].startswith(
        "The condition of events.1 holds at t = 0, where the run was steered"
    )


def painted(scenario, *strokes, view=FAST):
    (job := runs.begin(scenario)).paint(list(strokes), view)
    return saved(job)["u"][-1]


def test_the_brush_adds_its_amount_once_where_it_is_drawn():
    first, second = stroke((0.25, 0.75), (0.5, 0.75)), stroke((0.5, 0.75), (0.75, 0.75), is_new=False)
    u = painted(still(origin=[-20, 100]), first, second)
    assert (u.sel(x=slice(-10, 10), y=slice(113, 117)) == 2).all() and u.max() == 2
    assert not u.sel(y=slice(100, 111)).any()
    # Across the stroke, a core of half the radius and a smooth step beyond it average three quarters.
    assert 0.5 * u.sel(x=0.25).sum() == pytest.approx(2 * 8 * 0.75, rel=1e-3)


def test_the_brush_removes_wraps_and_keeps_to_the_habitat():
    scenario = still(initial=5, periodic=[True, False], habitat="y < 11")
    u = painted(scenario, stroke((0, 0.5), removes=True))
    assert u.sel(x=[0.25, 20.25, 39.75], y=9.75).values.tolist() == [0, 5, 0]
    assert u.sel(y=slice(11, 20)).isnull().all()


def test_a_box_is_shown_and_painted_by_layers_with_its_depth_upright():
    scenario, view = still((6, 8, 10), (6, 8, 10), "depth + 100*y", axes=["depth", "x", "y"]), View(slice=2)
    shown = picture_of(runs.begin(scenario).show(view))
    assert [(one["name"], one["down"]) for one in shown["axes"]] == [
        ("x", False),
        ("depth", True),
        ("y", False),
    ]
    np.testing.assert_allclose(values_of(shown["variables"][0]), np.tile(250.5 + np.arange(6), 8), atol=2.2)
    u = painted(scenario, stroke((1.5 / 8, 4.5 / 6), removes=True), view=view)
    assert np.argwhere(u.values == 0).tolist() == [[4, 1, 2]]


@pytest.mark.parametrize(
    ("initial", "log"), [("1e-30*(1 + x)", False), ("1e9 + 10*x", False), ("10^(-9*x)", True)]
)
def test_a_lines_levels_hold_its_values_at_any_scale(initial, log):
    job = runs.begin(rdchain.load(tables({"u": ("0", initial, 0)}, cells=50)))
    (field,) = picture_of(played(job, View(log=log)))["variables"]
    exact = saved(job)["u"].values.ravel()
    np.testing.assert_allclose(values_of(field), exact, 2e-4 * log, 1e-5 * np.ptp(exact) * (not log))
    assert field["colours"].tolist() == species_scale(0)(np.arange(256), bytes=True).ravel().tolist()


def test_what_is_thinned_says_so(monkeypatch):
    monkeypatch.setattr(pictures, "_MOST_VALUES", 400)
    shown = picture_of(played(runs.begin(rdchain.load(tables({"u": ("-u", "x", 1)}, cells=64)))))
    assert shown["note"].startswith("The picture has one in 2 of the cells.")
    assert len(shown["variables"][0]["levels"]) == 11 * len(shown["axes"][0]["centres"]) == 11 * 32
    monkeypatch.setattr(live, "_MOST_BYTES_KEPT", 8 * 12 * 4)
    played(job := runs.begin(still(cells=(4, 3), initial=1)))
    assert "kept only 4 frames" in saved(job).attrs["warnings"]
