"""python -m benchmarks [--tiny] [NAME ...] prints Markdown tables, and redraws the plots in docs/images."""

import importlib
import os
import sys

ALL = (
    "work_precision",
    "lines",
    "scaling",
    "whole_process",
    "planes",
    "stiff_growth",
    "auto",
    "busy_core",
    "throughput",
    "webs",
    "delays",
    "noise",
    "inputs",
    "long_runs",
    "sweeps",
    "equilibria",
    "stability",
    "orbits",
    "animation",
    "explorer",
)

if __name__ == "__main__":
    names = [name for name in sys.argv[1:] if name != "--tiny"]
    if "--tiny" in sys.argv:
        os.environ["RDCHAIN_TINY_BENCHMARKS"] = "1"
    if unknown := set(names) - set(ALL):
        sys.exit(f"There is no benchmark {min(unknown)!r}; choose from {', '.join(ALL)}.")
    for name in names or ALL:
        importlib.import_module(f"benchmarks.{name}").main()
