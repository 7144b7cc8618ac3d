"""The steppers alone, at fixed step sizes."""

import numpy as np
import pytest
from support import tables

import rdchain
from rdchain.integrate.methods import rodas5p
from rdchain.integrate.methods.runge_kutta import pairs
from rdchain.integrate.outcomes import Checkpoint
from rdchain.integrate.simulation import Simulation
from rdchain.problem.problem import Problem

# Nonlinear, coupled and forced, with the solution u = 2 + sin t, v = exp(-t/4).
FORCED = {
    "u": {"rate": "cos(t) + (2 + sin(t))*exp(-t/4) - u*v", "initial": 2, "signed": True},
    "v": {"rate": "-v/4 + 0.1*(u^2 - (2 + sin(t))^2)", "initial": 1, "signed": True},
}
SPACES = {"cell": {}, "line": {"cells": 3}, "plane": {"cells": [2, 2], "size": [1, 1]}}


def exact(t):
    return np.array([2 + np.sin(t), np.exp(-t / 4)])


def error(method, space, h, end, begin=0.0):
    """Levels that are closer than the tolerance needs fix the steps."""
    solver = {"method": method, "rtol": 0.1}
    problem = Problem(rdchain.load(tables(FORCED, **SPACES[space], solver=solver, end=begin + end + 2 * h)))
    problem.breakpoints = np.repeat(begin + h * np.arange(1, 1.01 + end / h)[:, None], 2, axis=1)
    start = Checkpoint(begin, np.tile(exact(begin)[:, None], problem.shape[0]))
    simulation = Simulation(problem, start, begin + np.array([end, end + 2 * h]))
    simulation.integrator._run["h"] = 3.1 * h
    found = simulation.fill(np.empty((2, 1, problem.shape[0])))[:, 0, 0]
    assert simulation.integrator._run["attempts"] == np.ceil(end / h - 1e-9)
    return np.abs(found - exact(begin + end)).max()


@pytest.mark.parametrize(
    ("method", "space", "order", "steps"),
    [("rodas5p", space, 5, [128, 256, 512]) for space in SPACES]
    + [("dop853", space, 8, [16, 24, 32, 48]) for space in SPACES]
    + [
        ("dopri5", "plane", 5, [256, 512]),
        ("rock4", "plane", 4, [256, 512]),
    ],
)
def test_order_in_time(method, space, order, steps):
    found = np.array([error(method, space, 8 / count, 8) for count in steps])
    np.testing.assert_allclose(-np.diff(np.log(found)) / np.diff(np.log(steps)), order, atol=0.25)


@pytest.mark.parametrize(
    ("method", "space", "order", "h"),
    [
        ("rodas5p", "cell", 4, 0.02),
        ("dop853", "cell", 7, 0.32),
        ("dopri5", "plane", 4, 0.02),
        ("rk5", "plane", 4, 0.02),
        ("rock4", "plane", 3, 0.01),
    ],
)
def test_order_of_dense_output(method, space, order, h):
    coarse, fine = (
        error(method, space, size, 0.3 * size, 1.5 if method == "rock4" else 0.0) for size in (h, h / 2)
    )
    assert np.log2(coarse / fine) - 1 == pytest.approx(order, abs=0.25)


def test_rk5_has_at_least_order_five_and_far_smaller_errors_than_dopri5():
    coarse, fine = (error("rk5", "plane", 8 / count, 8) for count in (64, 128))
    assert coarse > 2**4.75 * fine and error("dopri5", "plane", 8 / 128, 8) > 5 * fine


def rooted_trees(most):
    trees = {1: [()]}
    for size in range(2, most + 1):
        grown = [(*base, branch) for k in range(1, size) for base in trees[k] for branch in trees[size - k]]
        trees[size] = sorted({tuple(sorted(tree)) for tree in grown})
    return [tree for group in trees.values() for tree in group]


def size_of(tree):
    return 1 + sum(map(size_of, tree))


def density(tree):
    return size_of(tree) * np.prod([density(branch) for branch in tree])


def stage_values(tree, alpha, gamma=0):
    matrix = alpha + gamma if len(tree) == 1 else alpha
    return np.prod([np.ones(len(alpha)), *(matrix @ stage_values(one, alpha, gamma) for one in tree)], axis=0)


def test_rodas5p_meets_the_conditions_of_order_five():
    """Those of a Rosenbrock method, one for each rooted tree, in the form with α and β = α + Γ."""
    gamma = np.linalg.inv(np.eye(8) / rodas5p.GAMMA - rodas5p.C)
    alpha, weights, trees = rodas5p.A @ gamma, rodas5p.WEIGHTS @ gamma, rooted_trees(5)
    assert len(trees) == 17
    found = [weights @ stage_values(tree, alpha, gamma) * density(tree) for tree in trees]
    np.testing.assert_allclose(found, 1, rtol=1e-12)
    np.testing.assert_allclose(alpha.sum(axis=1), rodas5p.NODES, atol=1e-13)
    np.testing.assert_allclose(gamma.sum(axis=1), rodas5p.GAMMA_SUMS, atol=1e-13)


@pytest.mark.parametrize("pair", pairs(), ids=lambda pair: pair.name)
def test_a_pair_meets_its_conditions_and_is_stable_within_its_reach(pair):
    a, ends = np.pad(pair.matrix, [(1, 0), (0, 1)]), np.eye(len(pair.a) + 1)[[0, -1]]
    middle = a[-1] / 2 + (ends[0] - ends[1]) / 8 + np.array(pair.quartic) / 16
    for tree in rooted_trees(pair.error_order):
        values = stage_values(tree, a) * density(tree)
        assert a[-1] @ values == pytest.approx(1, abs=1e-13)
        if size_of(tree) < pair.error_order:
            assert [pair.error @ values, middle @ values] == pytest.approx(
                [0, 0.5 ** size_of(tree)], abs=1e-13
            )
    z = -np.linspace(0.5, pair.reach, 2000)
    growth = 1 + sum(z**k * np.linalg.matrix_power(a, k)[-1].sum() for k in range(1, len(a)))
    assert np.abs(growth).max() < 0.95
