"""Ali, Atewi and Naji: the attractors and time series of the chain with a Leslie-Gower top predator."""

from pathlib import Path

from matplotlib.figure import Figure

import rdchain

Path("outputs").mkdir(exist_ok=True)
CASES = {"a": [(0.45, 0.047), (0.30, 0.047), (0.25, 0.047)], "c3": [(0.45, 0.049), (0.25, 0.04)]}

print("   a     c3   the range of z from t = 4000 to 6000")
for name, cases in CASES.items():
    figure = Figure(figsize=(4.4 * len(cases), 9), dpi=110, layout="constrained")
    above, below = figure.subfigures(2, len(cases), height_ratios=[1, 1.1])
    for (a, c3), top, bottom in zip(cases, above, below, strict=True):
        run = rdchain.simulate(rdchain.load("leslie-gower-chain", {"a": a, "c3": c3, "time.frames": 24001}))
        rdchain.plot(run, kind="attractor", figure=top)
        rdchain.plot(run.sel(time=slice(0, 2500)), species="x,y,z", log=False, figure=bottom)
        top.suptitle(f"a = {a}, c3 = {c3}")
        late = run["z"].sel(time=slice(4000, None))
        print(f"{a:4} {c3:6}   {late.min():.4g} to {late.max():.4g}")
    figure.savefig(f"outputs/leslie-gower-{name}.png")
