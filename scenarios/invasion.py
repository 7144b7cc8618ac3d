"""A predator invading along the transect, and its speed beside the linear prediction 2 √(D g)."""

from pathlib import Path

import numpy as np

import rdchain

scenario = rdchain.load(Path(__file__).with_name("invasion.toml"))
run = rdchain.simulate(scenario, "outputs/invasion.nc")
rdchain.plot(run, "outputs/invasion.png", species="P,N1,N2")
rdchain.animate(run, "outputs/invasion.mp4")

ahead = next(one for one in rdchain.equilibria(scenario) if list(one.invasion_rates) == ["N2"])
predicted = 2 * np.sqrt(scenario.parameters["D2"] * ahead.invasion_rates["N2"])
front = run["x"].where(run["N2"] > 0.01).max("x").sel(time=slice(150, 300))
print(
    f"The front moves at {np.polyfit(front['time'], front, 1)[0]:.3f} km a month, and tends to "
    f"{predicted:.3f}."
)
