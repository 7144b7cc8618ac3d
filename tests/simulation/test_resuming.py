import os
from pathlib import Path

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from support import case, densities, tables

import rdchain
from rdchain import ComputationError, InputError, RdchainWarning
from rdchain.files.locks import sole_writer
from rdchain.results import stores
from rdchain.results.format import Layout, open_result
from rdchain.results.journal import Journal
from rdchain.simulation import recording

SEASONS = "u*(1 + 0.8*sin(2*pi*t/3) - u) - u*v - where(mod(t, 2.5) < 0.05, 9*u, 0)"
THRESHOLD = "v*(2*u - 0.5) - where(v > 0.6, 0.02*v, 0)"


def forced(cells=None, method="auto", **settings):
    start = "0.5" if cells is None else "0.5 + 0.3*cos(x)"
    species = {
        "v": (THRESHOLD, 0.2, 0.1 * bool(cells)),
        "u": {"rate": SEASONS, "initial": start, "noise": 0.1},
    }
    size = [3.0] * np.size(cells)
    scenario = tables(
        species, cells=cells, size=size, solver={"method": method, "rtol": 1e-8}, end=20, frames=41
    )
    return rdchain.load(scenario, settings)


@pytest.fixture
def stop_at(monkeypatch):
    """Runs a scenario frame by frame, and interrupts it."""

    def stopped(scenario, part, path="run.nc", **options):
        def interrupt(fraction):
            if fraction >= part:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(stores, "_BUFFER_FRAMES", 1)
            rdchain.simulate(scenario, path, progress=interrupt, **options)

    return stopped


def names():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        lambda: forced(),
        lambda: forced(method="scipy-bdf"),
        lambda: forced(12),
        lambda: forced([6, 5], **{"domain.habitat": "x + y > 1"}),
        lambda: forced([4, 3], method="rodas5p", **{"time.end": 4}),
    ],
    ids=["mixed", "scipy", "line", "habitat", "implicit"],
)
def test_a_resumed_run_equals_the_unbroken_one(scenario, stop_at):
    whole = rdchain.simulate(scenario := scenario())
    stop_at(scenario, 0.25)
    kept = xarray.load_dataset("run.nc")
    stop_at(scenario, 0.62, resume=True)
    resumed = rdchain.simulate(scenario, "run.nc", resume=True)
    xarray.testing.assert_allclose(resumed, whole, rtol=2e-5, atol=1e-10)
    xarray.testing.assert_equal(resumed.sel(time=kept["time"]), kept)
    assert (resumed.attrs["status"], "failure" in resumed.attrs, names()) == ("complete", False, ["run.nc"])
    assert 2 * kept.attrs["steps"] < resumed.attrs["steps"] < 1.3 * whole.attrs["steps"]


def test_a_later_end_extends_a_run_and_its_scenario_repeats_it():
    rdchain.simulate(rdchain.load("logistic", {"time.end": 10, "time.frames": 11}), "run.nc")
    longer = rdchain.load("logistic", {"time.end": 20, "time.frames": 11})
    extended = rdchain.simulate(longer, "run.nc", resume=True)
    times = np.r_[0:11, 12:21:2]
    np.testing.assert_array_equal(extended["time"], times)
    np.testing.assert_allclose(extended["P"], 20 / (1 + 19 * np.exp(-0.2 * times)), rtol=1e-7)
    Path("again.toml").write_text(extended.attrs["scenario"])
    xarray.testing.assert_allclose(rdchain.simulate("again.toml"), extended)
    xarray.testing.assert_identical(rdchain.simulate(longer, "run.nc", resume=True), extended)


def test_a_population_too_deep_for_a_frame_still_comes_back():
    scenario = tables({"u": ("u*(t - 50)", 1)}, end=100, frames=101, solver={"rtol": 1e-10})
    rdchain.simulate(rdchain.load(scenario, {"time.end": 50, "time.frames": 51}), "run.nc")
    assert rdchain.simulate(scenario, "run.nc", resume=True)["u"][-1] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("cells", [None, 4, [3, 3]])
def test_a_density_below_zero_stays_there_with_its_warning(cells):
    scenario = tables({"u": ("-1", 1, 0.1 * bool(cells))}, end=2, cells=cells, size=[1] * np.size(cells))
    with pytest.warns(RdchainWarning):
        rdchain.simulate(scenario, "run.nc")
    with pytest.warns(RdchainWarning, match="below zero at t = (1|0.9999)") as caught:
        longer = rdchain.simulate(rdchain.load(scenario, {"time.end": 4}), "run.nc", resume=True)
    assert len(caught) == 1
    np.testing.assert_allclose(longer["u"][-1], -3)


def test_a_larger_budget_goes_on_from_a_failure():
    with pytest.raises(ComputationError, match="max_steps"):
        rdchain.simulate(forced(**{"solver.max_steps": 200}), "run.nc")
    xarray.testing.assert_allclose(
        rdchain.simulate(forced(), "run.nc", resume=True), rdchain.simulate(forced())
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beta2": 0.8}, "the parameter beta2 was .* and is now 0.8"),
        ({"D1": 7}, "the parameter D1 was"),
        ({"species.P.rate": "P"}, "species.P.rate has changed"),
        ({"species.P.initial": 3}, "species.P.initial has changed"),
        ({"species.N1.boundary": {"value": 0}}, "species.N1.boundary has changed"),
        ({"domain.cells": 17}, "the domain has changed"),
        ({"solver.rtol": 1e-8}, "solver.rtol was 1e-06"),
        ({"time.end": 2}, "already goes to t = 5"),
    ],
)
def test_another_scenario_is_refused(change, message):
    scenario = rdchain.load("diffusive-chain", {"domain.cells": 16, "time.end": 5})
    rdchain.simulate(scenario, "run.nc")
    before = Path("run.nc").read_bytes()
    with pytest.raises(InputError, match=message):
        rdchain.simulate(rdchain.load(scenario, change), "run.nc", resume=True)
    assert (Path("run.nc").read_bytes(), names()) == (before, ["run.nc"])


def test_changed_data_are_refused_and_never_overwritten():
    scenario = tables({"u": ("r*u", 1)}, cells=3, r={"file": "r.nc"})
    xarray.Dataset({"r": ("x", [1.0, 2, 3])}).to_netcdf("r.nc")
    rdchain.simulate(scenario, "run.nc")
    xarray.Dataset({"r": ("x", [1.0, 2, 4])}).to_netcdf("r.nc")
    with pytest.raises(InputError, match="data files have changed"):
        rdchain.simulate(scenario, "run.nc", resume=True)
    with pytest.raises(InputError, match="reads its data from this file"):
        rdchain.simulate(tables({"u": ("-u", {"file": "run.nc"})}, cells=3), "run.nc")


def test_a_result_of_another_kind_is_not_replaced():
    rdchain.simulate("logistic", "run.nc")
    with pytest.raises(InputError, match="holds a result of `rdchain run`"):
        rdchain.orbit_diagram("logistic", "k", [1, 2], of="P", output="run.nc")


@pytest.mark.parametrize("converted", [2**26, 0])
def test_a_stopped_run_spares_the_result_before_it_until_it_is_whole(stop_at, monkeypatch, converted):
    monkeypatch.setattr(recording, "_MOST_BYTES_CONVERTED_IN_HASTE", converted)
    before = rdchain.simulate("logistic", "run.nc")
    stop_at(forced(), 0.6)
    stop_at(forced(), 0.2)
    xarray.testing.assert_identical(xarray.load_dataset("run.nc"), before)
    assert xarray.load_dataset("run.failed.nc").attrs["failure"].startswith("The run was stopped at t = 1")
    resumed = rdchain.simulate(forced(), "run.nc", resume=True)
    assert (resumed.sizes["time"], names()) == (41, ["run.failed-2.nc", "run.nc"])


def test_with_nothing_to_resume_the_run_starts():
    xarray.testing.assert_identical(
        rdchain.simulate("logistic", "run.nc", resume=True), rdchain.simulate("logistic")
    )
    with pytest.raises(InputError, match="give it as output"):
        rdchain.simulate("logistic", resume=True)


def test_a_second_writer_is_refused():
    with sole_writer(Path("run.nc")), pytest.raises(InputError, match="another run is writing it"):
        rdchain.simulate("logistic", "run.nc")
    assert names() == []


def test_a_file_that_cannot_be_replaced_does_not_cost_the_run(monkeypatch):
    rdchain.simulate("logistic", "run.nc")
    replace = Path.replace

    def as_on_windows(path, target):
        if target.name == "run.nc":
            raise PermissionError(13, "in use")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.warns(RdchainWarning, match=r"the result is in run\.new\.nc"):
        assert np.isfinite(densities(rdchain.simulate(case("deep-trough"), "run.nc"))).all()
    assert names() == ["run.nc", "run.new.nc"]


@pytest.mark.slow
@given(
    st.lists(st.integers(1, 4), max_size=3),
    st.integers(0, 4),
    st.text(st.characters(codec="utf-8", min_codepoint=1)),
)
def test_the_netcdf_library_reads_a_journal(cells, count, text):
    centres = {axis: np.arange(size) + 0.5 for axis, size in zip("xyz", cells, strict=False)}
    variables = {axis: ((axis,), {}) for axis in ("time", *centres)}
    variables["α1"] = (("time", *centres), {"long_name": text, "reference": 0.25})
    values = {"time": np.arange(count) * 1.0, "α1": np.random.default_rng(0).random((count, *cells))}
    journal = Journal(Path("j.nc"), Layout(centres, variables, {"title": text, "status": "running", "n": 3}))
    journal.append(count, values)
    journal.note({"steps": 7, "warnings": text})
    journal.append(count, values)
    journal.close()
    stored = xarray.load_dataset("j.nc")
    for name, expected in (values | centres).items():
        np.testing.assert_array_equal(stored[name], expected)
    assert stored["α1"].attrs == variables["α1"][1]
    assert [stored.attrs[key] for key in ("title", "warnings", "steps", "n")] == [text, text, 7, 3]


def test_records_that_never_reached_the_disk_are_left_out(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(recording._Recording, "_close", lambda *_, **__: Path("run.running.nc"))
        whole = rdchain.simulate(forced(12), "run.nc")
    os.truncate("run.running.nc", Path("run.running.nc").stat().st_size - 1000)
    with open_result("run.running.nc") as cut:
        assert cut.sizes["time"] == 36
    xarray.testing.assert_allclose(rdchain.simulate(forced(12), "run.nc", resume=True), whole)


def test_a_whole_result_is_not_replaced_by_a_shorter_one(stop_at):
    rdchain.simulate(forced(), "run.nc")
    stop_at(forced(), 0.1)
    with pytest.raises(InputError, match="already goes to t = 20"):
        rdchain.simulate(forced(**{"time.end": 10}), "run.nc", resume=True)


def test_an_edge_that_has_moved_within_the_cells_is_another_scenario():
    species = {"u": {"rate": "u", "initial": 1, "diffusion": 1, "boundary": {"edge": {"value": 0}}}}
    patch = rdchain.load(tables(species, cells=40, size=40, R=30.2), {"domain.habitat": "x < R"})
    rdchain.simulate(patch, "run.nc")
    with pytest.raises(rdchain.InputError, match=r"R was 30\.2 and is now 30\.4"):
        rdchain.simulate(rdchain.load(patch, {"R": 30.4, "time.end": 2}), "run.nc", resume=True)
