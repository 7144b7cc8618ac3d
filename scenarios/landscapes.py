"""Maps and movies of three runs on a plane: spiral waves, Turing spots, and a chain around a lake."""

from pathlib import Path

import rdchain

for name, times in {"spiral": [90, 150, 300], "turing_spots": [18, 30, 120], "lake": [30, 80, 130]}.items():
    run = rdchain.simulate(Path(__file__).with_name(f"{name}.toml"))
    rdchain.plot(run, f"outputs/{name}.png", times=times)
    rdchain.animate(run, f"outputs/{name}.mp4")
    print(f"{name}: {run.attrs['steps']} steps of {run.attrs['method']}")
