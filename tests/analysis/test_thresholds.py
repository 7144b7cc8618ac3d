import json
import tomllib

import numpy as np
import pytest
import xarray
from scipy.optimize import brentq, minimize_scalar
from support import case, signed, tables

import rdchain

SLOPE = 9 * ((7 / 15) ** 0.5 + 0.8**0.5) ** 2


def tanner(**changes):
    document = tomllib.loads(case("holling-tanner").read_text(encoding="utf-8"))
    document["parameters"]["q"] = 0
    return rdchain.load(document, changes)


def stream(q=2.0, **changes):
    return tanner(**{"q": q, "species.v.velocity": ["q"], "domain.periodic": True} | changes)


def thresholds(scenario, name, *ends, **options):
    return rdchain.stability(scenario, vary={name: ends}, **options).thresholds


@pytest.mark.slow
def test_turing_and_hopf_thresholds():
    (turing,) = thresholds(tanner(), "d", 1, 30)
    assert (turing.kind, turing.below, turing.above, turing.frequency) == ("turing", "stable", "turing", 0)
    assert (turing.value, turing.wavenumber) == pytest.approx((SLOPE / 2, 0.37992555), rel=2e-7)
    hopf, turing = thresholds(tanner(d=10), "s", 0.1, 1)
    assert (hopf.kind, hopf.below, hopf.wavenumber) == ("hopf", "turing-hopf", 0)
    assert (hopf.value, hopf.frequency, turing.value) == pytest.approx(
        (1 / 3, 0.39440532, 10 / SLOPE), rel=2e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        ((1, 2.25), {"turing": 2.25, "hopf": 2}),
        ((2, 2.25), {"turing": 2.25, "hopf": 2}),
        ((1, 2), {"hopf": 2}),
        ((2.25, 3), {"turing": 2.25}),
        ((1, 1.999999), {}),
    ],
)
def test_a_threshold_at_the_end_of_the_range(ends, expected):
    species = {"u": ("1 - (b + 1)*u + u^2*v", 1, 1), "v": ("b*u - u^2*v", 1, 4)}
    found = thresholds(rdchain.load(tables(species, cells=16, size=20, b=1)), "b", *ends)
    assert {one.kind: one.value for one in found} == pytest.approx(expected, rel=1e-10)


def test_a_range_may_end_where_the_parameter_must():
    (turing,) = thresholds(tanner(), "d", 0, 30)
    assert turing.value == pytest.approx(SLOPE / 2, rel=2e-7)


@pytest.mark.slow
@pytest.mark.parametrize("spaced", [np.linspace, np.geomspace])
def test_the_plane(spaced, tmp_path):
    result = rdchain.stability(tanner(), vary={"s": spaced(0.1, 1, 9), "d": spaced(1, 30, 11)})
    turing, hopf = result.curves
    np.testing.assert_allclose(turing["values"]["d"], SLOPE * np.array(turing["values"]["s"]), rtol=1e-8)
    np.testing.assert_allclose(turing["wavenumber"], 0.37992555, rtol=1e-6)
    np.testing.assert_allclose(hopf["values"]["s"], 1 / 3, rtol=1e-9)
    (point,) = result.points
    assert point["kind"] == "turing-hopf" and point["values"] == pytest.approx({"s": 1 / 3, "d": 7.46606056})
    assert point["frequency"] == pytest.approx(0.39440532)
    names = np.array(result.map["region"].attrs["flag_meanings"].split())[
        result.map["region"].values.astype(int)
    ]
    assert names[[0, 0, -1, -1], [0, -1, 0, -1]].tolist() == ["hopf", "turing-hopf", "stable", "turing"]
    (axes,) = rdchain.plot(result).axes
    assert {text.get_text() for text in axes.texts} >= {"stable", "Turing", "Turing-Hopf"}
    assert axes.get_xscale() == ("linear" if spaced is np.linspace else "log")
    result.map.to_netcdf(tmp_path / "map.nc")
    assert json.loads(xarray.load_dataset(tmp_path / "map.nc").attrs["points"]) == result.points


def test_a_window_between_two_of_the_values():
    narrow = tanner(**{"species.v.diffusion": f"{SLOPE / 2} + 1e-4 - (q - 0.513)^2"})
    assert [one.value for one in thresholds(narrow, "q", -1, 2)] == pytest.approx([0.503, 0.523], abs=1e-7)


@pytest.mark.slow
def test_equivalent_species_cross_together():
    pairs = [
        {u: (f"1 - (b + 1)*{u} + {u}^2*{v}", 1, 1), v: (f"b*{u} - {u}^2*{v}", 1, 9)} for u, v in ("uv", "pq")
    ]
    turing, hopf = thresholds(tables(pairs[0] | pairs[1], cells=8, b=1), "b", 1, 3)
    assert (turing.value, hopf.value, hopf.below, hopf.above) == (
        pytest.approx(16 / 9),
        pytest.approx(2),
        "turing",
        "turing-hopf",
    )


def test_a_map_says_where_its_equilibrium_changes():
    result = rdchain.stability("diffusive-chain", vary={"beta2": [0.05, 0.1, 0.2], "D2": [0.1, 1]})
    assert result.map["community"].attrs["flag_meanings"] == "P+N1 P+N1+N2" and "changes" in result.notes[-1]
    assert "an equilibrium of P, N1 only" in [
        one.get_text() for one in rdchain.plot(result).legends[0].get_texts()
    ]


@pytest.mark.slow
def test_a_named_equilibrium_is_followed():
    allee = tables({"u": ("u*(1 - u)*(u - 0.1) - u*v", 0.1, 1), "v": ("v*(u - m)", 0.1, 1)}, cells=8, m=0.7)
    (hopf,) = thresholds(allee, "m", 0.3, 0.9, at=[0.7, 0.18])
    assert hopf.value == pytest.approx(0.55) and not thresholds(allee, "m", 0.3, 0.9, at=[0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_instability_by_flow(sign):
    (flow,) = thresholds(stream(), "q", 0, 3 * sign)
    assert flow.kind == "flow" and flow.value == pytest.approx(sign * 1.48626908, abs=1e-8)
    assert (flow.wavenumber, flow.frequency) == pytest.approx((0.241812, 0.348307), abs=1e-6)
    results = [rdchain.stability(stream(sign * q, d=d)) for q, d in ((1.4, 1), (1.6, 1), (0.1, 20))]
    assert [(one.verdict, one.instability) for one in results] == [
        ("stable", None),
        ("turing", "flow"),
        ("turing", "turing"),
    ]


def test_a_mode_in_a_stream_grows_and_turns_as_in_a_run():
    mode = rdchain.stability(stream()).leading_mode
    start = {"species.u.initial": f"0.2 + 1e-7*cos({mode.wavenumber_squared**0.5}*x)", "species.u.noise": 0}
    run = rdchain.simulate(stream(**start, **{"time.end": 120, "solver.rtol": 1e-10}))
    waves = (run["u"].values[50:] - 0.2) @ np.exp(-1j * mode.wavenumber_squared**0.5 * run["x"].values)
    assert np.log(waves[-1] / waves[-2]) / 1.2 == pytest.approx(
        mode.growth_rate + 1j * mode.frequency, abs=1e-3
    )


@pytest.mark.slow
def test_a_flow_at_an_angle_on_a_plane():
    plane = {"domain.size": [60, 45], "domain.cells": [8, 8], "species.v.velocity": ["0.6*q", "0.8*q"]}
    result = rdchain.stability(stream(**plane), vary={"q": (0, 3)})
    vectors = 2 * np.pi * np.mgrid[-12:13, -12:13].reshape(2, -1).T / [60, 45]
    growth = [
        np.linalg.eigvals(
            result.equilibrium.jacobian - k @ k * np.eye(2) - 1j * np.diag([0, k @ [1.2, 1.6]])
        ).real.max()
        for k in vectors
    ]
    assert result.leading_mode.growth_rate == pytest.approx(max(growth))
    assert result.thresholds[0].value == pytest.approx(1.48626908)


@pytest.mark.slow
def test_a_wave_instability():
    matrix = np.array([[0.5, -1, -0.6], [1.2, -0.4, 0], [3, 0, -2.5]])
    species = {
        f"u{i}": signed(" + ".join(f"{a}*u{j}" for j, a in enumerate(row))) for i, row in enumerate(matrix)
    }
    for table, diffusion in zip(species.values(), [0.01, 0.01, "D"], strict=True):
        table["diffusion"] = diffusion

    def peak(d):
        def root(square):
            return max(
                np.linalg.eigvals(matrix - square * np.diag([0.01, 0.01, d])), key=lambda z: (z.real, z.imag)
            )

        best = minimize_scalar(lambda x: -root(np.exp(x)).real, bounds=(-2, 5), options={"xatol": 1e-9}).x
        return root(np.exp(best)), np.exp(best / 2)

    exact = brentq(lambda d: peak(d)[0].real, 1, 100, xtol=1e-12)
    result = rdchain.stability(tables(species, cells=8, size=50, D=2 * exact), vary={"D": (0.1, 100)})
    (wave,) = result.thresholds
    assert (result.instability, wave.kind, wave.above) == (
        "wave",
        "wave",
        "wave",
    ) and result.leading_mode.frequency
    assert (wave.value, wave.wavenumber, wave.frequency) == pytest.approx(
        (exact, peak(exact)[1], peak(exact)[0].imag)
    )


@pytest.mark.slow
def test_kernels_and_delays():
    crowded = tables({"u": ("u*(1 - convolve(u, distance < 0.5))", 1, "D")}, cells=64, size=5, D=0.01)
    (turing,) = thresholds(crowded, "D", 0.001, 0.01)
    assert (turing.value, turing.wavenumber) == pytest.approx(
        (0.0029691238, 8.1562995)
    ) and turing.onset is None
    delayed = tables({"u": ("u*(1 - u(t - tau))", 1, 0.1)}, cells=8, tau=1)
    (hopf,) = thresholds(delayed, "tau", 0.5, 3)
    assert (hopf.kind, hopf.value, hopf.frequency) == ("hopf", pytest.approx(np.pi / 2), pytest.approx(1))


@pytest.mark.slow
def test_the_shortest_waves_and_the_longest():
    immobile = tables({"u": ("a - u + u^2*v", 1, 0), "v": ("0.9 - u^2*v", 1, 1)}, cells=8, a=1)
    (first,) = thresholds(immobile, "a", 0.5, 2)
    assert (first.value, first.wavenumber) == (pytest.approx(0.9), np.inf)
    closed = tables({"u": ("u^2*v - u", 2, 1), "v": ("u - u^2*v", 0.5, "d")}, cells=8, d=2)
    (first,) = thresholds(closed, "d", 1, 10)
    assert (first.value, first.wavenumber) == (pytest.approx(4, rel=1e-5), 0)


def keller_segel(chi):
    cells = {
        "rate": "u*(1 - u)",
        "initial": "1 + 0.01*cos(x)",
        "diffusion": "(1 + u)/2",
        "cross_diffusion": {"v": "-chi*u*v"},
    }
    return rdchain.load(tables({"u": cells, "v": ("u - v", 1, 1)}, cells=400, size="pi", chi=chi))


def schnakenberg(lam, sigma=0):
    return rdchain.load(case("schnakenberg-branches"), {"lam": lam, "sigma": sigma, "domain.cells": 400})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "name", "ends", "distance"),
    [(schnakenberg, "lam", (2, 4), -1e-3), (keller_segel, "chi", (2, 6), 1e-2)],
)
def test_a_soft_onset_has_the_height_of_a_run(make, name, ends, distance):
    (turing,) = thresholds(make(3), name, *ends)
    final = rdchain.simulate(rdchain.load(make(turing.value + distance), {"time.end": 1e5})).isel(time=-1)
    assert turing.onset.kind == "soft"
    for species, factor in turing.onset.amplitudes.items():
        assert np.ptp(final[species].values) / 2 == pytest.approx(factor * abs(distance) ** 0.5, rel=0.01)


@pytest.mark.slow
def test_a_sudden_onset_leaves_a_pattern_where_the_uniform_state_is_stable():
    (turing,) = thresholds(schnakenberg(3, -0.6), "lam", 2.5, 4)
    assert (turing.onset.kind, turing.onset.amplitudes, turing.above) == ("sudden", None, "stable")
    start = {"species.u.initial": "3.4 + 2.6*cos(0.6436*x)", "species.v.initial": "0.37 - 0.15*cos(0.6436*x)"}
    assert np.ptp(rdchain.simulate(rdchain.load(schnakenberg(3.39, -0.6), start))["u"].values[-1]) > 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quadratic", "first", "excess", "made"),
    [
        (0, "stripes", 0.02, "stripes"),
        (0.3, "spots", 0.002, "peaks"),
        (-0.3, "spots", 0.002, "holes"),
        (0.05, "spots", 0.1, "stripes"),
    ],
)
def test_spots_or_stripes_as_in_a_run(quadratic, first, excess, made):
    """The box holds one cell of the hexagonal lattice. The run starts near the pattern that should lose."""
    slanted = 0.02 if made == "stripes" else 0.001
    start = f"{np.sign(quadratic) or 1}*0.011*cos(x) + {slanted}*cos(x/2)*cos(sqrt(3)*y/2)"
    species = {
        "u": signed("a*u - 2*v + b*u^2 - u^3", start) | {"diffusion": 1},
        "v": signed("8*u - 4*v", 0) | {"diffusion": 4},
    }
    box = {"cells": [48, 28], "size": ["2*pi", "2*pi/sqrt(3)"], "end": 5000, "frames": 2}
    scenario = tables(species, **box, a=3 + excess, b=quadratic)
    onset = thresholds(scenario, "a", 2.5, 3.5, at=[0, 0])[0].onset
    assert onset.first_on_a_plane == first
    field = rdchain.simulate(scenario)["u"].values[-1]
    skew = ((field - field.mean()) ** 3).mean() / field.std() ** 3
    assert ("stripes" if abs(skew) < 0.2 else "peaks" if skew > 0 else "holes") == made
    assert made == (
        "stripes" if not quadratic or (onset.stripes_from or 9) < 3 + excess / 10 else onset.spots["u"]
    )


@pytest.mark.slow
def test_several_dispersion_curves():
    listed = rdchain.plot(rdchain.stability(tanner(), vary={"d": [8, 11, 15]}))
    apart = rdchain.plot([rdchain.stability(tanner(d=d)) for d in (8, 11, 15)])
    for figure in listed, apart:
        assert [text.get_text() for text in figure.legends[0].get_texts()] == ["d = 8", "d = 11", "d = 15"]


@pytest.mark.parametrize(
    "changes",
    [
        {"species.u.velocity": [1]},
        {"species.u.boundary": {"value": 0}},
        {"species.u.diffusion": "1 + x"},
        {"species.u.rate": "u*(x - u)"},
    ],
)
def test_a_refusal_points_to_steady(changes):
    with pytest.raises(rdchain.InputError, match="rdchain steady"):
        rdchain.stability(tanner(**changes))


@pytest.mark.slow
def test_a_flow_that_washes_out_a_turing_pattern_leaves_a_stable_region():
    """With taxis chi and the flow q, patterns grow only where q < 2 √(chi - 4)."""
    carried = {"rate": "u*(1 - u)", "initial": 1, "diffusion": 1, "cross_diffusion": {"v": "-chi*u"}}
    species = {"u": carried | {"velocity": ["q"]}, "v": ("u - v", 1, 1)}
    scenario = rdchain.load(tables(species, cells=64, size=200, chi=5, q=4), {"domain.periodic": True})
    plane = rdchain.stability_map(scenario, {"chi": [3, 5, 7], "q": [0, 1.9, 2.1, 4]})
    is_stable = plane["region"] == plane["region"].attrs["flag_meanings"].split().index("stable")
    assert (is_stable == (plane["q"] ** 2 > 4 * (plane["chi"] - 4))).all()
