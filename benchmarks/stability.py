"""Maps of stability, a diagram of patterns, and steady states beside a run to rest."""

import numpy as np
from scipy.sparse.linalg import splu

import rdchain
from benchmarks.common import DISC, ROOT, in_turns, print_table, sized

TANNER, SCHNAKENBERG = (
    ROOT / "benchmarks" / "workloads" / f"{name}.toml" for name in ("holling-tanner", "schnakenberg-branches")
)
PATCHY = "u*(1 + 0.5*sin(x)*cos(y) - u)"
# A run is at rest once it is this near the steady state, as a part of each species' greatest density.
AT_REST = 1e-6


def _plane(size, **species):
    return {"species": species, "domain": {"size": size, "cells": [8, 8]}, "time": {"end": 1}}


def _landscapes():
    grazed = {"rate": f"{PATCHY} - u*v/(1 + u)", "initial": 0.5, "diffusion": 1}
    carried = {"velocity": [1, 0], "boundary": {"left": {"value": 0}, "right": "outflow"}}
    prey = "r*P*(1 - P/(k*(1 + 0.3*sin(x/3)))) - alpha1*P*N1"
    lake = {"domain.size": [20, 20], "domain.cells": [8, 8], "domain.habitat": DISC, "beta2": 0.2}
    return {
        "one species, lethal sides": _plane(
            [10, 10], u={"rate": PATCHY, "initial": 0.1, "diffusion": 1, "boundary": {"value": 0}}
        ),
        "one species in a stream": _plane(
            [20, 10], u={"rate": "u*(1 - u)", "initial": 0.1, "diffusion": 1, **carried}
        ),
        "predator and prey": _plane(
            [10, 10], u=grazed, v={"rate": "v*(u/(1 + u) - 0.3)", "initial": 0.2, "diffusion": 0.5}
        ),
        "the chain in a lake": rdchain.load("diffusive-chain", lake | {"species.P.rate": prey}),
    }


def _until_rest(scenario, state):
    """Return the scenario that ends as soon as its run is at rest, which a user would have to guess."""
    end = 10 - np.log(AT_REST) * 2 / -state.eigenvalues[0].real
    run = rdchain.simulate(rdchain.load(scenario, {"time.end": end, "time.frames": 81}))
    gaps = [abs(run[name] - values).max(values.dims) / values.max() for name, values in state.dataset.items()]
    rest = run["time"].values[np.argmax(np.max(gaps, axis=0) < AT_REST) or -1]
    return rdchain.load(scenario, {"time.end": rest, "time.frames": 2})


def _newton_by_lu(scenario, state):
    """Return a task: three of Newton's steps by SciPy's LU, from the answer and with no eigenvalues."""
    system = rdchain.discretize(scenario)
    y = np.column_stack(
        [values.values[np.isfinite(values.values)] for values in state.dataset.values()]
    ).ravel()

    def steps():
        for _ in range(3):
            splu(system.jacobian(0, y).tocsc(), "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True}).solve(
                system.rate(0, y)
            )

    return steps


def _steady_row(name, source):
    grids = [rdchain.load(source, {"domain.cells": [n, n]}) for n in sized((128, 256, 512), (8, 12, 16))]
    state = rdchain.steady(grids[1])
    to_rest = _until_rest(grids[1], state)
    tasks = {at: lambda one=one: rdchain.steady(one) for at, one in enumerate(grids)}
    tasks |= {"run": lambda: rdchain.simulate(to_rest), "lu": _newton_by_lu(grids[1], state)}
    return [name, *(f"{time:.2f}" for time in in_turns(tasks, sized(3, 1)).values())]


def main() -> None:
    count = sized(61, 3)
    maps = {
        "the chain over D1 and D2": ("diffusive-chain", {"D1": (0.01, 100), "D2": (0.001, 10)}),
        "the chain over beta2 and D2": ("diffusive-chain", {"beta2": (0.05, 1), "D2": (0.001, 10)}),
        "Holling-Tanner over s and d": (TANNER, {"s": (0.1, 1), "d": (1, 30)}),
    }
    tasks = {}
    for name, (source, ranges) in maps.items():
        rdchain.stability(source)
        vary = {key: np.geomspace(*ends, count) for key, ends in ranges.items()}
        tasks[f"map of {name}"] = lambda source=source, vary=vary: rdchain.stability_map(source, vary)
    for sigma in sized((0, -0.6), (0,)):
        pattern = rdchain.load(SCHNAKENBERG, {"sigma": sigma, "domain.cells": sized(200, 10)})
        rdchain.steady(pattern)
        tasks[f"Schnakenberg diagram, sigma = {sigma}"] = lambda one=pattern: rdchain.bifurcations(
            one, {"lam": (2, 4)}, spatial=True
        )
    print_table(
        ["Analysis", "s"], [[name, f"{time:.1f}"] for name, time in in_turns(tasks, sized(3, 1)).items()]
    )
    rows = [_steady_row(*item) for item in list(_landscapes().items())[: sized(None, 1)]]
    print_table(
        ["Model", "`steady` on 128², s", "256²", "512²", "Run to rest on 256²", "Three LU steps on 256²"],
        rows,
    )
