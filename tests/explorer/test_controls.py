import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import case, tables

import rdchain
from rdchain import InputError
from rdchain.explorer.controls import NEW, Controls
from rdchain.explorer.messages import BadRequestError, request_in
from rdchain.explorer.sliders import Slider
from rdchain.explorer.steps import differ_in_dynamics, needs_a_restart
from rdchain.input.document import file_tables

CHAIN = rdchain.load("diffusive-chain", {"domain.cells": 8})


def make(controls, changes):
    controls.accept(*controls.changed(changes))
    return controls.scenario


def sliders_of(controls):
    return {one["name"]: one for one in controls.described()["sliders"]}


@given(st.floats(-1e200, 1e200).filter(lambda value: not 0 < abs(value) < 1e-200))
def test_a_slider_holds_its_value_with_room_to_move(value):
    slider = Slider.around(rdchain.load(tables({"u": ("-a*u", 1)}, a=value)), "a")
    assert slider.low <= value < slider.high
    assert (slider.low > 0) == (value > 0)
    assert slider.low / slider.step == pytest.approx(round(slider.low / slider.step))
    assert 190 <= (slider.high - slider.low) / slider.step <= 500
    assert not value or 2.5 <= slider.high / abs(value) * (1 + 1e-9) <= 6.26


def test_diffusion_has_a_log_scale_and_counts_are_whole():
    scenario = rdchain.load(tables({"u": ("-u", 1, "2*D")}, cells="n", D=3e-5, n=40))
    sliders = sliders_of(controls := Controls(scenario, {}))
    assert [sliders["D"][key] for key in ("low", "high", "log")] == [1e-7, 1e-3, True]
    assert (sliders["n"]["step"], controls.map_ranges()) == (1, None)
    assert make(controls, {"parameters.n": 50}).domain.cells == (50,)


def test_ranges_can_be_given_and_typed_beyond():
    controls = Controls(CHAIN, {"r": (0.1, 0.3), "k": (1, 10, 100)})
    assert controls.map_ranges() == {"r": Slider(0.1, 0.3), "k": Slider(1, 100, log=True)}
    make(controls, {"parameters.r": 7})
    assert sliders_of(controls)["r"]["high"] == 20
    controls.reset()
    assert (sliders_of(controls)["r"]["high"], controls.scenario.parameters["r"]) == (0.3, 0.2)
    assert Controls(CHAIN, {}).map_axes == ("D1", "D2")
    with pytest.raises(InputError, match="did you mean 'k'"):
        Controls(CHAIN, {"K": (1, 2)})


def test_each_fault_stays_with_its_field_and_the_rest_is_made():
    controls = Controls(CHAIN, {})
    scenario = make(controls, {"species.P.rate": "r*P/(P + h)", "parameters.D1": -1, "parameters.k": 5})
    assert (scenario.parameters["k"], scenario.parameters["D1"]) == (5, 1)
    assert scenario.species[0].rate == CHAIN.species[0].rate
    assert controls.errors["species.P.rate"][1].startswith("unknown name 'h'")
    assert controls.errors["parameters.D1"][1].startswith("species.N1.diffusion: comes to -1")
    assert make(controls, {NEW: "h = 0.5"}).document["species"]["P"]["rate"] == "r*P/(P + h)"
    assert (list(controls.errors), sliders_of(controls)["h"]["value"]) == (["parameters.D1"], 0.5)
    make(controls, {NEW: "P = 1"})
    assert "rename one" in controls.errors[NEW][1]
    make(controls, {"species.P.initial": "equilibrium"})
    for name in "t", "x", "pi", "equilibrium":
        assert name not in make(controls, {NEW: f"{name} = 1"}).parameters


@pytest.mark.parametrize("name", ["water-column", "hutchinson", "noisy-logistic", "measured-temperature"])
def test_a_fields_own_text_changes_nothing(name):
    controls = Controls(rdchain.load(case(name)), {})
    # With a space, the text counts as an edit and is read anew.
    fields = [one | {"value": one["value"] + " "} for one in controls.described()["fields"] if one["value"]]
    before, after = controls.scenario, make(controls, {one["key"]: one["value"] for one in fields})
    assert not controls.errors
    assert (list(after.dynamics()), after.domain) == (list(before.dynamics()), before.domain)


@given(
    st.sampled_from([*sorted(Controls(CHAIN, {}).keys), NEW]), st.sampled_from(["", "file = ", "model = "])
)
def test_no_field_takes_a_files_name(key, start):
    controls = Controls(CHAIN, {})
    for text in "secret.nc", "map.png", '{ file = "secret.csv" }', "/etc/hosts":
        assert not file_tables(make(controls, {key: start + text}).document)
        assert key in controls.errors


def test_listed_times_give_way_to_an_edited_end():
    controls = Controls(rdchain.load("logistic", {"time.at": [0, 1, 5]}), {})
    assert make(controls, {"time.end": "5.0"}) is controls.first
    assert make(controls, {"time.end": "8"}).times[[1, -1]].tolist() == [0.08, 8]


@pytest.mark.parametrize(
    ("changes", "restarts"),
    [
        ({"r": 0.3}, False),
        ({"D1": 2}, False),
        ({"species.P.rate": "-P"}, False),
        ({"species.N2.rate": "beta2*N1*N2-gamma2*N2"}, False),
        ({"k": 5}, False),
        ({"unused": 5}, False),
        ({"species.P.initial": 3}, True),
        ({"start": 3}, True),
        ({"L": 5}, True),
        ({"r": 0.3, "time.end": 5}, True),
    ],
)
def test_which_changes_start_a_plane_again(changes, restarts):
    model = {"model": "diffusive-chain", "parameters": {"start": 1, "unused": 1}}
    old = rdchain.load(model, {"species.P.initial": "start + k/10"})
    assert needs_a_restart(old, rdchain.load(old, changes)) == restarts


def test_a_habitats_edge_that_moves_within_the_cells_is_a_change():
    species = {"u": {"rate": "r*u", "initial": 1, "diffusion": 1, "boundary": {"edge": {"value": 0}}}}
    lake = tables(species, cells=[20, 20], size=[10, 10], R=2.4, r="R/2") | {"terms": {"far": "R^2"}}
    old = rdchain.load(lake, {"domain.habitat": "(x - 5)^2 + (y - 5)^2 < far"})
    for changes in {"R": 2.47}, {"far": "R^2 + 0.1"}:
        assert (new := rdchain.load(old, changes)).domain == old.domain and needs_a_restart(old, new)


def test_a_series_period_is_part_of_the_dynamics():
    series = {"times": [0, 1], "values": [1, 2], "period": "year"}
    old = rdchain.load(tables({"u": ("-T*u", 1)}, T=series, year=2, unused=1))
    changed = [rdchain.load(old, {name: 3}) for name in ("year", "unused")]
    assert [differ_in_dynamics(old, new) for new in changed] == [True, False]


@pytest.mark.parametrize(
    "text",
    [
        '{"set": {"parameters.r": {"file": "x.nc"}}}',
        '{"set": {"parameters.r": NaN}}',
        '{"speed": 0}',
        "[" * 9999,
    ],
    ids=range(4),
)
def test_requests_that_the_page_never_sends(text):
    with pytest.raises(BadRequestError):
        request_in(text)


ANY = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@given(st.sampled_from(["drawn", "serial", "set", "add", "speed", "slice", "map", "paint"]), ANY)
def test_a_request_is_taken_whole_or_refused(key, value):
    with contextlib.suppress(BadRequestError):
        assert request_in(json.dumps({key: value})) == {key: value}
