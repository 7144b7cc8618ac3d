"""A feature that nothing has declared is refused everywhere, and never ignored."""

import pytest
from support import tables

import rdchain
from rdchain.integrate.batch import BATCHES
from rdchain.integrate.ensemble import LANE_ENSEMBLE
from rdchain.model.features import FEATURES, Feature
from rdchain.problem.line import BANDED

SPECIES = {"u": ("u*(r - v)", 1, "D"), "v": ("v*(u - 1 - v)", 0.5)}
MIXED, LINE = tables(SPECIES, r=1, D=1), tables(SPECIES, r=1, D=1, cells=4)
USES = {
    "well mixed": lambda: rdchain.simulate(MIXED),
    "line": lambda: rdchain.simulate(LINE),
    "plane": lambda: rdchain.simulate(tables(SPECIES, r=1, D=1, cells=[2, 2], size=[1, 1])),
    "scipy-bdf": lambda: rdchain.simulate(LINE | {"solver": {"method": "scipy-bdf"}}),
    "stability_map": lambda: rdchain.stability_map(LINE, {"r": [1, 2], "D": [1, 2]}),
    "bifurcations": lambda: rdchain.bifurcations(MIXED, {"r": [1, 2]}),
    "orbit_diagram": lambda: rdchain.orbit_diagram(MIXED, "r", [1, 2], of="u"),
    **{
        name: lambda name=name: getattr(rdchain, name)(LINE)
        for name in ("equilibria", "closed_forms", "stability", "exponents", "discretize", "to_pde", "verify")
    },
}


@pytest.fixture(autouse=True)
def novelty(monkeypatch):
    monkeypatch.setitem(FEATURES, "novelty", Feature("a novelty", lambda scenario: "species.u.novelty"))


@pytest.mark.parametrize("use", USES)
def test_it_is_refused_by_name(use):
    with pytest.raises(rdchain.InputError, match=r"species\.u\.novelty: .* cannot take a novelty"):
        USES[use]()


def test_no_fast_path_takes_it():
    assert not BANDED.covers(rdchain.load(LINE)) and not LANE_ENSEMBLE.covers(rdchain.load(MIXED))
    assert not BATCHES.covers(rdchain.load(MIXED))
    with pytest.warns(rdchain.RdchainWarning, match="2 of 2 runs failed.*cannot take a novelty"):
        rdchain.sweep(MIXED, {"r": [1, 2]}, workers=1)
