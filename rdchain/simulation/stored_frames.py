"""The check on frames, for a result that was stored without it or has been cut since."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rdchain.errors import InputError
from rdchain.model.scenario import Scenario
from rdchain.problem.problem import Problem
from rdchain.results.format import STEERED, data_checksum, frame_chunks, scenario_in
from rdchain.simulation.frame_check import TOO_FEW, FrameCheck, Shortage, shows_a_course

if TYPE_CHECKING:
    import xarray


def frames_warning(run: xarray.Dataset) -> str | None:
    """Return the run's own, if these are the frames that it checked."""
    own = next(
        (line for line in str(run.attrs.get("warnings")).splitlines() if line.startswith(TOO_FEW)), None
    )
    if str(run.attrs.get("frames_checked")) == str(run.sizes["time"]):
        return own
    if (scenario := _scenario_of(run)) is None:
        return own
    shortage = _shortage(run, scenario)
    return shortage.warning(scenario) if shortage else None


def shortage_in(run: xarray.Dataset) -> Shortage | None:
    scenario = _scenario_of(run)
    return _shortage(run, scenario) if scenario else None


def _scenario_of(run: xarray.Dataset) -> Scenario | None:
    """Return the scenario with the result's times, or None unless a run can start from its frames."""
    if STEERED in run.attrs:
        return None
    try:
        scenario = scenario_in(run)
    except InputError:
        return None
    domain = scenario.domain
    whole = all(
        name in run and run[name].dims == ("time", *domain.axes) and run[name].shape[1:] == domain.cells
        for name in scenario.equations.species
    )
    same_data = "data_checksum" not in run.attrs or run.attrs["data_checksum"] == data_checksum(scenario)
    return replace(scenario, times=np.asarray(run["time"].values, float)) if whole and same_data else None


def _shortage(run: xarray.Dataset, scenario: Scenario) -> Shortage | None:
    if not shows_a_course(scenario):
        return None
    names, inside = scenario.equations.species, scenario.domain.inside.ravel()
    check = FrameCheck(Problem(scenario))
    for chunks in zip(*(frame_chunks(run[name]) for name in names), strict=True):
        frames = np.array([values.reshape(len(values), -1)[:, inside] for _, values in chunks], dtype=float)
        if not np.isfinite(frames).all():
            return None
        check.note(frames)
    steps = run.attrs.get("steps")
    steps = int(steps) if isinstance(steps, int | np.integer) else 100 * len(scenario.times)
    return check.shortage({"steps": steps, "method": str(run.attrs.get("method"))})
