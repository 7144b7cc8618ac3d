"""The functions on lanes, against mpmath over the whole range of floats and against NumPy at its edges."""

import mpmath
import numpy as np
import pytest
from support import signed, tables

import rdchain
from rdchain.codegen import elementary
from rdchain.codegen.assignments import VOCABULARY
from rdchain.codegen.cache import MachineCode
from rdchain.codegen.compiler import compile_source
from rdchain.codegen.ir import FLOAT, INT, pointer
from rdchain.codegen.layout import LANES, address_of
from rdchain.codegen.target import object_file

RANDOM = np.random.default_rng(0)
ANY_SIZE = np.concatenate([10 ** RANDOM.uniform(-323, 308, 800), 10 ** RANDOM.uniform(-18, 3, 1600)])
NEAR_ONE = 1 + RANDOM.choice([-0.5, 1], 800) * 10 ** RANDOM.uniform(-16, 0, 800)
ARGUMENTS = np.concatenate([ANY_SIZE, -ANY_SIZE, NEAR_ONE, -NEAR_ONE, RANDOM.uniform(-750, 712, 800)])
EDGES = [0, 1, 2, 0.5, 3, 5e-324, 2.3e-308, 1.7e308, 700, 709.7, 709.8, 745.1, 745.2, np.inf, np.nan, 1e-17]
EDGES = np.array([*EDGES, *np.negative(EDGES)])


def compiled(formula):
    source = f"""
def apply(x, y, out, count):
    for i in range(0, count, {LANES}):
        a, b = load(x, i), load(y, i)
        store(out, i, {formula})
"""
    program = compile_source(source, VOCABULARY, {"apply": [pointer(FLOAT)] * 3 + [INT]})
    code = MachineCode(object_file(program), {})

    def apply(x, y=0.0):
        arrays = x.copy(), np.full(len(x), y), np.empty(len(x))
        code.function("apply", "pppi")(*map(address_of, arrays), len(x))
        return arrays[2]

    return apply


def assert_within(units, found, arguments, exact, numpy_function):
    with np.errstate(all="ignore"):
        rough = numpy_function(arguments)
    usual = np.isfinite(rough) & (rough != 0) & np.isfinite(arguments)
    np.testing.assert_array_equal(found[~usual], rough[~usual])
    with mpmath.workprec(100):
        errors = [abs(exact(mpmath.mpf(x)) - y) for x, y in zip(arguments[usual], found[usual], strict=True)]
    assert max(np.divide(errors, np.spacing(np.abs(rough[usual])))) <= units


@pytest.mark.parametrize(("name", "units"), {"exp": 1, "expm1": 2, "log": 1.5, "log1p": 2, "tanh": 3}.items())
def test_a_function_has_all_but_its_last_digit(name, units):
    arguments = np.concatenate([ARGUMENTS, EDGES])
    found = compiled(f"{name}(a)")(arguments)
    assert_within(units, found, arguments, getattr(mpmath, name), getattr(np, name))


@pytest.mark.parametrize("exponent", ["y[0]", "b"])
def test_powers(exponent):
    power, arguments = compiled(f"power(a, {exponent})"), np.concatenate([ARGUMENTS[::4], EDGES])
    for y in 1.2, -0.3, 1e-9, 2.0, -1.99, 3.0, 10.5, -47.3, 127.0, 5000.5, 0.0, np.inf, np.nan:
        found = power(arguments, y)
        if np.isfinite(y):
            assert_within(3, found, arguments, lambda x, y=y: x**y, lambda x, y=y: x**y)
        else:
            np.testing.assert_array_equal(found, arguments**y)


def test_a_lane_does_not_depend_on_its_neighbours():
    """Or a uniform field would gain ripples where a vector holds an empty cell."""
    apply, values = compiled("power(a, 1.2) + log(a) + expm1(a)"), RANDOM.uniform(0, 3, 800)
    mixed = np.where(np.arange(800) % LANES, values, np.resize([0, -1, 1e-320, 800, 0], 800))
    np.testing.assert_array_equal(apply(mixed)[mixed == values], apply(values)[mixed == values])


def test_without_a_fused_multiply_add_the_library_is_used(monkeypatch):
    monkeypatch.setattr(elementary, "has_fused_multiply_add", lambda: False)
    np.testing.assert_allclose(compiled("exp(a)")(NEAR_ONE), np.exp(NEAR_ONE), rtol=3e-16)


def test_a_signed_variable_to_a_whole_power():
    species = {"u": signed("0", "x - 3"), "v": signed("u^n", 0)}
    result = rdchain.simulate(tables(species, cells=[9, 2], size=[6, 1], n=3))
    np.testing.assert_allclose(result["v"][-1], result["u"][-1] ** 3, rtol=1e-12)
