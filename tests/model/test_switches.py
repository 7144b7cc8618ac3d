import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import tables

import rdchain
from rdchain.expressions.parser import parse
from rdchain.expressions.tree import enclose, evaluate
from rdchain.model.breakpoints import switch_times


@pytest.mark.parametrize(
    ("rate", "times"),
    [
        ("where(1 < t < 1.0000001, 1, 0)", [1, 1.0000001]),
        ("where(mod(t, 1.5) < 0.01, 1, 0)", [0.01, 1.5, 1.51, 3, 3.01]),
        ("abs(t - 2) + max(t, 3) + where(u > 2, t, 0)", [2, 3]),
        ("exp(-(t - 2.5)^2/1e-6)", [2.499, 2.5, 2.501]),
        ("where(sin(t) > 0.999999, 1, 0)", [np.arcsin(0.999999), np.pi / 2, np.pi - np.arcsin(0.999999)]),
        ("where(t - t > 0, 1, 0)", []),
        ("t*u", []),
    ],
)
def test_switch_times(rate, times):
    stops = switch_times(rdchain.load(tables({"u": (rate, 1)})).equations, {}, {}, 4.0)
    np.testing.assert_allclose(stops, np.column_stack([times, times]), rtol=1e-12)


FORMULAS = st.recursive(
    st.sampled_from(["t", "0.7", "(t - 1)"]),
    lambda part: st.one_of(
        st.tuples(st.sampled_from(["({}+{})", "({}-{})", "({}*{})", "({}/{})", "({}<{})"]), part, part),
        st.tuples(
            st.sampled_from(["min({},{})", "max({},{})", "mod({},{})", "where({}<1,{},t)"]), part, part
        ),
        st.tuples(st.sampled_from(["sin({})", "cos(3*{})", "tan({})", "abs({})", "{}^2", "(-{})^3"]), part),
    ).map(lambda pieces: "(" + pieces[0].format(*pieces[1:]) + ")"),
    max_leaves=6,
)


@given(FORMULAS, st.floats(-3, 3), st.floats(0, 3))
def test_bounds_hold_every_value(text, start, width):
    formula = parse(text)
    low, high = enclose(formula, {"t": (start, start + width)})
    values = np.broadcast_to(evaluate(formula, {"t": np.linspace(start, start + width, 200)}), 200)
    assert not np.any((values < low - 1e-9) | (values > high + 1e-9))
