"""The peak memory of `rdchain run` against the number of frames, and how soon a signal stops it."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import SPIRAL, TRANSECT, print_table, sized

RUNS = [
    ("transect, 256 cells", TRANSECT, sized(10_000, 3)),
    ("spiral, 400²", SPIRAL, sized(100, 2)),
    ("logistic, well mixed", "logistic", sized(100_000, 3)),
]
SHORTER = sized([], ["time.end=1"])


def _start(scenario: object, folder: str, *settings: str) -> subprocess.Popen:
    flags = [part for setting in settings for part in ("--set", setting)]
    command = [sys.executable, "-m", "rdchain", "run", str(scenario), "-o", f"{folder}/run.nc", *flags]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def _peak(scenario: object, frames: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        usage = os.wait4(_start(scenario, folder, f"time.frames={frames}", *SHORTER).pid, 0)[2]
        return usage.ru_maxrss / 1e3, Path(folder, "run.nc").stat().st_size / 1e6


def _seconds_to_stop(scenario: object, *settings: str) -> float:
    with tempfile.TemporaryDirectory() as folder, _start(scenario, folder, *settings) as process:
        time.sleep(sized(6, 2))
        began = time.perf_counter()
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 143
        return time.perf_counter() - began


def main() -> None:
    rows = []
    for name, scenario, frames in RUNS:
        _, (few, _), (many, size) = (_peak(scenario, count) for count in (2, frames, 10 * frames))
        rows.append(
            [name, f"{frames:,}", f"{few:.0f}", f"{many:.0f}", f"{many / few - 1:+.0%}", f"{size:.0f}"]
        )
    print_table(["Run", "Frames", "Peak MB", "At ten times the frames", "Change", "That file, MB"], rows)
    stops = {
        "transect, 200,000 cells": _seconds_to_stop(TRANSECT, "domain.cells=200000", "time.end=5000"),
        "spiral, 2048²": _seconds_to_stop(SPIRAL, "domain.cells=[2048,2048]"),
        "spiral, 1024², rodas5p": _seconds_to_stop(
            SPIRAL, "domain.cells=[1024,1024]", "solver.method=rodas5p"
        ),
    }
    print_table(["SIGTERM during", "s to exit"], [[name, f"{s:.2f}"] for name, s in stops.items()])
