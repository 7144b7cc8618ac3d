from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray
from PIL import Image
from support import tables

import rdchain


def plane(habitat=None, cells=(8, 4), parameters=None, **species):
    scenario = tables(
        {"u": {"rate": 0, "initial": 1, **species}},
        cells=list(cells),
        size=[8, 4],
        frames=2,
        **parameters or {},
    )
    return scenario | {"domain": scenario["domain"] | ({} if habitat is None else {"habitat": habitat})}


def picture(mode):
    """Light, but for a dark corner at the top left."""
    grey = np.full((40, 80), 230, np.uint8)
    grey[:10, :20] = 20
    if mode == "I;16":
        return Image.fromarray(grey.astype(np.uint16) * 257)
    if mode == "silhouette":
        return Image.fromarray(np.dstack([0 * grey] * 3 + [255 * (grey > 100).astype(np.uint8)]))
    return Image.fromarray(grey).convert(mode, dither=Image.Dither.NONE)


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA", "LA", "I;16", "silhouette"])
def test_a_pictures_top_is_at_the_greatest_y(mode):
    folder = Path("étang à l'île")
    folder.mkdir()
    picture(mode).save(folder / "lake map.png")
    (folder / "pond.toml").write_text(
        rdchain.load(plane()).to_toml().replace("[domain]", '[domain]\nhabitat = "lake map.png"')
    )
    inside = rdchain.load(folder / "pond.toml").domain.inside
    assert np.argwhere(~inside).tolist() == [[0, 3], [1, 3]]


@pytest.mark.parametrize("dimensions", [("x", "y"), ("lon", "lat")])
@pytest.mark.parametrize(
    "arrange", [lambda a: a, lambda a: a.T, lambda a: a[::-1, ::-1], lambda a: a.expand_dims(time=2)]
)
def test_a_parameter_from_a_file_is_interpolated(dimensions, arrange):
    x, y = np.linspace(0, 8, 12), np.linspace(0, 4, 7)
    values = xarray.DataArray(
        1 + x[:, None] + 2 * y, dict(zip(dimensions, (x, y), strict=True)), dimensions, "capacity"
    )
    arrange(values).to_netcdf("map.nc")
    scenario = plane(parameters={"K": {"file": "map.nc"}, "half": "K/2"}, rate="half", initial="K")
    result = rdchain.simulate(scenario)
    np.testing.assert_allclose(result["u"][-1], 1.5 * (1 + result["x"] + 2 * result["y"]))


def test_a_parameter_that_is_a_formula_in_space_on_a_line():
    result = rdchain.simulate(tables({"u": ("u*(K - u)", 1)}, cells=5, end=40, K="1 + x"))
    np.testing.assert_allclose(result["u"][-1], 1 + result["x"], rtol=1e-6)


def test_a_run_goes_on_from_an_earlier_one_on_another_grid():
    first = rdchain.simulate(plane("x > 2", rate="-u", initial="2 + y"), "first.nc")
    same = rdchain.simulate(plane({"file": "first.nc", "variable": "u"}, initial={"file": "first.nc"}))
    np.testing.assert_array_equal(same["u"][0], first["u"][-1])
    finer = rdchain.simulate(plane("x > 2", (16, 8), initial={"file": "first.nc"}))["u"][0, 4:, 1:-1]
    np.testing.assert_allclose(finer - (2 + finer["y"]) / np.e, 0, atol=1e-5)
    with pytest.raises(rdchain.InputError, match=r"species.u.initial: comes to nan at x = 0.5"):
        rdchain.simulate(plane(initial={"file": "first.nc"}))


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (plane("x > 100"), "holds no cell"),
        (plane("x + y"), "must be a condition"),
        (plane("none.png"), "there is no file"),
        (plane({"file": "small.nc", "variable": "depht"}), "did you mean 'depth'"),
        (plane(initial={"file": "small.nc"}), "does not cover"),
        (plane(boundary={"rigth": {"flux": 1}}), "did you mean 'right'"),
        (plane(boundary={"front": "no-flux"}), "no side 'front'"),
        (plane(boundary={"value": 1}), "only on a species that moves"),
        (plane(boundary={"value": "u"}, diffusion=1), "cannot depend on 'u'"),
        (plane("1 < x < 7", boundary={"left": {"flux": 1}}), "does not reach"),
        (plane(velocity=1), "one entry for each axis"),
        (plane(velocity=["1/(x - 0.5)", 0]), "velocity: comes to inf"),
        (plane(cross_diffusion={"U": 1}), "did you mean 'u'"),
        (plane(diffusion="1 - 2*u"), "diffusion: comes to -1"),
    ],
)
def test_refusals(scenario, message):
    xarray.DataArray(np.ones((2, 2)), {"x": [0, 1], "y": [0, 1]}, name="depth").to_netcdf("small.nc")
    with pytest.raises(rdchain.InputError, match=message):
        rdchain.simulate(scenario)


def test_the_well_mixed_form_starts_from_the_habitats_mean():
    scenario = plane(
        "x > 4", parameters={"D": "1 + x"}, initial="x", diffusion="D", velocity=[1, 0], boundary={"value": 0}
    )
    assert rdchain.simulate(rdchain.load(scenario, well_mixed=True))["u"][0] == 6


@pytest.mark.parametrize(
    ("kind", "land", "water"),
    [("f4", 1, np.ma.masked), ("i2", 10, np.ma.masked), ("f8", 0.2, np.nan), ("i4", -7, 0)],
)
def test_a_mask_keeps_its_shape_on_a_finer_grid(kind, land, water):
    with netCDF4.Dataset("mask.nc", "w") as file:
        file.createDimension("x", 4), file.createDimension("y", 2)
        variable = file.createVariable("land", kind, ("y", "x"))
        variable[:] = land
        variable[:, 1] = water
    inside = rdchain.load(plane("mask.nc", (16, 2))).domain.inside
    assert np.flatnonzero(~inside[:, 0]).tolist() == [4, 5, 6, 7]
    if water is np.ma.masked:
        with pytest.raises(rdchain.InputError, match="comes to nan"):
            rdchain.simulate(plane(cells=(4, 2), initial={"file": "mask.nc"}))


def test_auxiliary_coordinates_and_the_latest_time_count():
    values = np.array([[[3, 3], [1, 1]], [[0, 0], [0, 0]]])
    xarray.Dataset({"u": (("time", "y", "x"), values)}, {"lat": ("y", [3, 1]), "time": [2, 1]}).to_netcdf(
        "north.nc"
    )
    with pytest.warns(rdchain.RdchainWarning, match="only the latest of its 2 maps"):
        result = rdchain.simulate(plane(cells=(2, 2), initial={"file": "north.nc"}))
    assert result["u"][0, 0].values.tolist() == [1, 3]


def test_setting_one_side_keeps_the_others():
    scenario = rdchain.load(plane(diffusion=1, boundary={"value": 1}), {"species.u.boundary.left.flux": 2})
    assert [side.kind for side in scenario.species[0].boundaries] == ["flux", "value", "value", "value"]
    scenario = rdchain.load(scenario, {"species.u.boundary.flux": 0})
    assert [side.kind for side in scenario.species[0].boundaries] == ["flux"] * 4
