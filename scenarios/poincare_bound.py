"""The Poincaré bounds beside simulations, for diffusion coefficients on both sides of each boundary.

A small disturbance of the diffusive chain is followed on a line of length π. The weighted bound holds in
every case, so the weighted energy must stay under its guaranteed line. The plain energy_spatial may rise
where the sharp bound fails. The exact rate is what both come to follow.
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
print(
    "   D1     D2  classical  sharp  guaranteed     exact  simulated   (decay rates of the weighted energy)"
)
for (d1, d2), axes in zip(CASES, figure.subplots(2, 3, sharey=True).flat, strict=True):
    scenario = rdchain.load(chain, {"D1": d1, "D2": d2, **disturbed})
    result = rdchain.stability(scenario)
    classical, sharp = result.poincare.classical, result.poincare.sharp
    guaranteed, exact = 2 * result.poincare.weighted.margin, -2 * result.modes[1].growth_rate

    run = rdchain.simulate(rdchain.load(scenario, {"time.end": 18 / exact}))
    t = run["time"].values
    energy, plain = (
        one.values / one.values[0] for one in (result.weighted_energy(run), run["energy_spatial"])
    )
    late = t > t[-1] / 2
    simulated = -np.polyfit(t[late], np.log(energy[late]), 1)[0]
    words = ["holds" if bound.holds else "fails" for bound in (classical, sharp)]
    print(f"{d1:5g} {d2:6g} {words[0]:>10} {words[1]:>6} {guaranteed:11.5f} {exact:9.5f} {simulated:10.5f}")

    axes.semilogy(t, plain, color="0.65", lw=1.2, label="energy_spatial")
    axes.semilogy(t, energy, color="#56B4E9", lw=3, label="weighted energy")
    level = np.exp(np.mean(np.log(energy[late]) + exact * t[late]))
    axes.semilogy(t[late], level * np.exp(-exact * t[late]), "k--", lw=1.2, label="exact rate of mode 1")
    axes.semilogy(t, np.exp(-guaranteed * t), color="#D55E00", label="guaranteed by the weighted bound")
    axes.set_title(f"D1 = {d1:g}, D2 = {d2:g}\nclassical {words[0]}, sharp {words[1]}", fontsize="medium")

figure.supxlabel("time", fontsize="medium")
figure.supylabel("energy, relative to its start", fontsize="medium")
figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)

plane = rdchain.stability_map(chain, {"D1": np.geomspace(0.03, 300, 61), "D2": np.geomspace(3e-4, 30, 61)})
rdchain.plot(plane, "outputs/poincare-map.png")
figure.savefig("outputs/poincare-bound.png")
