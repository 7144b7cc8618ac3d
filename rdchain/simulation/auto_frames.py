"""time.frames = "auto": a trial run with the default frames finds how many the dynamics need."""

import logging
from dataclasses import replace

import numpy as np

from rdchain.arrays import Floats
from rdchain.model.scenario import Scenario
from rdchain.results.stores import frame_buffer
from rdchain.simulation.frame_check import most_auto_frames
from rdchain.simulation.run import Progress, Run, check_memory
from rdchain.space.local_form import without_noise


def has_open_frames(scenario: Scenario) -> bool:
    return scenario.auto_frames and isinstance(scenario.document["time"].get("frames"), str)


def with_frames(scenario: Scenario, count: int) -> Scenario:
    """Its document holds the number, so that a stored scenario repeats the run without another trial."""
    document = {**scenario.document, "time": scenario.document["time"] | {"frames": count}}
    return replace(scenario, times=np.linspace(0, scenario.times[-1], count), document=document)


def frames_needed(scenario: Scenario, progress: Progress | None = None) -> int:
    """Return the number, however large. A trial that fails is judged as far as it came.

    No frames resolve white noise, so the trial leaves that out.
    """
    check_memory(scenario := without_noise(scenario)[0], 1)
    run = Run(scenario)
    # What happens before the first frame may be a thin initial layer, which even spacing cannot resolve.
    check = run.check_frames(after=float(scenario.times[1]), thorough=True)
    run.fill(_Discard(run.shape), progress)
    work = run.so_far()
    del run
    shortage = check.shortage(work)
    return len(scenario.times) if shortage is None else shortage.needed


def choose_frames(
    scenario: Scenario, progress: Progress | None = None, *, quiet: bool = False
) -> tuple[Scenario, Progress | None]:
    """Return the scenario with any open frames chosen, and what reports the rest of the progress."""
    if not has_open_frames(scenario):
        return scenario, progress
    needed = frames_needed(scenario, progress and (lambda part: progress(part / 2)))
    if needed > (most := most_auto_frames(scenario)) and not quiet:
        logging.getLogger("rdchain").info(
            f'time.frames = "auto" gives this run at most {most:,} frames; {needed:,} would show every peak.'
        )
    return with_frames(scenario, min(needed, most)), progress and (lambda part: progress((1 + part) / 2))


class _Discard:
    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.count, self._buffer = 0, frame_buffer(shape)

    def room(self) -> Floats:
        return self._buffer

    def keep(self, count: int, series: dict[str, Floats]) -> None:
        self.count += count
