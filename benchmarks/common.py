"""What the benchmarks share."""

import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
TRANSECT = ROOT / "benchmarks" / "workloads" / "transect.toml"
IMAGES = ROOT / "docs" / "images"


def error(frames: np.ndarray, reference: np.ndarray) -> float:
    """Each species' largest deviation over all frames, relative to its largest value; the worst of these.

    Both are [frame, cell, species].
    """
    return float(np.max(np.abs(frames - reference).max(axis=(0, 1)) / np.abs(reference).max(axis=(0, 1))))


def seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def median_seconds(tasks: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The tasks take turns, so that a slow spell of the machine falls on all alike. Each turn warms up."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(rounds):
        for name, task in tasks.items():
            task()
            times[name].append(seconds(task))
    return {name: float(np.median(values)) for name, values in times.items()}


def peak_bytes() -> int:
    """Linux only: ru_maxrss would start from the parent's peak."""
    with Path("/proc/self/status").open() as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def print_table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
