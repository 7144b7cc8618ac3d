"""Chauhan, Agrawal and Gupta: the well-mixed chain at three values of beta2, and the run with diffusion."""

from matplotlib.figure import Figure

import rdchain

figure = Figure(figsize=(12, 5.2), dpi=130, layout="constrained")
for beta2, panel in zip((0.1, 0.8, 0.08), figure.subfigures(1, 3), strict=True):
    settings = {"beta2": beta2, "time.end": 1000, "time.frames": 2001}
    run = rdchain.simulate(rdchain.load("diffusive-chain", settings, well_mixed=True))
    rdchain.plot(run, species="P,N1,N2", log=False, figure=panel)
    rest = ", ".join(f"{run[name].attrs['reference']:.4g}" for name in ("P", "N1", "N2"))
    panel.suptitle(f"beta2 = {beta2}: tends to ({rest})")

run = rdchain.simulate(rdchain.load("diffusive-chain", {"time.end": 250, "time.frames": 501}))
rdchain.plot(run, "outputs/chain-heatmaps.png")
rdchain.plot(run, "outputs/chain-profiles.png", times=[0, 10, 50, 250])
rdchain.plot(run, "outputs/chain-energy.png", kind="energy")
rdchain.animate(run.isel(time=slice(0, 160, 2)), "outputs/chain.gif")
figure.savefig("outputs/chain-beta2.png")
