"""Simulated decay rates on the transect, laid over the Poincaré map.

Each dot is a run from the transect's own start. Its colour is half the fitted decay rate of energy_spatial,
on the map's scale, so it vanishes into the map where the run has come to follow the slowest mode.
"""

from pathlib import Path

import numpy as np

import rdchain

transect = rdchain.load("diffusive-chain", {"time.end": 2000, "time.frames": 1001})
RANGES = {"D1": (0.1, 1000), "D2": (0.01, 100)}

runs = rdchain.sweep(transect, {name: np.geomspace(*ends, 7) for name, ends in RANGES.items()})
simulated = runs["spatial_decay_rate"] / 2
exact = rdchain.stability_map(transect, {name: runs[name] for name in RANGES})["decay_rate"]
ratio = (simulated / exact).values
print(f"Simulated over exact decay rate, in {ratio.size} runs:")
print(f"  median {np.median(ratio):.3f}, least {ratio.min():.3f}, greatest {ratio.max():.3f}")

around = {name: np.geomspace(low / 2, high * 2, 41) for name, (low, high) in RANGES.items()}
figure = rdchain.plot(rdchain.stability_map(transect, around))
axes = figure.axes[0]
colours = {"cmap": axes.collections[0].cmap, "norm": axes.collections[0].norm}
axes.scatter(
    *np.meshgrid(runs["D1"], runs["D2"], indexing="ij"),
    130,
    simulated,
    edgecolors="white",
    zorder=4,
    **colours,
)
axes.set_title("Dots: the decay rate in a simulation", fontsize="medium")
Path("outputs").mkdir(exist_ok=True)
figure.savefig("outputs/poincare-sweep.png")
