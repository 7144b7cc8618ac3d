"""`rdchain run` from start to exit, against a py-pde script for the same run."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray

from benchmarks.common import ROOT, TRANSECT, error, print_table, seconds, sized
from benchmarks.peers import PEERS

ROUNDS, CELLS = sized(3, 1), sized(256, 8)
# At a tiny size py-pde is quicker without compiling.
_PY_PDE = sized({}, {"NUMBA_DISABLE_JIT": "1"})


def _run(*arguments: object, **environment: str) -> float:
    command = [sys.executable, *map(str, arguments)]
    return seconds(
        lambda: subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    )


def _round(folder: Path, reference: np.ndarray) -> dict[str, tuple[float, str]]:
    run = ("-m", "rdchain", "run", TRANSECT, "-o", folder / "run.nc", "--set", f"domain.cells={CELLS}")
    cache = {"RDCHAIN_CACHE_DIR": str(folder / "cache")}
    results = {}
    for solver in sized(["runge-kutta"], ["scipy"]):
        time = _run(
            ROOT / "benchmarks" / "py_pde_transect.py", solver, folder / "frames.npy", CELLS, **_PY_PDE
        )
        results[f"py-pde, {solver}"] = time, f"{error(np.load(folder / 'frames.npy'), reference):.0e}"
    for name in ("rdchain, empty cache", "rdchain, warm cache"):
        time = _run(*run, **cache)
        frames = xarray.load_dataset(folder / "run.nc")[["P", "N1", "N2"]].to_dataarray().values
        results[name] = time, f"{error(frames.transpose(1, 2, 0), reference):.0e}"
    holling = "species.N2.rate=beta2*N1*N2/(1 + 0.01*N1) - gamma2*N2"
    results["rdchain, new equations"] = _run(*run, "--set", holling, **cache), ""
    moving_prey = (
        "--set",
        "species.P.rate=r*P*(1 - P/k)^3 - alpha1*P*N1",
        "--set",
        "species.P.diffusion=0.1",
    )
    results["rdchain, new equations and a new count of mobile species"] = (
        _run(*run, *moving_prey, **cache),
        "",
    )
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (pond := folder / "pond.toml").write_text(readme.split("```toml")[1].split("```")[0])
    short = sized((), ("--set", "domain.cells=16", "--set", "time.end=20"))
    for name in sized(("rdchain exponents on the README's pond, the first time", "the same again"), ["once"]):
        results[name] = _run("-m", "rdchain", "exponents", pond, *short, **cache), ""
    for name in sized(("rdchain report on the pond, the first time", "the report again"), ["report"]):
        results[name] = _run("-m", "rdchain", "report", pond, *short, "-o", folder / "pond.html", **cache), ""
    results["rdchain --help"] = _run("-m", "rdchain", "--help"), ""
    return results


def main() -> None:
    reference = PEERS["solve_ivp Radau, sparse"](CELLS, sized(1e-11, 1e-6))
    rounds = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            rounds.append(_round(Path(folder), reference))
    times = {name: float(np.median([results[name][0] for results in rounds])) for name in rounds[0]}
    print(f"Whole processes at {CELLS} cells, median of {ROUNDS}:\n")
    rows = [
        [name, rounds[0][name][1], f"{time:.2f}", f"{time / times['rdchain, warm cache']:.1f}"]
        for name, time in times.items()
    ]
    print_table(["Process", "Error", "s", "Times the warm run"], rows)
