"""The Poincaré bounds beside simulations, for diffusion coefficients on both sides of each boundary.

A small disturbance of the diffusive chain is followed on a line of length π. Where the sharp bound holds,
energy_spatial must stay under the guaranteed line. Whether it holds or not, the exact rate is what the run
comes to follow.
"""

import numpy as np
from matplotlib.figure import Figure

import rdchain

CASES = [(3, 0.02), (100, 0.001), (2.7, 0.02), (1, 0.5), (0.5, 0.5), (0.1, 0.005)]

chain = rdchain.load("diffusive-chain", {"L": "pi", "time.frames": 601, "solver.rtol": 1e-9})
rest = rdchain.stability(chain).equilibrium.state
disturbed = {
    f"species.{name}.initial": f"{value} + {size}*cos(x)"
    for (name, value), size in zip(rest.items(), (1e-5, -2e-6, 2e-6), strict=True)
}

figure = Figure(figsize=(10, 6.4), dpi=130, layout="constrained")
print("   D1     D2  classical  sharp  guaranteed     exact  simulated   (decay rates of energy_spatial)")
for (d1, d2), axes in zip(CASES, figure.subplots(2, 3, sharey=True).flat, strict=True):
    scenario = rdchain.load(chain, {"D1": d1, "D2": d2, **disturbed})
    result = rdchain.stability(scenario)
    classical, sharp = result.poincare.classical, result.poincare.sharp
    guaranteed, exact = 2 * sharp.margin, -2 * result.modes[1].growth_rate

    energy = rdchain.simulate(rdchain.load(scenario, {"time.end": 18 / exact}))["energy_spatial"]
    t, energy = energy["time"].values, energy.values / energy.values[0]
    late = t > t[-1] / 2
    simulated = -np.polyfit(t[late], np.log(energy[late]), 1)[0]
    words = ["holds" if bound.holds else "fails" for bound in (classical, sharp)]
    promise = f"{guaranteed:.5f}" if sharp.holds else "none"
    print(f"{d1:5g} {d2:6g} {words[0]:>10} {words[1]:>6} {promise:>11} {exact:9.5f} {simulated:10.5f}")

    axes.semilogy(t, energy, color="#56B4E9", lw=3, label="simulated")
    level = np.exp(np.mean(np.log(energy[late]) + exact * t[late]))
    axes.semilogy(t[late], level * np.exp(-exact * t[late]), "k--", lw=1.2, label="exact rate of mode 1")
    if sharp.holds:
        axes.semilogy(t, np.exp(-guaranteed * t), color="#D55E00", label="guaranteed by the sharp bound")
    axes.set_title(f"D1 = {d1:g}, D2 = {d2:g}\nclassical {words[0]}, sharp {words[1]}", fontsize="medium")

figure.supxlabel("time", fontsize="medium")
figure.supylabel("energy_spatial, relative to its start", fontsize="medium")
figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)

plane = rdchain.stability_map(chain, {"D1": np.geomspace(0.03, 300, 61), "D2": np.geomspace(3e-4, 30, 61)})
rdchain.plot(plane, "outputs/poincare-map.png")
figure.savefig("outputs/poincare-bound.png")
