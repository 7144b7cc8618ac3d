"""A picture each of a water column, a delayed chain and a seasonal harvest."""

from pathlib import Path

import rdchain

HERE = Path(__file__).parent

for name in "water_column", "delayed_chain", "seasonal_harvest":
    run = rdchain.simulate(HERE / f"{name}.toml")
    shown = [*run.attrs["species"].split(), *run.attrs.get("outputs", "").split()]
    rdchain.plot(run, f"outputs/{name.replace('_', '-')}.png", species=shown)
print(rdchain.bifurcations(HERE / "delayed_chain.toml", {"tau": (0, 8)}))
