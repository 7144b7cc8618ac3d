"""The compiled line against the sparse matrices of `discretize`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import tables

import rdchain
from rdchain.analysis.equilibria.initial_state import start_and_rest
from rdchain.codegen.layout import address_of
from rdchain.problem.integration import set_up


@pytest.mark.parametrize("mobile", ["", "b", "ac", "abc"])
@given(cells=st.integers(1, 70), shift=st.floats(6, 1e4), seed=st.integers(0, 1000))
def test_rate_and_solve(mobile, cells, shift, seed):
    random = np.random.default_rng(seed)
    rates = {"a": "a*(1 - b) + c/(1 + x)", "b": "a*b - b*c + 1", "c": "c*(b - a) - 1/(1 + b)"}
    species = {
        name: (
            rate,
            random.uniform(0.1, 1, cells),
            f"where(x < 0.3, {index}, 2 + x)" if name in mobile else 0,
        )
        for index, (name, rate) in enumerate(rates.items())
    }
    scenario = rdchain.load(tables(species, cells=cells))
    plain, setup = rdchain.discretize(scenario), set_up(scenario, start_and_rest(scenario)[0])
    system = setup.integrator.system

    def flat(state):
        return system.by_cell(state)[np.argsort(setup.order)].T.ravel()

    rate, expected = system.rate(0.0, system.start), plain.rate(0, plain.initial)
    np.testing.assert_allclose(flat(rate), expected, rtol=1e-12, atol=1e-10)
    system.code.function("factor", "pdpd")(system.record.address, 0.0, address_of(system.start), shift)
    system.code.function("solve", "pp")(system.record.address, address_of(rate))
    matrix = shift * np.eye(3 * cells) - plain.jacobian(0, plain.initial).toarray()
    np.testing.assert_allclose(flat(rate), np.linalg.solve(matrix, expected), rtol=1e-8, atol=1e-11)
