"""The job of the stability map. It is the figure that `plot` draws, first coarse and then finer."""

import io
import itertools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray

from rdchain.analysis.stability.movement import MODAL_ANALYSIS
from rdchain.analysis.stability.parameter_map import map_of
from rdchain.analysis.stability.uniform import Family
from rdchain.explorer.sliders import Slider
from rdchain.model.scenario import Scenario
from rdchain.plots.colours import COLOURS
from rdchain.plots.figures import plot
from rdchain.plots.regions import has_thresholds
from rdchain.space.local_form import without_noise

# Each grid has every second point of the next, so no equilibrium is found twice.
_FINEST, _EVERY = 49, (8, 4, 2, 1)
_SECONDS_AT_ONCE, _SECONDS_UNSHOWN, _MOST_SECONDS = 0.1, 0.15, 30.0
_INCHES, _DOTS, _FONT = (3.9, 3.9), 200, 8


class Map:
    def __init__(self, scenario: Scenario, ranges: dict[str, Slider]) -> None:
        scenario, self._notes = without_noise(scenario)
        MODAL_ANALYSIS.require(scenario)
        self._family, self._ranges, self._steps = Family(scenario, None), ranges, self._work()

    def advance(self) -> tuple[dict[str, Any] | None, bool]:
        return next(self._steps)

    def _work(self) -> Iterator[tuple[dict[str, Any] | None, bool]]:
        """A grid is skipped if the next will soon be there, and is the last if the next would take long."""
        spent = 0.0
        for every in _EVERY:
            axes = {name: slider.values(_FINEST)[::every] for name, slider in self._ranges.items()}
            points = itertools.product(*axes.values())
            for first in points:
                begun = time.monotonic()
                for point in itertools.chain([first], points):
                    self._family.at(dict(zip(axes, point, strict=True)))
                    if time.monotonic() - begun > _SECONDS_AT_ONCE:
                        break
                spent += time.monotonic() - begun
                yield None, False
            if spent < _SECONDS_UNSHOWN and every > 2:
                continue
            begun = time.monotonic()
            picture = self._picture(map_of(self._family, axes, self._notes, lambda _: None))
            is_final = every == 1 or 4 * (spent + time.monotonic() - begun) > _MOST_SECONDS
            yield picture, is_final

    def _picture(self, plane: xarray.Dataset) -> dict[str, Any]:
        """The page marks the scenario's own place, which moves without a new map."""
        is_mixed = not self._family.scenario.domain.axes
        for name in self._ranges:
            plane[name].attrs.clear()
        has_regions = is_mixed or has_thresholds(plane)
        kind = "regions" if has_regions else "decay"
        xlim, ylim = ((slider.low, slider.high) for slider in self._ranges.values())
        figure = plot(plane, kind=kind, size=_INCHES, font_size=_FONT, title="", xlim=xlim, ylim=ylim)
        figure.savefig(picture := io.BytesIO(), format="png", dpi=_DOTS, pil_kwargs={"compress_level": 1})
        axes, (left, bottom, right, top) = figure.axes[0], figure.axes[0].get_position().extents
        ends = (axes.get_xlim(), axes.get_xscale()), (axes.get_ylim(), axes.get_yscale())
        points = " × ".join(str(plane.sizes[name]) for name in self._ranges)
        unbounded = ["The regions are those of an unbounded domain."] if has_regions and not is_mixed else []
        return {
            "png": np.frombuffer(picture.getvalue(), np.uint8),
            "box": [left, 1 - top, right, 1 - bottom],
            "axes": [
                {"name": name, "low": low, "high": high, "log": scale == "log"}
                for name, ((low, high), scale) in zip(self._ranges, ends, strict=True)
            ],
            "notes": " ".join([f"From {points} points.", *unbounded, plane.attrs["notes"]]),
            "marker": COLOURS[2],
        }


begin = Map
