"""Short ways to write the scenarios that tests need."""

from pathlib import Path

import numpy as np

import rdchain

DATA = Path(__file__).parent / "data"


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
