"""The steppers alone, at fixed step sizes."""

import numpy as np
import pytest
from support import tables

import rdchain
from rdchain.analysis.equilibria.initial_state import start_and_rest
from rdchain.codegen.layout import address_of, aligned_zeros
from rdchain.problem.integration import set_up
from rdchain.solvers import rodas5p
from rdchain.solvers.code import solver_code

# Nonlinear, coupled and forced, with the solution u = 2 + sin t, v = exp(-t/4).
FORCED = {
    "u": {"rate": "cos(t) + (2 + sin(t))*exp(-t/4) - u*v", "initial": 2, "signed": True},
    "v": {"rate": "-v/4 + 0.1*(u^2 - (2 + sin(t))^2)", "initial": 1, "signed": True},
}
MODULES = {"rodas5p": "rosenbrock", "dop853": "explicit"}


def errors(method, cells, h, steps, theta):
    """At the end of the steps, and at the fraction theta of the last."""
    scenario = rdchain.load(tables(FORCED, cells=cells, solver={"method": method}))
    integrator = set_up(scenario, start_and_rest(scenario)[0]).integrator
    run, system = integrator._run, integrator.system
    code = solver_code(MODULES[method], "", system.width)
    for step in range(steps):
        run["y"][:], run["t"], run["t_next"] = run["trial"], step * h, (step + 1) * h
        code.function("attempt", "p")(run.address)
    inside = aligned_zeros(*system.start.shape)
    code.function("interpolate", "pdp")(run.address, theta, address_of(inside))
    return [
        np.abs(system.by_cell(state)[:, 0] - [2 + np.sin(t), np.exp(-t / 4)]).max()
        for state, t in ((run["trial"], steps * h), (inside, (steps - 1 + theta) * h))
    ]


@pytest.mark.parametrize("cells", [None, 3])
@pytest.mark.parametrize(
    ("method", "order", "steps"), [("rodas5p", 5, [128, 256, 512]), ("dop853", 8, [16, 24, 32, 48])]
)
def test_order_in_time(method, order, steps, cells):
    found = np.array([errors(method, cells, 8 / count, count, 0.5)[0] for count in steps])
    np.testing.assert_allclose(-np.diff(np.log(found)) / np.diff(np.log(steps)), order, atol=0.25)


@pytest.mark.parametrize(("method", "order", "h"), [("rodas5p", 4, 0.02), ("dop853", 7, 0.32)])
def test_order_of_dense_output(method, order, h):
    coarse, fine = (errors(method, None, size, 1, 0.3)[1] for size in (h, h / 2))
    assert np.log2(coarse / fine) - 1 == pytest.approx(order, abs=0.25)


def test_rodas5p_meets_the_conditions_of_order_five():
    """Those of a Rosenbrock method, one for each rooted tree, in the form with α and β = α + Γ."""
    gamma = np.linalg.inv(np.eye(8) / rodas5p.GAMMA - rodas5p.C)
    alpha, weights = rodas5p.A @ gamma, rodas5p.WEIGHTS @ gamma
    trees = {1: [()]}
    for size in range(2, 6):
        grown = [(*base, branch) for k in range(1, size) for base in trees[k] for branch in trees[size - k]]
        trees[size] = sorted({tuple(sorted(tree)) for tree in grown})

    def size_of(tree):
        return 1 + sum(map(size_of, tree))

    def density(tree):
        return size_of(tree) * np.prod([density(branch) for branch in tree])

    def stage_values(tree):
        matrix = alpha + gamma if len(tree) == 1 else alpha
        return np.prod([np.ones(8), *(matrix @ stage_values(branch) for branch in tree)], axis=0)

    every = [tree for group in trees.values() for tree in group]
    assert len(every) == 17
    np.testing.assert_allclose(
        [weights @ stage_values(tree) * density(tree) for tree in every], 1, rtol=1e-12
    )
    np.testing.assert_allclose(alpha.sum(axis=1), rodas5p.NODES, atol=1e-13)
    np.testing.assert_allclose(gamma.sum(axis=1), rodas5p.DRIFT, atol=1e-13)
