"""Speed and memory, beside the fastest peers. Run them all with `python -m benchmarks`."""
