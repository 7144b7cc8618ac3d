import os
import subprocess
import sys

import pytest

SCRIPT = """
import logging, sys, numpy, rdchain
from rdchain.codegen.reaction import Reaction
logging.basicConfig(level=logging.INFO, stream=sys.stdout, format="%(message)s")
scenario = rdchain.load("logistic", {"r": 2})
print(Reaction(scenario.equations, scenario.parameters).rates(numpy.array([10.0])))
"""


def start(cache, *arguments):
    environment = os.environ | {"RDCHAIN_CACHE_DIR": str(cache)}
    command = [sys.executable, *(arguments or ["-c", SCRIPT])]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def output_of(process):
    output = process.communicate(timeout=200)[0]
    assert process.returncode == 0
    return output


def test_simultaneous_processes_and_damaged_entries(tmp_path):
    for process in [start(tmp_path) for _ in range(3)]:
        assert output_of(process).endswith("[10.]\n")
    (entry,) = tmp_path.iterdir()
    whole = entry.read_bytes()
    assert output_of(start(tmp_path)) == "[10.]\n"
    for damaged in (whole[:200], whole[:-300] + bytes(300)):
        entry.write_bytes(damaged)
        assert output_of(start(tmp_path)).splitlines() == [
            "Compiling the equations (once; later runs reuse it)",
            "[10.]",
        ]
    assert output_of(start(tmp_path)) == "[10.]\n"


def test_a_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    output = output_of(start(tmp_path / "file" / "cache"))
    assert "RDCHAIN_CACHE_DIR" in output
    assert output.endswith("[10.]\n")


@pytest.mark.parametrize("model", ["'diffusive-chain'", "'diffusive-chain', well_mixed=True"])
def test_new_values_and_grids_compile_nothing(model):
    cache = os.environ["RDCHAIN_CACHE_DIR"]
    output_of(start(cache, "-c", f"import rdchain; rdchain.simulate(rdchain.load({model}))"))
    changes = {"beta2": 0.8, "D1": 0, "L": 3, "domain.cells": 77, "species.P.initial": "1 + x"}
    script = (
        f"import rdchain, sys; rdchain.simulate(rdchain.load({model}, overrides={changes}));"
        "print({'numba', 'sympy'} & set(sys.modules))"
    )
    assert output_of(start(cache, "-c", script)) == "set()\n"
