"""Sunaryo, Mamat, Salleh, Mohd and Noor: the top predator's death rate a3 below, at and above 0.028846."""

from pathlib import Path

from matplotlib.figure import Figure

import rdchain

print("      a3   eigenvalues at (0, 0, 0)      eigenvalues at (1, 1, 0)   z(300)/z(0)")
for a3 in (0.01, 0.02, 0.027, 0.028846, 0.03, 0.1, 1):
    scenario = rdchain.load("holling2-chain", {"a3": a3})
    origin, centre = rdchain.equilibria(scenario)[:2]
    saddle = ", ".join(f"{value.real:g}" for value in origin.eigenvalues)
    pair = f"±{centre.eigenvalues.imag.max():g}i, {centre.invasion_rates['z']:.5g}"
    z = rdchain.simulate(scenario)["z"].values
    print(f"{a3:8g}   {saddle:28}  {pair:25}  {z[-1] / z[0]:.4g}")

figure = Figure(figsize=(13, 9), dpi=110, layout="constrained")
above, below = figure.subfigures(2, 3, height_ratios=[1, 1.1])
for a3, top, bottom in zip((0.02, 0.028846, 0.1), above, below, strict=True):
    run = rdchain.simulate(rdchain.load("holling2-chain", {"a3": a3}))
    rdchain.plot(run, kind="attractor", figure=top)
    rdchain.plot(run, species="x,y,z", figure=bottom)
    top.suptitle(f"a3 = {a3}")
Path("outputs").mkdir(exist_ok=True)
figure.savefig("outputs/holling2-regimes.png")
