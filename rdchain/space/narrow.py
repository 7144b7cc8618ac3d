"""Features of a formula that are narrower than a cell, which values at the cells' centres miss or inflate."""

import math
from dataclasses import dataclass

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.expressions.tree import TIME, Formula
from rdchain.model.scenario import MAX_CELLS, Scenario
from rdchain.space.fields import in_cells
from rdchain.space.peaks import Peaks
from rdchain.space.profiles import HABITAT, Profile, profiles, profiles_over_maps
from rdchain.space.roughness import Span, suspect_points

_CELLS_ACROSS, _POINTS_AT_ONCE = 4, 64


@dataclass(frozen=True)
class NarrowFeature:
    key: str
    cells: tuple[int, ...]
    """The cells that would resolve it."""
    description: str


def narrow_features(scenario: Scenario, ranges: Floats) -> list[NarrowFeature]:
    """Find at most one for each key. ranges[species] has the least and the greatest value in the run."""
    found: dict[str, NarrowFeature] = {}
    with np.errstate(all="ignore"):
        for profile in profiles(scenario, ranges):
            if profile.key not in found and (peaks := _narrow_peaks(scenario, profile)):
                found[profile.key] = _described(scenario, peaks)
        for profile, least in profiles_over_maps(scenario, ranges):
            if profile.key not in found and (peaks := _narrow_peaks(scenario, profile)):
                found[profile.key] = _described_on_a_map(scenario, peaks, least)
    return list(found.values())


def cells_for(features: list[NarrowFeature]) -> list[int] | None:
    """Return the cells that resolve them all, or None if that is more than a domain can have."""
    cells = [max(counts) for counts in zip(*(feature.cells for feature in features), strict=True)]
    return cells if math.prod(cells) <= MAX_CELLS else None


def warnings_about(features: list[NarrowFeature]) -> list[str]:
    cells = cells_for(features)
    remedy = "No grid can resolve it, so make" if cells is None else f"Try domain.cells = {cells}, or make"
    return [
        f"{one.description} {remedy} it several cells wide, with the same total effect." for one in features
    ]


def rounded_up(count: float) -> int:
    """Round up to two digits."""
    unit = 10 ** max(0, int(math.log10(count)) - 1)
    return int(math.ceil(count / unit) * unit)


def _narrow_peaks(scenario: Scenario, profile: Profile) -> Peaks | None:
    domain = profile.domain
    spans = {domain.axes[axis]: Span(domain.size[axis], domain.spacing[axis]) for axis in profile.axes}
    spans |= {TIME: Span(scenario.times[-1], None)} if TIME in profile.free else {}
    points = suspect_points(profile.formula, profile.known, spans)
    if not points.size:
        return None
    lengths = np.array([[span.length] for span in spans.values()])
    spread = np.random.default_rng(0).random((len(spans), 64)) * lengths
    sizes = np.abs(profile.at(np.hstack([points, spread])))
    scale = float(sizes[np.isfinite(sizes)].max(initial=0))
    # A window of nearly a cell that lies between two centres shows only from the face in its middle.
    steps = np.array([[domain.spacing[axis]] for axis in profile.axes])
    faces = points.copy()
    faces[: len(steps)] = (np.round(points[: len(steps)] / steps) + 1e-4) * steps
    points = np.hstack([points, faces[:, (faces < lengths).all(axis=0)]])
    peaks = Peaks(profile, points[:, _in_habitat(profile, points)], scale)
    # One point for each cell will do, and the tallest come first.
    order = np.argsort(-np.abs(peaks.height), kind="stable")[: np.count_nonzero(peaks.height)]
    units = np.array([[span.step or span.length / 64] for span in spans.values()])
    order = order[np.sort(np.unique(peaks.points[:, order] // units, axis=1, return_index=True)[1])]
    for first in range(0, len(order), _POINTS_AT_ONCE):
        some = peaks.at(peaks.points[:, order[first : first + _POINTS_AT_ONCE]])
        some = peaks.at(some.points[:, ~some.on_a_rim()])
        if (lasting := ~some.in_passing(scenario.times[-1])).any():
            return peaks.at(some.points[:, lasting]).centred()
    return None


def _in_habitat(profile: Profile, points: Floats) -> Mask:
    """Tell whether the habitat has a cell at each point, anywhere along the profile's unused axes."""
    domain = profile.domain
    if domain.habitat is None or profile.key == HABITAT:
        return np.ones(points.shape[1], bool)
    inside = domain.inside.any(axis=tuple(set(range(len(domain.axes))) - set(profile.axes)))
    cells = tuple((points[row] / domain.spacing[axis]).astype(int) for row, axis in enumerate(profile.axes))
    return np.asarray(inside)[cells]


def _described(scenario: Scenario, peaks: Peaks) -> NarrowFeature:
    """Describe a feature by one of the narrowest among the tall ones."""
    profile, domain, heights = peaks.profile, scenario.domain, np.abs(peaks.height)
    widths = np.nan_to_num([peaks.reach(row).sum(axis=0) for row in range(len(peaks.steps))], nan=np.inf)
    tall = np.flatnonzero(heights >= 0.7 * heights.max())
    chosen = tall[np.argsort(widths.min(axis=0)[tall], kind="stable")[len(tall) // 10]]
    cells, width = list(domain.cells), widths[:, chosen]
    for axis, across in zip(profile.axes, np.sort(widths[:, tall])[:, len(tall) // 10], strict=True):
        if across < math.inf:
            cells[axis] = rounded_up(_CELLS_ACROSS * domain.size[axis] / across)
    units = [*peaks.steps, scenario.times[-1] / 100]
    starts = dict(zip(domain.axes, domain.starts, strict=True))
    place = ", ".join(
        f"{name.replace(TIME, 't')} = {_shown(value + starts.get(name, 0.0), unit)}"
        for name, value, unit in zip(profile.free, peaks.points[:, chosen], units, strict=False)
    )
    text = (
        f"The cells are too coarse for {profile.key}, which has a feature narrower than a cell near {place}: "
        f"it is about {width.min():.2g} wide, and a cell is {peaks.steps[width.argmin()]:.3g}. "
    )
    return NarrowFeature(profile.key, tuple(cells), text + _consequence(scenario, profile.key))


def _described_on_a_map(scenario: Scenario, peaks: Peaks, least: float) -> NarrowFeature:
    """The profile runs over a map's values, from the least."""
    profile, tallest = peaks.profile, np.abs(peaks.height).argmax()
    name, step, width = profile.free[0], peaks.steps[0], peaks.reach(0).sum(axis=0)[tallest]
    text = (
        f"The cells are too coarse for {profile.key}, which has a feature narrower than a cell near {name} = "
        f"{_shown(least + peaks.points[0, tallest], step)}: it is about {width:.2g} wide, and {name} changes "
        f"by {step:.2g} from one cell to the next. {_consequence(scenario, profile.key)}"
    )
    cells = tuple(rounded_up(_CELLS_ACROSS * step / width * count) for count in scenario.domain.cells)
    return NarrowFeature(profile.key, cells, text)


def _shown(value: float, unit: float) -> str:
    """Write it to about a hundredth of the unit."""
    return f"{round(value, 2 - math.floor(math.log10(unit or 1))):g}"


def _consequence(scenario: Scenario, key: str) -> str:
    for species in scenario.species:
        start, name = species.initial, species.name
        if (
            key == f"species.{name}.initial"
            and isinstance(start, Formula)
            and not np.ptp(in_cells(scenario, start))
        ):
            return (
                f"The start of {name} varies only between the cells' centres, so the run saw it as uniform."
            )
    return "The run sees only the cells' centres, so it misses or distorts that feature."
