"""Runs every script in this folder, and copies the gallery's pictures to outputs/gallery."""

import runpy
import shutil
from pathlib import Path

from PIL import Image

PICTURES = """
    chain.gif chain-heatmaps.png chain-profiles.png chain-energy.png chain-beta2.png
    poincare-map.png poincare-bound.png invasion.png lake.png spiral.png
    holling2-regimes.png holling3.png leslie-gower-a.png leslie-gower-c3.png
    leslie-gower-bifurcations.png thresholds.png water-column.png delayed-chain.png seasonal-harvest.png
    turing-plane.png patch-sizes.png
"""
# These lose nothing in 256 colours, which keeps the gallery small.
DRAWINGS = ("poincare-bound.png", "turing-plane.png", "patch-sizes.png", "chain-energy.png")

for script in sorted(Path(__file__).parent.glob("*.py")):
    if script.name != Path(__file__).name:
        print(f"\n{script.name}")
        runpy.run_path(str(script))

Path("outputs/gallery").mkdir(exist_ok=True)
for name in PICTURES.split():
    shutil.copyfile(f"outputs/{name}", f"outputs/gallery/{name}")
    if name.endswith(".png"):
        picture = Image.open(f"outputs/{name}").convert("RGB")
        (picture.quantize(method=Image.Quantize.MAXCOVERAGE) if name in DRAWINGS else picture).save(
            f"outputs/gallery/{name}", optimize=True
        )
