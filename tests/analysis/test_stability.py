import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import signed, tables

import rdchain
from rdchain.model.scenario import Domain
from rdchain.space.modes import BoxModes


def chain(**overrides):
    return rdchain.load("diffusive-chain", {"L": "pi", **overrides})


def schnakenberg(d, length=50):
    species = {"u": ("0.1 - u + u^2*v", 1, "Du"), "v": ("0.9 - u^2*v", 0.9, "d")}
    return rdchain.load(tables(species, cells=200, size=length, d=d, Du=1))


def linear(matrix, diffusion, length=30):
    rates = [" + ".join(f"{a}*u{j}" for j, a in enumerate(row)) for row in matrix]
    species = {f"u{i}": signed(rate) | {"diffusion": diffusion[i]} for i, rate in enumerate(rates)}
    return tables(species, cells=8, size=length)


@pytest.mark.parametrize(
    ("d1", "d2", "classical", "margin", "first"),
    [
        (3, 0.02, True, 0.011834455, -0.02),
        (1, 0.5, False, 0.005224172, -0.038321123),
        (0.5, 0.5, False, -0.009401518, -0.058887319),
        (100, 0.001, True, 0.000899239, -0.001095096),
    ],
)
def test_the_poincare_table(d1, d2, classical, margin, first):
    result = rdchain.stability(chain(D1=d1, D2=d2))
    assert (result.verdict, result.poincare.classical.holds, result.poincare.sharp.holds) == (
        "stable",
        classical,
        margin > 0,
    )
    assert result.poincare.sharp.margin == pytest.approx(margin, abs=1e-9)
    assert [mode.growth_rate for mode in result.modes[:2]] == pytest.approx([-0.006510249, first], abs=1e-9)
    assert [mode.wavenumber_squared for mode in result.modes[:4]] == pytest.approx([0, 1, 4, 9])
    assert result.short_wave_limit == pytest.approx(-0.02)


@pytest.mark.parametrize(
    ("beta2", "least", "weights"),
    [(0.1, (2.88, 0.04), (1, 3, 6)), (0.8, (39.7128169, 11.8336), (1, 3, 0.75))],
)
def test_the_least_coefficients_and_the_weights(beta2, least, weights):
    result = rdchain.stability(chain(beta2=beta2, L="2*pi"))
    classical = result.poincare.classical
    assert result.poincare.constant == pytest.approx(0.25)
    assert (classical.min_D1 / 4, classical.min_D1_D2 / 16) == pytest.approx(least, rel=1e-8)
    assert tuple(result.weights.values()) == pytest.approx(weights)
    assert result.weights_prove == "convergence"


def test_without_the_top_predator():
    result = rdchain.stability(chain(beta2=0.08))
    assert result.equilibrium.state["N2"] == 0 and result.poincare.classical is None
    assert tuple(result.weights.values()) == pytest.approx((1, 3, 7.5))


def test_the_classical_conditions_ignore_names_and_order():
    species = {
        "hawk": ("hawk*(0.1*vole - 0.12)", 1, 0.02),
        "grass": ("grass*(0.2 - 0.01*grass - 0.15*vole)", 1),
        "vole": ("vole*(0.05*grass - 0.02 - 0.2*hawk)", 1, 3),
    }
    classical = rdchain.stability(tables(species, cells=8, size="pi")).poincare.classical
    assert classical.holds and classical.species == ("grass", "vole", "hawk")
    assert (classical.min_D1, classical.min_D1_D2) == pytest.approx((2.88, 0.04))


@pytest.mark.slow
def test_schnakenberg():
    result = rdchain.stability(schnakenberg(10))
    assert result.verdict == "turing" and result.poincare.classical is None and result.weights is None
    assert result.turing.bands == [pytest.approx((0.2, 0.5), rel=1e-10)]
    assert (result.turing.peak.wavenumber_squared, result.turing.peak.growth_rate) == pytest.approx(
        (0.318545, 0.057191), abs=1e-6
    )
    assert result.turing.critical_diffusion["v"] == pytest.approx(8.567627, abs=1e-6)
    assert result.leading_mode.wavenumber_squared == pytest.approx((9 * math.pi / 50) ** 2)
    critical = result.turing.critical_diffusion_in_domain["v"]
    assert [rdchain.stability(schnakenberg(critical * f)).verdict for f in (0.99999, 1.00001)] == [
        "stable",
        "turing",
    ]


@pytest.mark.slow
def test_a_narrow_peak_beside_a_weakly_damped_uniform_mode():
    species = {"u": ("2 - (b + 1)*u + u^2*v", 1, 1), "v": ("b*u - u^2*v", 1, "D")}
    brusselator = tables(species, cells=8, size=100, b=4.99, D=2.63)
    result = rdchain.stability(brusselator)
    assert result.turing.critical_diffusion["v"] == pytest.approx((2 / (4.99**0.5 - 1)) ** 2, rel=1e-9)
    assert result.turing.peak.growth_rate == pytest.approx(
        result.growth_rate(np.linspace(1, 1.5, 5001)).max()
    )
    plane = rdchain.stability_map(brusselator, {"b": [4.99, 4.995], "D": [2.63, 2.64]})
    assert plane["decay_rate"][0, 0] == pytest.approx(-result.leading_mode.growth_rate)


@pytest.mark.parametrize("activation", ["u^2/(1 + u^2)", "tanh(u)^2"])
def test_a_conserved_total_is_that_of_the_start(activation):
    gain = f"v*(0.067 + {activation}) - u"
    result = rdchain.stability(
        tables({"u": (gain, 0.35, 0.1), "v": (f"-2*({gain})", 2, 10)}, cells=8, size=10)
    )
    u, v = result.equilibrium.state.values()
    assert 2 * u + v == pytest.approx(2.7) and result.modes[0].growth_rate == 0


def test_a_point_of_any_other_family_must_be_named():
    neutral = tables({"x": ("x*(1 - x - y)", 1), "y": ("2*y*(1 - x - y)", 1)})
    with pytest.raises(rdchain.InputError, match="form a continuous family"):
        rdchain.stability(neutral)
    assert rdchain.stability(neutral, at=[0.9, 0.1]).modes[0].growth_rate == 0


def test_a_domain_too_small_for_the_band():
    result = rdchain.stability(schnakenberg(10, length=2))
    assert result.verdict == "stable" and result.turing.bands
    assert "None of those patterns fits this domain" in repr(result)


@pytest.mark.slow
def test_a_narrow_band_far_beyond_the_grid_is_found():
    assert [rdchain.stability(schnakenberg(d, length=1e6)).verdict for d in (8.567626, 8.567628)] == [
        "stable",
        "turing",
    ]


def test_an_immobile_activator_makes_all_short_waves_grow():
    result = rdchain.stability(rdchain.load(schnakenberg(10), {"Du": 0}))
    assert result.verdict == "turing" and result.turing.bands[0][1] == math.inf
    assert (result.leading_mode.wavenumber_squared, result.leading_mode.growth_rate) == (
        math.inf,
        pytest.approx(0.8),
    )


def test_a_centre_is_neutral_and_a_focus_unstable():
    assert (
        rdchain.stability(tables({"x": ("x*(1 - y)", 1, 1), "y": ("y*(x - 1)", 1, 2)}, cells=8)).verdict
        == "neutral"
    )
    assert rdchain.stability("rosenzweig-macarthur").verdict == "unstable"


@pytest.mark.slow
@settings(max_examples=25)
@given(count=st.integers(2, 4), seed=st.integers(0, 10**6))
def test_bands_and_the_leading_mode_against_brute_force(count, seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(count, count))
    matrix -= (np.linalg.eigvals(matrix).real.max() + 0.02) * np.eye(count)
    diffusion = 10 ** random.uniform(-1.5, 1.5, count)
    result = rdchain.stability(linear(matrix, diffusion))
    squares = (np.arange(1, 3000) * np.pi / 30) ** 2
    growth = np.linalg.eigvals(matrix - squares[:, None, None] * np.diag(diffusion)).real.max(axis=1)
    assert result.leading_mode.growth_rate == pytest.approx(growth.max(), abs=1e-9)
    assert result.verdict == ("turing" if growth.max() > 0 else "stable")
    bands = result.turing.bands if result.turing else []
    np.testing.assert_array_equal(
        [any(low < square < high for low, high in bands) for square in squares], growth > 0
    )


@pytest.mark.parametrize(
    ("scenario", "number"), [(chain(D1=0.5, D2=0.5), 1), (chain(D1=1, D2=0.5), 3), (schnakenberg(10), 9)]
)
def test_a_single_mode_changes_at_the_predicted_rate(scenario, number):
    result = rdchain.stability(scenario)
    mode = result.modes[number]
    values, vectors = np.linalg.eig(
        result.equilibrium.jacobian - mode.wavenumber_squared * np.diag(list(result.diffusion.values()))
    )
    shape = vectors[:, np.argmax(values.real)].real
    start = {
        f"species.{name}.initial": f"{rest} + {1e-6 * part}*cos({mode.wavenumber_squared**0.5}*x)"
        for (name, rest), part in zip(result.equilibrium.state.items(), shape, strict=True)
    }
    energy = rdchain.simulate(rdchain.load(scenario, start | {"time.end": 50}))["energy_spatial"]
    assert np.polyfit(energy["time"], np.log(energy), 1)[0] / 2 == pytest.approx(mode.growth_rate, rel=0.01)


def random_chain(seed):
    random = np.random.default_rng(seed)
    values = {name: value * 10 ** random.uniform(-0.4, 0.4) for name, value in chain().parameters.items()}
    return chain(**values | {"D1": 10 ** random.uniform(-1, 3), "D2": 10 ** random.uniform(-3, 1)})


@pytest.mark.slow
@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_classical_implies_sharp_implies_decay(seed):
    result = rdchain.stability(random_chain(seed))
    classical, sharp = result.poincare.classical, result.poincare.sharp
    assume(classical is not None)
    assert sharp.holds or not classical.holds
    assert result.leading_mode.growth_rate <= -sharp.margin + 1e-12
    assert max(mode.growth_rate for mode in result.modes[1:]) <= result.leading_mode.growth_rate < 0


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_volterra_functional_never_rises(seed):
    scenario = rdchain.load(random_chain(seed), {"domain.cells": 32, "time.end": 100})
    result, run = rdchain.stability(scenario), rdchain.simulate(scenario)
    assert {name: run[name].attrs["volterra_weight"] for name in result.weights} == pytest.approx(
        result.weights
    )
    assert {name: run[name].attrs["reference"] for name in result.weights} == pytest.approx(
        result.equilibrium.state
    )
    assert np.diff(run["energy_volterra"]).max() <= 1e-12 * run["energy_volterra"][0]


def test_another_equilibrium_can_be_chosen():
    result = rdchain.stability(chain(), at="20,0,0")
    assert (result.verdict, result.weights_prove) == ("unstable", "nothing")
    with pytest.raises(rdchain.InputError, match="not a feasible equilibrium"):
        rdchain.stability(chain(), at="19,0,0")


@pytest.mark.parametrize(
    ("species", "message"),
    [
        (("u*(1 - u)", 1, "1 + x"), "diffusion: it varies in space"),
        (("u*(1 - u) - 1", 1, 1), "no feasible equilibrium"),
        (("-sqrt(u)", 1, 1), "no derivative"),
    ],
)
def test_where_it_does_not_apply(species, message):
    with pytest.raises(rdchain.InputError, match=message):
        rdchain.stability(tables({"u": species}, cells=8))


@pytest.mark.slow
@pytest.mark.parametrize(
    "vary", [{"D1": [0, 0.5, 100], "D2": [0.001, 0.5]}, {"beta2": [0.08, 0.1], "L": [1, 20]}]
)
def test_the_map_agrees_with_single_analyses(vary):
    plane = rdchain.stability_map(chain(), vary)
    for _, point in plane.stack(point=list(vary)).groupby("point"):
        result = rdchain.stability(chain(**{name: point[name].item() for name in vary}))
        assert point["decay_rate"].item() == pytest.approx(-result.leading_mode.growth_rate, abs=1e-12)
        assert point["sharp_margin"].item() == pytest.approx(result.poincare.sharp.margin)
        assert (point["classical_ratio"].item() > 1) == bool(
            result.poincare.classical and result.poincare.classical.holds
        )


def test_the_modes_of_a_box():
    modes = BoxModes(Domain(("x", "y"), (2.0, 3.0), (4, 4), periodic=(False, False)))
    every = np.unique(np.round(np.add.outer(np.arange(40) ** 2 / 4, np.arange(40) ** 2 / 9), 10)) * np.pi**2
    np.testing.assert_allclose(modes.lowest(50), every[:50], rtol=1e-9)
    np.testing.assert_allclose(
        modes.around((every[1:50] + every[2:51]) / 2), np.c_[every[1:50], every[2:51]], rtol=1e-9
    )
