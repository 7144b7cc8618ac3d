"""Pathak and Agarwal: the Holling III model at its printed values, and at others with a Hopf point."""

from pathlib import Path

from matplotlib.figure import Figure

import rdchain

CASES = {
    "Printed values, f = 2": rdchain.load("holling3-chain", {"time.frames": 4001}),
    "Printed values, f = 0.6": rdchain.load("holling3-chain", {"f": 0.6, "time.frames": 4001}),
    "Other values, f = 43": rdchain.load("holling3-chain-oscillating", {"f": 43, "time.end": 30}),
    "Other values, f = 38": rdchain.load("holling3-chain-oscillating", {"f": 38, "time.end": 30}),
}

figure = Figure(figsize=(10, 15), dpi=100, layout="constrained")
for (title, scenario), (left, right) in zip(CASES.items(), figure.subfigures(4, 2), strict=True):
    run = rdchain.simulate(scenario)
    rdchain.plot(run, species="x,y", figure=left)
    rdchain.plot(run, kind="phase", log=False, figure=right)
    left.suptitle(title)
Path("outputs").mkdir(exist_ok=True)
figure.savefig("outputs/holling3.png")
