"""Whether the cells are small enough for the solution's fronts. docs/methods.md gives the two signs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rdchain.arrays import Floats
from rdchain.model import fluxes
from rdchain.model.formula import TIME, Formula, evaluate, names_in
from rdchain.model.scenario import Scenario
from rdchain.space.fields import in_cells, places_on_grid

# The error of the second difference at which to warn, and that at which the suggestion aims.
_TOO_LARGE, _AIM = 0.05, 0.0125
_FRAMES, _VALUES_PER_AXIS, _PROBES = 10, 2**13, 2**16
# Parts of a species' greatest value: the least bend that counts, and the range of a front's leading edge.
_LEAST_BEND, _EDGE = 0.02, (1e-6, 0.05)
_STEEP, _LEAST_GROWTH = 0.6, 3.0


class Resolution:
    """Looks at a few frames of a run, along a sample of the grid's lines."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, domain = scenario, scenario.domain
        last = len(scenario.times) - 1
        self._chosen = np.unique(np.round(np.linspace(0, last, _FRAMES + 1)).astype(int))
        self._lines = [_lines_along(domain.cells, axis) for axis in range(len(domain.axes))]
        self._times: list[float] = []
        self._samples: list[list[Floats]] = [[] for _ in domain.axes]

    def note(self, first: int, frames: Floats, rows: list[int]) -> None:
        """frames[row, frame, cell] cover the whole grid, from frame `first`. `rows` has each species' row."""
        for frame in self._chosen[(self._chosen >= first) & (self._chosen < first + frames.shape[1])]:
            self._times.append(self._scenario.times[frame])
            for samples, lines in zip(self._samples, self._lines, strict=True):
                samples.append(frames[:, frame - first].take(lines, axis=1)[rows])

    def warning(self) -> str | None:
        scenario, domain = self._scenario, self._scenario.domain
        if not domain.axes or not self._times or scenario.times[-1] == 0:
            return None
        moving = [index for index in range(len(scenario.species)) if self._moves(index)]
        errors = np.zeros((len(scenario.species), len(domain.axes)))
        with np.errstate(all="ignore"):
            for axis, samples in enumerate(self._samples):
                state = np.stack(samples, axis=1)
                for index in moving:
                    shape = _shape_error(state[index][np.array(self._times) > 0])
                    errors[index, axis] = max(shape, self._invasion_error(index, axis, state))
        if errors.max() <= _TOO_LARGE:
            return _missed_start(scenario)
        worst = errors.max(axis=0)
        wanted = min(
            step * math.sqrt(_AIM / error) for step, error in zip(domain.spacing, worst, strict=True) if error
        )
        cells = [
            max(count, _rounded_up(length / wanted)) if error else count
            for count, length, error in zip(domain.cells, domain.size, worst, strict=True)
        ]
        return (
            f"The cells are too coarse for the fronts of "
            f"{scenario.species[errors.max(axis=1).argmax()].name}, "
            f"whose speed and shape may be wrong. Try domain.cells = {cells}, and compare the results."
        )

    def _moves(self, index: int) -> bool:
        species = self._scenario.species[index]
        parts = [species.diffusion, *species.velocity, *(formula for _, formula in species.cross_diffusion)]
        changing = not {TIME, *self._scenario.equations.species}.isdisjoint(names_in(*parts))
        return species.mobile and (changing or any(in_cells(self._scenario, one).any() for one in parts))

    def _invasion_error(self, index: int, axis: int, state: Floats) -> float:
        """h²g/(12 D), where the species is rare, falls off steeply and grows at the rate g."""
        scenario, species, values = self._scenario, self._scenario.species[index], state[index]
        size = np.nanmax(values, axis=(1, 2), keepdims=True, initial=0)
        high, low = (pick(values[..., 1:], values[..., :-1]) for pick in (np.maximum, np.minimum))
        edge = (high > _EDGE[0] * size) & (low < _EDGE[1] * size) & (low < _STEEP * high)
        if (
            species.signed
            or not edge.any()
            or (growth := fluxes.per_capita(species.rate, species.name)) is None
        ):
            return 0.0
        lines, times = self._lines[axis], np.reshape(self._times, (-1, 1, 1))
        known = {
            **scenario.parameters,
            **dict(zip(scenario.equations.species, state, strict=True)),
            TIME: times,
        }
        cells = np.unravel_index(lines, scenario.domain.cells)
        for name, places in places_on_grid(scenario).items():
            known[name] = np.broadcast_to(places, scenario.domain.cells)[cells]

        def at_edge(formula: Formula) -> Floats:
            found = np.broadcast_to(evaluate(formula, known), values.shape)
            return np.where(values[..., 1:] < values[..., :-1], found[..., 1:], found[..., :-1])[edge]

        rate, diffusion = at_edge(growth), at_edge(species.diffusion)
        if species.name in names_in(species.diffusion):
            diffusion[:] = np.nanmax(evaluate(species.diffusion, known))
        counts = (diffusion > 0) & (rate * scenario.times[-1] > _LEAST_GROWTH) & np.isfinite(rate)
        ratios = scenario.domain.spacing[axis] ** 2 * rate[counts] / (12 * diffusion[counts])
        return float(min(ratios.max(initial=0.0), 1e12))


def _missed_start(scenario: Scenario) -> str | None:
    """A patch that falls between the cells' centres."""
    domain = scenario.domain
    if domain.habitat is not None or 4 * domain.cell_count > _PROBES:
        return None
    factor = 2 * int((_PROBES / domain.cell_count) ** (1 / len(domain.axes)) / 2) + 1
    fine = replace(domain, cells=tuple(count * factor if count > 1 else 1 for count in domain.cells))
    for species in scenario.species:
        used = names_in(species.initial) if isinstance(species.initial, Formula) else []
        if set(used).isdisjoint(domain.axes) or not set(used).isdisjoint(scenario.maps):
            continue
        assert isinstance(species.initial, Formula)
        if not np.ptp(in_cells(scenario, species.initial)) and np.ptp(
            in_cells(replace(scenario, domain=fine), species.initial)
        ):
            return (
                f"The start of {species.name} varies only between the cells' centres, so the run saw it as "
                f"uniform. Try domain.cells = {[min(10, factor) * count for count in domain.cells]}."
            )
    return None


def _lines_along(cells: tuple[int, ...], axis: int) -> np.ndarray:
    """Flat indices of the grid, as [line, cell], for lines spread over the other axes."""
    count, stride = math.prod(cells) // cells[axis], math.prod(cells[axis + 1 :])
    wanted = min(count, max(16, _VALUES_PER_AXIS // cells[axis]))
    before, after = np.divmod(np.linspace(0, count - 1, wanted).round().astype(int), stride)
    return np.add.outer(before * cells[axis] * stride + after, np.arange(cells[axis]) * stride)


def _shape_error(values: Floats) -> float:
    """|δ⁴u|/(12 |δ²u|) in values[frame, line, cell], as far as a fifth of the frames reach it."""
    if not len(values):
        return 0.0
    second = np.diff(values, 2)
    size, bend, fourth = (
        np.nanmax(np.abs(one), axis=(1, 2), initial=0) for one in (values, second, np.diff(second, 2))
    )
    errors = np.where(bend > _LEAST_BEND * size, fourth / (12 * bend), 0.0)
    return float(np.sort(errors)[-math.ceil(len(errors) / 5)])


def _rounded_up(count: float) -> int:
    """To two digits."""
    unit = 10 ** max(0, int(math.log10(count)) - 1)
    return int(math.ceil(count / unit) * unit)
