"""What the benchmarks share."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).parent.parent
TRANSECT, SPIRAL, SQUARE = (
    ROOT / "benchmarks" / "workloads" / f"{name}.toml" for name in ("transect", "spiral", "fine-square")
)
DISC = "(x - 10)^2 + (y - 10)^2 < 90"
IMAGES = ROOT / "docs" / "images"


def sized(full: Any, tiny: Any) -> Any:
    """The second is for `--tiny`, which only shows that each benchmark still runs."""
    return tiny if os.environ.get("RDCHAIN_TINY_BENCHMARKS") else full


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
    for _ in range(sized(rounds, 1)):
        for name, task in tasks.items():
            task()
            times[name].append(seconds(task))
    return {name: float(np.median(values)) for name, values in times.items()}


def in_turns(tasks: Mapping[Any, Callable[[], object]], rounds: int) -> dict[Any, float]:
    """Return the median seconds of tasks that are too long to warm up before each turn."""
    times = np.median([[seconds(task) for task in tasks.values()] for _ in range(rounds)], axis=0)
    return dict(zip(tasks, times.tolist(), strict=True))


class Found(NamedTuple):
    setting: float
    task: Callable[[], Any]
    error: float


def loosest(
    make: Callable[[float], Callable[[], Any]],
    settings: Iterable[float],
    wrong: Callable[[Any], float],
    target: float,
) -> Found:
    """Return the first of the tolerances or steps whose task meets the target."""
    for setting in settings:
        if (found := wrong((task := make(setting))())) <= target:
            return Found(setting, task, found)
    raise RuntimeError("no setting meets the target")


def compile_c(peer: Any, **options: Any) -> None:
    """JiTCDDE and JiTCSDE build with setuptools, which would read this project's pyproject.toml."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        peer.compile_C(**options)


def peak_bytes() -> int:
    """Linux only: ru_maxrss would start from the parent's peak."""
    with Path("/proc/self/status").open() as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def print_table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
