"""Steering a run, and changing parameters."""

import pickle

import numpy as np
import pytest
from support import densities, tables

import rdchain
from rdchain.codegen import cache
from rdchain.expressions import parser
from rdchain.input.parameters import with_parameters
from rdchain.integrate.outcomes import Checkpoint
from rdchain.integrate.simulation import Simulation
from rdchain.problem.problem import Problem

SPACES = {
    "cell": {},
    "line": {"cells": 9, "size": "L"},
    "plane": {"cells": [4, 3], "size": ["L", 1]},
    "scipy": {"cells": 5, "size": "L", "solver": {"method": "scipy-bdf", "rtol": 1e-9}},
}
everywhere = pytest.mark.parametrize("space", SPACES)


def model(space, growth="r", **more):
    species = {"u": ("u*(g - v)", "1 + x/9" if SPACES[space] else 1, "D"), "v": ("v*(u - 2*g)", 0.5)}
    scenario = tables(species, end=4, frames=9, r=1, D=0.1, L=3, **{"solver": {"rtol": 1e-9}} | SPACES[space])
    scenario.setdefault("parameters" if growth == "r" else "terms", {})["g"] = growth
    return rdchain.load(scenario, more)


def begin(scenario):
    initial = rdchain.discretize(scenario).initial.reshape(-1, len(scenario.species)).T
    return Simulation(Problem(scenario), Checkpoint(0.0, initial))


def take(simulation, count):
    cells, species = simulation.problem.shape
    return simulation.fill(np.empty((species, count, cells)))


@everywhere
def test_a_parameter_changes_at_the_last_frame(space):
    simulation = begin(model(space))
    first = take(simulation, 4)
    simulation.set_parameters({"r": 0.6})
    frames = np.hstack([first, take(simulation, 99)])
    expected = densities(rdchain.simulate(model(space, "where(t < 1.5, 1, 0.6)")))
    np.testing.assert_allclose(frames, expected.reshape(frames.shape), rtol=1e-6)


@everywhere
def test_a_checkpoint_restores_a_run_that_was_steered_away(space):
    simulation, scenario = begin(model(space)), model(space)
    take(simulation, 3)
    saved = pickle.dumps(simulation.checkpoint())
    simulation.set_state(simulation.checkpoint().state * [[1], [0]])
    assert not take(simulation, 2)[1].any()
    simulation.restore(pickle.loads(saved))
    frames, expected = take(simulation, 99), densities(rdchain.simulate(scenario))[:, 3:]
    np.testing.assert_allclose(frames, expected.reshape(frames.shape), rtol=1e-6)


def test_a_checkpoint_keeps_a_trough_below_the_range_of_floats():
    simulation = begin(rdchain.load(tables({"u": ("r*u", 1)}, r=-1000, end=2, frames=3)))
    assert take(simulation, 2)[0, 1] == 0
    simulation.set_parameters({"r": 1000})
    assert take(simulation, 1).item() == pytest.approx(1, 1e-6)


@everywhere
def test_a_change_parses_and_compiles_nothing(space, monkeypatch):
    simulation = begin(scenario := model(space))
    take(simulation, 3)
    loaded = len(cache._loaded)
    monkeypatch.setattr(parser, "_Parser", None)
    simulation.set_parameters({"r": 0.7, "D": 0.3})
    assert take(simulation, 99).shape[1] == 6
    assert take(begin(with_parameters(scenario, {"L": 5})), 2).shape[1] == 2
    assert len(cache._loaded) == loaded


@pytest.mark.parametrize("changes", [{"r": 2.0}, {"g": 3.0}, {"L": 4.0, "r": 0.5}])
def test_a_change_gives_what_loading_gives(changes):
    changed, loaded = with_parameters(model("line"), changes), model("line", **changes)
    assert (changed.parameters, changed.domain, changed.to_toml()) == (
        loaded.parameters,
        loaded.domain,
        loaded.to_toml(),
    )
    assert with_parameters(changed, {"r": 7}).parameters["g"] == changes.get("g", 7)


@pytest.mark.parametrize(
    ("changes", "message"), [({"L": 4}, "domain"), ({"D": -1}, "diffusion"), ({"q": 1}, "no such")]
)
def test_a_refused_change_leaves_the_run_as_it_was(changes, message):
    simulation = begin(model("line"))
    take(simulation, 3)
    with pytest.raises(rdchain.InputError, match=message):
        simulation.set_parameters(changes)
    np.testing.assert_array_equal(take(simulation, 99), densities(rdchain.simulate(model("line")))[:, 3:])


def test_a_change_before_the_first_frame_keeps_it():
    simulation = begin(model("line"))
    simulation.set_parameters({"r": 0.6})
    np.testing.assert_array_equal(take(simulation, 99), densities(rdchain.simulate(model("line", r=0.6))))


def test_a_pulse_after_the_scenarios_end_is_seen():
    problem = Problem(rdchain.load(tables({"u": ("where(7 < t < 7.001, 1000, 0)", 1)}, end=5)))
    simulation = Simulation(problem, Checkpoint(0.0, np.ones((1, 1))), np.array([5.0, 10.0]))
    assert take(simulation, 2).ravel() == pytest.approx([1, 2])


def test_arrays_of_another_layout_are_refused():
    simulation = begin(model("line"))
    for frames in np.empty((2, 3, 8)), np.empty((2, 3, 9), "f4"), np.empty((2, 3, 18))[..., ::2]:
        with pytest.raises(ValueError, match="9 cells"):
            simulation.fill(frames)
    for state in np.ones(18), np.ones((9, 2)):
        with pytest.raises(ValueError, match="species, cell"):
            simulation.set_state(state)
