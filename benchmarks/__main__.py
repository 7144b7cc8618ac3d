"""python -m benchmarks [NAME ...] prints Markdown tables, and redraws the plots in docs/images."""

import importlib
import sys

ALL = (
    "work_precision",
    "lines",
    "scaling",
    "whole_process",
    "planes",
    "throughput",
    "webs",
    "long_runs",
    "sweeps",
    "equilibria",
    "orbits",
    "animation",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ALL):
        sys.exit(f"There is no benchmark {min(unknown)!r}; choose from {', '.join(ALL)}.")
    for name in sys.argv[1:] or ALL:
        importlib.import_module(f"benchmarks.{name}").main()
