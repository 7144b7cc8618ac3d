"""Whether the cells are small enough for a run's formulas and fronts. docs/methods.md gives the signs."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions.tree import TIME, Formula, Name, evaluate, names_in
from rdchain.model.scenario import Scenario, Species
from rdchain.space import nonlinear_diffusion
from rdchain.space.fields import on_grid, places_on_grid
from rdchain.space.local_form import local_form
from rdchain.space.narrow import NarrowFeature, narrow_features, rounded_up, warnings_about
from rdchain.space.sides import side_warnings

# The error of the second difference at which to warn, and that at which the suggestion aims.
_TOO_LARGE, _AIM = 0.05, 0.0125
_FRAMES, _VALUES_PER_AXIS = 10, 2**13
# Parts of a species' greatest value: the least bend that counts, and the range of a front's leading edge.
_LEAST_BEND, _EDGE = 0.02, (1e-6, 0.05)
# The integral of a nonlinear coefficient has true kinks, which count if they span under five cells.
_LEAST_KINK = 0.2
_STEEP, _LEAST_GROWTH = 0.6, 3.0


@dataclass(frozen=True)
class GridFindings:
    warnings: list[str] = field(default_factory=list)
    narrow: list[NarrowFeature] = field(default_factory=list)
    missed_flux: bool = False


def state_warnings(scenario: Scenario, state: Floats) -> list[str]:
    """Return those that a run would give of its cells, if it ended in state[species, cell]."""
    resolution = Resolution(scenario)
    resolution.note(len(scenario.times) - 1, on_grid(scenario.domain, state).reshape(len(state), 1, -1))
    return resolution.findings.warnings


class Resolution:
    """Looks at a few frames of a run, along a sample of the grid's lines."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, domain = local_form(scenario), scenario.domain
        # Noise that is white in space makes every profile rough, however fine the cells.
        self._is_rough = scenario.is_white_in_space
        last = len(scenario.times) - 1
        self._chosen = sorted({round(last * part / _FRAMES) for part in range(_FRAMES + 1)})
        self._lines = [_lines_along(domain.cells, axis) for axis in range(len(domain.axes))]
        self._times: list[float] = []
        self._samples: list[list[Floats]] = [[] for _ in domain.axes]

    def note(self, first: int, frames: Floats) -> None:
        """Take in frames[species, frame, cell], which cover the whole grid, from frame `first` on."""
        if chosen := [frame - first for frame in self._chosen if first <= frame < first + frames.shape[1]]:
            vars(self).pop("findings", None)
            self._times += self._scenario.times[first:][chosen].tolist()
            for samples, lines in zip(self._samples, self._lines, strict=True):
                samples.append(np.stack([frames[:, frame].take(lines, axis=1) for frame in chosen], axis=1))

    def ranges(self) -> Floats:
        """Return each species' least and the greatest value that was seen."""
        values = np.hstack([one.reshape(len(one), -1) for samples in self._samples for one in samples])
        ranges = np.array([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)]).T
        return ranges if np.isfinite(ranges).all() else np.nan_to_num(ranges)

    @cached_property
    def findings(self) -> GridFindings:
        """Those of the frames so far."""
        scenario = self._scenario
        if not scenario.domain.axes or not self._times or scenario.times[-1] == 0:
            return GridFindings()
        ranges, known = self.ranges(), [self._along_lines(axis) for axis in range(len(self._lines))]
        nonlinear = [
            species for species in scenario.species if nonlinear_diffusion.is_nonlinear(scenario, species)
        ]
        narrow = narrow_features(scenario, ranges)
        with np.errstate(all="ignore"):
            missed = [
                nonlinear_diffusion.missed_flux(scenario, one, lines) for one in nonlinear for lines in known
            ]
            fronts = (
                None if narrow or any(missed) or self._is_rough else self._coarse_fronts(known, nonlinear)
            )
            sides = list(side_warnings(scenario, ranges))
        warnings = [*sides, *warnings_about(narrow), next(filter(None, missed), None), fronts]
        return GridFindings(list(filter(None, warnings)), narrow, any(missed))

    def _along_lines(self, axis: int) -> dict[str, Any]:
        """Return every name's value on the sampled lines, which broadcasts to [frame, line, cell]."""
        scenario = self._scenario
        known: dict[str, Any] = {**scenario.parameters, TIME: np.reshape(self._times, (-1, 1, 1))}
        known |= zip(scenario.equations.species, np.hstack(self._samples[axis]), strict=True)
        cells = np.unravel_index(self._lines[axis], scenario.domain.cells)
        for name, places in places_on_grid(scenario).items():
            known[name] = np.broadcast_to(places, scenario.domain.cells)[cells]
        return known

    def _coarse_fronts(self, known: list[dict[str, Any]], nonlinear: list[Species]) -> str | None:
        scenario, domain = self._scenario, self._scenario.domain
        errors = np.zeros((len(scenario.species), len(domain.axes)))
        for index, species in enumerate(scenario.species):
            for axis, lines in enumerate(known if self._moves(index) else ()):
                values, least = lines[species.name], _LEAST_BEND
                if species in nonlinear and not np.isnan(values).all():
                    values, least = nonlinear_diffusion.kirchhoff_potential(species, lines), _LEAST_KINK
                shape = _shape_error(values[int(self._times[0] == 0) :], least)
                errors[index, axis] = max(shape, self._invasion_error(species, axis, lines))
        if errors.max() <= _TOO_LARGE:
            return None
        worst = errors.max(axis=0)
        wanted = min(
            step * math.sqrt(_AIM / error) for step, error in zip(domain.spacing, worst, strict=True) if error
        )
        cells = [
            max(count, rounded_up(length / wanted)) if error else count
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
        known = {**self._scenario.parameters, **places_on_grid(self._scenario)}
        changing = not known.keys() >= set(names_in(*parts))
        return species.mobile and (changing or any(np.count_nonzero(evaluate(one, known)) for one in parts))

    def _invasion_error(self, species: Species, axis: int, known: dict[str, Any]) -> float:
        """h²g/(12 D), where the species is rare, falls off steeply and grows at the rate g."""
        scenario, values = self._scenario, known[species.name]
        size = np.fmax.reduce(values, axis=(1, 2), keepdims=True, initial=0)
        if species.signed or not (values < _EDGE[1] * size).any():
            return 0.0
        high, low = (pick(values[..., 1:], values[..., :-1]) for pick in (np.maximum, np.minimum))
        edge = (high > _EDGE[0] * size) & (low < _EDGE[1] * size) & (low < _STEEP * high)
        if not edge.any():
            return 0.0

        def at_edge(formula: Formula, density: Floats | float = values) -> Floats:
            found = np.broadcast_to(evaluate(formula, known | {species.name: density}), values.shape)
            return np.where(values[..., 1:] < values[..., :-1], found[..., 1:], found[..., :-1])[edge]

        rare = np.maximum(values, 1e-3 * _EDGE[0] * size)
        rate = at_edge(species.rate, rare) / at_edge(Name(species.name), rare)
        # A species that is supplied where it is absent does not spread by a front.
        rate[np.abs(at_edge(species.rate, 0.0)) > 0] = 0.0
        diffusion = at_edge(species.diffusion)
        if species.name in names_in(species.diffusion):
            diffusion[:] = np.nanmax(evaluate(species.diffusion, known))
        counts = (diffusion > 0) & (rate * scenario.times[-1] > _LEAST_GROWTH) & np.isfinite(rate)
        ratios = scenario.domain.spacing[axis] ** 2 * rate[counts] / (12 * diffusion[counts])
        return float(min(ratios.max(initial=0.0), 1e12))


@lru_cache(maxsize=8)
def _lines_along(cells: tuple[int, ...], axis: int) -> np.ndarray:
    """Flat indices of the grid, as [line, cell], for lines spread over the other axes."""
    count, stride = math.prod(cells) // cells[axis], math.prod(cells[axis + 1 :])
    wanted = min(count, max(16, _VALUES_PER_AXIS // cells[axis]))
    before, after = np.divmod(np.linspace(0, count - 1, wanted).round().astype(int), stride)
    return np.add.outer(before * cells[axis] * stride + after, np.arange(cells[axis]) * stride)


def _shape_error(values: Floats, least_bend: float) -> float:
    """|δ⁴u|/(12 |δ²u|) in values[frame, line, cell], as far as a fifth of the frames reach it."""
    if not len(values):
        return 0.0
    orders = (values, second := np.diff(values, 2), np.diff(second, 2))
    size, bend, fourth = (np.fmax.reduce(np.abs(one), axis=(1, 2), initial=0) for one in orders)
    errors = np.where(bend > least_bend * size, fourth / (12 * bend), 0.0)
    return float(np.sort(errors)[-math.ceil(len(errors) / 5)])
