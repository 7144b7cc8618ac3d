import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import case, laplacian, lorenz, tables

import rdchain


def wake(end, size=300, cells=450):
    species = {
        "u": ("u*(1 - u) - u*v/(u + 0.3)", 1, 1),
        "v": ("2*u*v/(u + 0.3) - 0.8*v", "0.5*exp(-x^2/25)", 1),
    }
    return tables(species, cells=cells, size=size, end=end, frames=101)


@pytest.mark.slow
def test_at_rest_they_are_the_eigenvalues():
    scenario = rdchain.load(case("schnakenberg-branches"), {"domain.cells": 40, "time.end": 150})
    result = rdchain.exponents(scenario, spatial=True)
    assert result.verdict == "equilibrium" and result.to_dict()["spatial"]
    np.testing.assert_allclose(result.exponents, rdchain.steady(scenario).eigenvalues[:3].real, rtol=2e-3)


def test_an_unstable_state_that_symmetry_holds_is_not_chaos():
    scenario = rdchain.load(
        case("holling-tanner"), {"d": 20, "species.u.noise": 0, "domain.size": 8, "domain.cells": 20}
    )
    result = rdchain.exponents(scenario, spatial=True, count=1)
    assert result.verdict == "equilibrium" and result.exponents[0] > 0.05 and "symmetric" in result.reason


@pytest.mark.slow
@pytest.mark.parametrize("rate", [-0.02, 0.02])
def test_a_species_that_dies_out_or_keeps_growing(rate):
    species = {"n": ("n*(1 - n)", 0.8, 1), "p": (f"p*(n - 1 + {rate})", "1 + 0.5*cos(x)", 1)}
    result = rdchain.exponents(tables(species, cells=30, size=10, end=1000), spatial=True, count=2)
    assert result.exponents == pytest.approx([rate, rate - np.pi**2 / 100], abs=5e-4)


@pytest.mark.slow
def test_a_cycle():
    scenario = rdchain.load(
        case("holling-tanner"),
        {"s": 0.25, "species.u.initial": 0.25, "domain.size": 5, "domain.cells": 10, "time.end": 800},
    )
    result, mixed = rdchain.exponents(scenario, spatial=True, count=2), rdchain.exponents(scenario)
    assert result.verdict == "cycle"
    assert (np.abs(np.subtract(result.exponents, mixed.exponents)) <= 3 * np.array(result.errors)).all()


@pytest.mark.slow
def test_strong_diffusion_leaves_the_lorenz_attractor():
    scenario = lorenz(cells=4, end=150)
    for table in scenario["species"].values():
        table["diffusion"] = 10
    scenario["domain"]["axes"] = ["s"]
    result = rdchain.exponents(scenario, spatial=True)
    assert result.verdict == "chaos" and result.exponents == pytest.approx([0.906, 0, -14.572], abs=0.1)
    assert result.kaplan_yorke == pytest.approx(2.06, abs=0.02)


@pytest.mark.slow
def test_the_wake_of_an_invasion_against_a_tangent_run():
    result = rdchain.exponents(wake(700, 150, 150), spatial=True, count=1, after=100)
    spread, x = laplacian(150, 150), np.arange(150) + 0.5

    def rates(_, y):
        u, v, p, q = y.reshape(4, -1)
        eaten, more = u * v / (u + 0.3), (0.3 * v * p / (u + 0.3) + u * q) / (u + 0.3)
        local = [u * (1 - u) - eaten, 2 * eaten - 0.8 * v, (1 - 2 * u) * p - more, 2 * more - 0.8 * q]
        return (local + y.reshape(4, -1) @ spread).ravel()

    start = np.array([np.ones(150), 0.5 * np.exp(-(x**2) / 25)])
    ends = solve_ivp(
        rates, (0, 700), np.append(start, start * np.cos(x / 7)), "DOP853", [100, 700], rtol=1e-8, atol=1e-30
    ).y
    exact = np.diff(np.log(np.linalg.norm(ends[300:], axis=0)))[0] / 600
    assert result.exponents[0] == pytest.approx(exact, abs=0.004) and exact > 0.008


@pytest.mark.slow
def test_verify_says_when_the_grids_differ_long_before_chaos():
    species = {
        "u": ("u*(1 - u) - 0.9*v*(1 - exp(-5*u))", 1, 1),
        "v": ("v*(1.5*(1 - exp(-5*u)) - 0.7)", "0.3*(x < 10)", 0.6),
    }
    result = rdchain.verify(tables(species, cells=150, size=100, end=600), time_limit=0)
    assert result.chaotic and any("too soon to be the work of chaos" in note for note in result.notes)


@pytest.mark.slow
def test_verify_blames_chaos_and_not_the_grid():
    result = rdchain.verify(wake(300), time_limit=0)
    assert (
        result.chaotic
        and result.exponent > 0.01
        and result.needs is None
        and "turns chaotic" in result.findings[0]
    )
