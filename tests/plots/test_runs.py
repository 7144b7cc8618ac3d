import numpy as np
import pytest
from support import run_with

import rdchain
from rdchain import InputError


def test_heatmaps_show_each_species_with_the_energies_beneath():
    result = run_with("diffusive-chain", domain__cells=16)
    *heatmaps, energies = rdchain.plot(result).axes[:4]
    for axes, name in zip(heatmaps, ("P", "N1", "N2"), strict=True):
        np.testing.assert_array_equal(axes.collections[0].get_array(), result[name].T)
        assert axes.get_ylim() == (0, 20)
    for line, name in zip(energies.lines, ("energy", "energy_spatial", "energy_volterra"), strict=True):
        np.testing.assert_array_equal(line.get_ydata(), result[name])


def test_a_well_mixed_run_is_drawn_as_series_with_log_axes_for_troughs():
    panels = rdchain.plot(rdchain.simulate("holling2-chain")).axes
    assert [axes.get_yscale() for axes in panels] == ["log", "log", "linear", "log"]


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_formats_and_text_that_looks_like_mathematics(tmp_path, suffix, start):
    text = r"$\nonsense{ and $5_"
    result = run_with(
        "diffusive-chain", title=text, species__P__label=text, time__units=text, domain__cells=4
    )
    rdchain.plot(result, path := tmp_path / f"figure.{suffix}")
    assert path.read_bytes().startswith(start)


def test_refusals(tmp_path):
    result = rdchain.simulate("logistic")
    (tmp_path / "text.nc").write_text("not NetCDF")
    for arguments, options, message in [
        ((tmp_path / "text.nc",), {}, "cannot be read as NetCDF"),
        ((tmp_path / "none.nc",), {}, "no such file"),
        ((result.drop_attrs(),), {}, "not a result of rdchain"),
        ((result.assign_attrs(format_version=99),), {}, "needs a newer rdchain"),
        ((result, tmp_path / "figure.nc"), {}, "must end in"),
        ((result,), {"kind": "heatmap"}, "needs a run on a line"),
        ((result,), {"kind": "serie"}, "did you mean 'series'"),
    ]:
        with pytest.raises(InputError, match=message):
            rdchain.plot(*arguments, **options)
