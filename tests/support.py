"""Short ways to write the scenarios that tests need."""

import ctypes
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rdchain

DATA = Path(__file__).parent / "data"
HOSTILE = "</title></pre><script>document.title = 'run'</script><img src=x> {{ 7*7 }} & $x$"
QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]
WINDOWS = sys.platform == "win32"
starts_dask = pytest.mark.skipif(
    WINDOWS and hasattr(ctypes.windll.ntdll, "wine_get_version"), reason="Dask's scheduler hangs under Wine."
)


def python(*words, settings=None, **options):
    """Run Python to its end, with these settings in its environment, and read what it prints as UTF-8."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"} | options
    return subprocess.run([sys.executable, *words], env=os.environ | (settings or {}), **options)


def command(line, **options):
    return python("-m", "rdchain", *line.split(), **options)


def names_in(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def interrupt(_):
    """A progress function that presses Ctrl-C."""
    raise KeyboardInterrupt


def tables(species, *, end=1.0, frames=11, cells=None, size=1.0, solver=None, **parameters):
    """`species` maps each name to its table, or to (rate, initial) or (rate, initial, diffusion)."""
    keys = ("rate", "initial", "diffusion")
    scenario = {
        "parameters": parameters,
        "species": {
            name: entry if isinstance(entry, dict) else dict(zip(keys, entry, strict=False))
            for name, entry in species.items()
        },
        "time": {"end": end, "frames": frames},
        "solver": solver or {},
    }
    if cells is not None:
        scenario["domain"] = {"size": size, "cells": cells}
    return scenario


def run(species, **settings):
    return rdchain.simulate(tables(species, **settings))


def run_with(source, **overrides):
    """In an override's key, __ stands for a dot."""
    return rdchain.simulate(rdchain.load(source, {key.replace("__", "."): v for key, v in overrides.items()}))


def case(name):
    return DATA / "cases" / f"{name}.toml"


def fault(name):
    return DATA / "faults" / f"{name}.toml"


def densities(result):
    """[species, time, ...]"""
    return np.stack([result[name].values for name in result.attrs["species"].split()])


def signed(rate, initial=1):
    return {"rate": rate, "initial": initial, "signed": True}


def chain(response, gains, deaths, crowding=0.0, **settings):
    """A chain u0, u1, ... over a logistic prey. `response` is a formula in {u} and its consumer {v}."""
    count = len(gains) + 1
    eaten = [f"{response.format(u=f'u{i}', v=f'u{i + 1}')}*u{i + 1}" for i in range(count - 1)] + ["0"]
    rates = [f"u0*(1 - u0/10) - {eaten[0]}"] + [
        f"{gain}*{eaten[i - 1]} - {death}*u{i} - {crowding}*u{i}^2 - {eaten[i]}"
        for i, (gain, death) in enumerate(zip(gains, deaths, strict=True), 1)
    ]
    return tables({f"u{i}": (rate, 1) for i, rate in enumerate(rates)}, **settings)


def on_a_plane(line, rows=24, height=10.0):
    """A run on a line, spread over a plane so that values rise with y, with a hole at the top left."""
    y = (np.arange(rows) + 0.5) * height / rows
    plane = line.assign_coords(y=("y", y, line["x"].attrs))
    for name in line.attrs["species"].split():
        spread = (line[name] * (1 + plane["y"] / height)).assign_attrs(line[name].attrs)
        plane[name] = spread.where((plane["x"] > line["x"].max() / 4) | (plane["y"] < 0.75 * height))
    return plane


def lorenz(**settings):
    rates = {"x": "10*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - 8/3*z"}
    return tables({name: signed(rate) for name, rate in rates.items()}, **{"rho": 28} | settings)


def rotation(growth, turning="1", names="xy", radius=0.3):
    """r' = growth·r and θ' = turning, where the formulas write r² as {r2}."""
    x, y = names
    growth, turning = (f"({text.format(r2=f'({x}^2 + {y}^2)')})" for text in (growth, turning))
    return {x: signed(f"{growth}*{x} - {turning}*{y}", radius), y: signed(f"{turning}*{x} + {growth}*{y}", 0)}


def leslie_gower(_, state, a):
    """The built-in, written out for SciPy."""
    x, y, z = state
    eaten = x * y / (10 + x * x)
    return [
        a * x - 0.075 * x * x - eaten,
        2 * eaten - 0.15 * y - 0.405 * y * z / (10 + y),
        (0.047 - 1 / (20 + y)) * z * z,
    ]


# A domain and a method for each of the engine's ways through a model.
LINE, PLANE = {"size": 1, "cells": 12}, {"size": [1, 1], "cells": [6, 9]}
ENGINES = {
    "mixed": (None, "auto"),
    "mixed-rodas5p": (None, "rodas5p"),
    "line": (LINE, "auto"),
    "ring-dop853": (LINE | {"periodic": True}, "dop853"),
    "line-rk5": (LINE, "rk5"),
    "sphere": (LINE | {"geometry": "spherical"}, "auto"),
    "plane": (PLANE, "auto"),
    "plane-rock4": (PLANE, "rock4"),
    "plane-rodas5p": (PLANE, "rodas5p"),
    "habitat-bdf": (PLANE | {"habitat": "x + y > 0.5"}, "bdf"),
    "box-dopri5": ({"size": [1, 1, 1], "cells": [3, 4, 5]}, "dopri5"),
}


def on_engine(source, engine, diffusion=0.01, rtol=1e-8):
    """Return a well-mixed scenario on that engine's domain, where a uniform start runs the same course."""
    scenario, (domain, method) = rdchain.load(source), ENGINES[engine]
    changes = {"solver.method": method, "solver.rtol": rtol}
    if domain:
        changes |= {f"domain.{key}": value for key, value in domain.items()}
        changes |= {f"species.{one.name}.diffusion": diffusion for one in scenario.species}
        changes |= {"white_noise.correlation_length": "inf"}
    return rdchain.load(source, changes)


def course(result, name):
    """Return a uniform species by frame."""
    values = result[name].values.reshape(result.sizes["time"], -1)
    np.testing.assert_allclose(np.nanmin(values, axis=1), np.nanmax(values, axis=1), rtol=1e-6, atol=1e-12)
    return np.nanmean(values, axis=1)


def laplacian(cells, size=1.0):
    """Return the matrix of second differences between no-flux ends."""
    differences = np.diff(np.eye(cells), axis=0) * cells / size
    return -differences.T @ differences
