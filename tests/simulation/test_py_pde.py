import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pde
import pytest
from support import densities, tables

import rdchain

SOLVE = """
import numpy, rdchain
equation, state = rdchain.to_pde("model.toml")
options = {"solver": "scipy", "tracker": None, "backend": "numpy", "rtol": 1e-9, "atol": 1e-11}
numpy.save("final.npy", equation.solve(state, t_range=1, **options).data)
"""


def solved_by_py_pde(scenario):
    """On so few cells py-pde is far quicker without compiling, which only a new process can turn off."""
    Path("model.toml").write_text(rdchain.load(scenario).to_toml())
    subprocess.run([sys.executable, "-c", SOLVE], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    state = rdchain.to_pde(scenario)[1]
    state.data[...] = np.load("final.npy")
    return state


@pytest.mark.slow
@pytest.mark.parametrize("cells", [[24], [12, 10]])
def test_an_exported_model_gives_the_same_run(cells):
    sides = {"left": {"value": "1 + 0.2*sin(t)"}, "right": {"flux": "0.1*exp(-t)"}}
    species = {
        "E": {
            "rate": "E*(1 + x/4 - E) - min(E, 0.9)*I",
            "initial": "1 + 0.2*cos(x)",
            "diffusion": 0.2,
            "boundary": sides,
        },
        "I": {
            "rate": "I*(E - where(x < 1.5, lambda, 0.7))",
            "initial": 0.5,
            "noise": 0.3,
            "diffusion": "lambda",
        },
        "S": ("I - abs(S)^2", 0),
    }
    scenario = tables(
        species, cells=cells, size=[3, 2][: len(cells)], solver={"rtol": 1e-9}, **{"lambda": 0.1}
    )
    scenario["domain"]["periodic"] = [False, True][: len(cells)]
    ours, theirs = rdchain.to_fields(rdchain.simulate(scenario)), solved_by_py_pde(scenario)
    assert ours.grid == theirs.grid and list(ours.labels) == ["E", "I", "S"]
    np.testing.assert_allclose(ours.data, theirs.data, rtol=1e-6)


def test_grids_and_fields_go_in():
    grid = pde.CartesianGrid([(0, 3), (0, 2)], [12, 10], periodic=[True, False])
    field = pde.ScalarField.from_expression(grid, "2 + sin(2*pi*x/3)*y")
    scenario = tables({"u": ("-u", field, 0.3)})
    for result in rdchain.simulate(scenario), rdchain.simulate(scenario | {"domain": grid}):
        assert rdchain.to_fields(result, time=0)[0] == field
        np.testing.assert_allclose(densities(result)[0, -1].mean(), 2 / np.e, rtol=1e-6)
    with pytest.raises(rdchain.InputError, match=r"domain spans \[\(-1.0, 1.0\)\]"):
        rdchain.load(scenario | {"domain": pde.CartesianGrid([(-1, 1)], 4)})
    with pytest.raises(rdchain.InputError, match="no frame at"):
        rdchain.to_fields(result, time=0.55)


@pytest.mark.parametrize(
    "change",
    [
        {"species.u.velocity": 1},
        {"species.u.diffusion": "u"},
        {"domain.habitat": "x < 0.5"},
        {"species.u.boundary.flux": "-u"},
    ],
)
def test_what_py_pde_cannot_express_is_named(change):
    with pytest.raises(rdchain.InputError, match=f"{next(iter(change)).removesuffix('.flux')}.*py-pde"):
        rdchain.to_pde(rdchain.load(tables({"u": ("0", 1, 1)}, cells=4), change))
