import io

import numpy as np
import pytest
from PIL import Image
from support import tables

import rdchain
from rdchain.explorer import maps, theory
from rdchain.explorer.sliders import Slider


def test_one_species_needs_the_diffusion_that_outweighs_its_growth():
    """Both bounds are then D π²/L² > f'(u), here at the only equilibrium."""
    species = {"u": {"rate": "3*u", "initial": 0, "diffusion": 0.5, "signed": True}}
    found, _ = theory.begin(rdchain.load(tables(species, cells=8, size=10))).advance()
    exact = 3 / (0.5 * np.pi**2 / 100)
    assert [exact <= one["factor"] <= 1.0002 * exact for one in found["bounds"]] == [True, True]
    waves = found["dispersion"]["waves"]
    np.testing.assert_allclose(found["dispersion"]["growth"], 3 - 0.5 * waves**2, atol=1e-9)


@pytest.mark.slow
def test_each_bound_starts_to_hold_at_its_factor():
    bounds = {
        one["name"]: one for one in theory.begin(rdchain.load("diffusive-chain")).advance()[0]["bounds"]
    }
    assert (bounds["weighted"]["factor"], bounds["classical"]["text"]) == (
        0,
        "fails, and needs 117× the diffusion",
    )
    for name in "sharp", "classical":
        for part, holds in (1.001, True), (0.995, False):
            factor = part * bounds[name]["factor"]
            scaled = rdchain.load("diffusive-chain", {"D1": factor, "D2": factor / 2})
            assert getattr(rdchain.stability(scaled).poincare, name).holds == holds


@pytest.mark.slow
def test_a_well_mixed_map_has_the_hopf_region_where_its_axes_say(monkeypatch):
    """Rosenzweig and MacArthur's prey and predator cycle where alpha < (beta - gamma)/(beta + gamma)."""
    monkeypatch.setattr(maps, "_SECONDS_UNSHOWN", 0)
    job = maps.begin(
        rdchain.load("rosenzweig-macarthur"), {"alpha": Slider(0.1, 1), "beta": Slider(1.5, 6, True)}
    )
    while (found := job.advance()[0]) is None:
        pass
    picture, (left, top, right, bottom) = Image.open(io.BytesIO(found["png"])).convert("RGB"), found["box"]
    for beta in 1.7, 5.5:
        for offset in -0.04, 0.04:
            across, up = ((beta - 0.6) / (beta + 0.6) + offset - 0.1) / 0.9, np.log(beta / 1.5) / np.log(4)
            place = np.array([left + across * (right - left), bottom + up * (top - bottom)]) * picture.size
            assert (picture.getpixel(tuple(place.astype(int))) == (255, 255, 255)) == (offset > 0)
