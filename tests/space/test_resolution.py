import re

import numpy as np
import pytest
from support import run, tables

import rdchain
from rdchain import RdchainWarning

pytestmark = pytest.mark.filterwarnings("error::rdchain.errors.RdchainWarning")
FRONTS = {
    "pulled": ("u*(1 - u)", 2.0),
    "pushed": ("u*(1 - u)*(u - 0.25)", np.sqrt(2) * 0.25),
}


def speed(rate, cells):
    result = run({"u": (rate, "x < 20", 1)}, cells=cells, size=300, end=100)
    mass = result["u"].mean("x").values * 300
    return (mass[-1] - mass[-2]) / 10


@pytest.mark.parametrize(("rate", "exact"), FRONTS.values(), ids=FRONTS)
def test_the_suggested_cells_give_the_speed_of_a_front(rate, exact):
    with pytest.warns(RdchainWarning, match="too coarse for the fronts of u") as caught:
        assert speed(rate, 100) != pytest.approx(exact, rel=0.03)
    cells = int(re.search(r"domain.cells = \[(\d+)\]", str(caught[0].message))[1])
    assert speed(rate, cells) == pytest.approx(exact, rel=0.02)
    assert cells < 2000


def test_only_the_coarse_axis_of_a_plane_is_refined():
    with pytest.warns(RdchainWarning, match=r"domain.cells = \[4, \d{3}\]"):
        run({"u": ("u*(1 - u)", "y < 20", 1)}, cells=[4, 50], size=[1, 150], end=40)


def test_a_patch_between_the_centres():
    with pytest.warns(RdchainWarning, match="start of u varies only between"):
        run({"u": ("u*(1 - u)", "abs(x - 5) < 0.1", 1)}, cells=10, size=10)


@pytest.mark.parametrize(
    "scenario",
    [
        "diffusive-chain",
        tables({"u": ("-u", "x < 0.5")}, cells=8),
        tables({"u": ("0", "x < 0.5", 1)}, cells=32, end=0.1),
    ],
    ids=["smooth", "a step that does not move", "a step that smooths out"],
)
def test_resolved_runs_draw_no_warning(scenario):
    assert "warnings" not in rdchain.simulate(scenario).attrs
