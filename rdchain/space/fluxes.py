"""Movement as formulas in a cell and its neighbours. Every solver and Jacobian is made from these.

Each term is a flux through a face, gained by one cell and lost by the other. A name such as u@0,-1 is u one
cell back along the first axis. Beyond a wall that is the wall's own cell again, where INSIDE is 0.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from rdchain.expressions.tree import ZERO, Call, Formula, Name, Number, call, substitute
from rdchain.model.scenario import Boundary, Scenario, Species
from rdchain.space.face_means import FaceMeans, midpoint

INSIDE = "(inside)"
EDGE_DISTANCE, EDGE_SHARE = "(edge distance)", "(edge share)"
"""Maps of a habitat's edge: its distance from the centre in cells, and its length over that of the face."""
_FORMULAS: dict[object, tuple[Formula, ...]] = {}


def _operation(name: str) -> Callable[..., Formula]:
    return lambda *parts: Call(
        name, tuple(Number(float(one)) if isinstance(one, int | float) else one for one in parts)
    )


_add, _minus, _times, _over, _where, _less, _abs = map(
    _operation, ("add", "subtract", "multiply", "divide", "where", "less", "abs")
)


def total(terms: list[Formula]) -> Formula:
    terms = [term for term in terms if term != ZERO]
    return reduce(_add, terms) if terms else ZERO


def near(name: str, axis: int, shift: int) -> Formula:
    return Name(f"{name}@{axis},{shift}" if shift else name)


def split_name(name: str) -> tuple[str, int, int]:
    """Return the inverse of `near`."""
    base, _, place = name.partition("@")
    axis, shift = map(int, place.split(",")) if place else (0, 0)
    return base, axis, shift


def grid_constants(scenario: Scenario) -> dict[str, float]:
    """The grid enters the formulas by name, so that a new one compiles nothing."""
    domain = scenario.domain
    steps = {f"(step {axis})": step for axis, step in enumerate(domain.spacing)}
    steps |= {f"(wall {side})": domain.wall(side) for side in range(2 * len(domain.axes))}
    # A slope counts as smooth unless it changes the density within this length.
    lengths = np.array(domain.size) * (1e-12 if domain.is_smooth else 1.0)
    return steps | {f"(size {axis})": float(length) for axis, length in enumerate(lengths)}


def interior_rates(scenario: Scenario) -> tuple[Formula, ...]:
    """Return each species' gain through the faces between cells."""
    axes = [_Axis(scenario, axis) for axis in range(len(scenario.domain.axes))]
    if not axes:
        return (ZERO,) * len(scenario.species)
    return _remembered("gains", axes, lambda species: total([axis.gain(species) for axis in axes]))


def face_fluxes(scenario: Scenario) -> tuple[Formula, ...]:
    """Return each species' flux from a cell of a line to the next, over the cell size. A wall has none.

    Along a radius it is that through the whole face, and a cell gains it over its `radial_volume`.
    """
    axis = _Axis(scenario, 0)
    axis.masked = axis.walled
    return _remembered(
        "faces", [axis], lambda species: axis.through_face(species, 0) if species.mobile else ZERO
    )


def _remembered(
    what: str, axes: "list[_Axis]", formula_of: Callable[[Species], Formula]
) -> tuple[Formula, ...]:
    """The formulas are the same for all parameter values, unless a coefficient is cut at its levels."""
    scenario = axes[0].scenario
    key = (
        what,
        tuple((one.name, one.diffusion, one.cross_diffusion, one.velocity) for one in scenario.species),
        tuple((axis.masked, axis.walled) for axis in axes),
        scenario.equations.signed,
        scenario.places,
        scenario.domain.axes,
        scenario.domain.geometry,
    )
    if (found := _FORMULAS.get(key)) is None:
        found = tuple(map(formula_of, scenario.species))
        if not any(axis.means.used_levels for axis in axes) and len(_FORMULAS) < 256:
            _FORMULAS[key] = found
    return found


def conductances(scenario: Scenario) -> list[list[Formula]]:
    """Return, as [axis][species], the flux to the next cell for each unit that the density falls."""
    axes = [_Axis(scenario, axis) for axis in range(len(scenario.domain.axes))]
    return [[axis.own_conductance(species) for species in scenario.species] for axis in axes]


def radial_volume(scenario: Scenario) -> Formula:
    return _Axis(scenario, 0).volume()


def boundary_rates(
    scenario: Scenario, side: int, conditions: Sequence[Boundary | None], curved: Sequence[bool] = ()
) -> tuple[Formula, ...]:
    """Return each species' gain through the faces on one side of some cells.

    They are faces of the box unless `curved` is given. That says which conditions are the habitat's edge's.
    """
    axis = _Axis(scenario, side // 2)
    return tuple(axis.boundary_gain(at, side, conditions, curved) for at in range(len(scenario.species)))


def _at_zero(node: Formula, name: str) -> float | None:
    """Return the formula's value where a density is zero, if no other name matters there."""
    if not isinstance(node, Call):
        return node.value if isinstance(node, Number) else 0.0 if node.name == name else None
    parts = [_at_zero(part, name) for part in node.arguments]
    if None not in parts:
        return float(node.entry.value(*parts))
    if node.operation == "where":
        return parts[1] if parts[1] == parts[2] else None
    factors = {"multiply": parts, "divide": parts[:1], "power": parts[:1]}.get(node.operation, [])
    return 0.0 if 0 in factors else None


class _Axis:
    def __init__(self, scenario: Scenario, axis: int) -> None:
        self.scenario, self.axis = scenario, axis
        self.step, self.size = Name(f"(step {axis})"), Name(f"(size {axis})")
        self.names = scenario.equations.species
        self.means = FaceMeans(scenario)
        self.masked = scenario.domain.habitat is not None
        self.walled = self.masked or not scenario.domain.periodic[axis]

    def at(self, name: str, shift: int) -> Formula:
        return near(name, self.axis, shift)

    def gain(self, species: Species) -> Formula:
        if not species.mobile:
            return ZERO
        net = _minus(self.through_face(species, -1), self.through_face(species, 0))
        return _over(net, self.volume()) if self.scenario.domain.is_radial else net

    def _area(self, radius: Formula) -> Formula:
        """Return that of a ring or a shell, without the factor of 2π or 4π."""
        return radius if self.scenario.domain.geometry == "polar" else _times(radius, radius)

    def volume(self) -> Formula:
        """Return a ring's or a shell's, in the units of `_area` and over the cell size."""
        area = self._area(Name(self.scenario.domain.axes[0]))
        return (
            area
            if self.scenario.domain.geometry == "polar"
            else _add(area, _over(_times(self.step, self.step), 12))
        )

    def through_face(self, species: Species, left: int) -> Formula:
        flux, domain = self.flux(species, left), self.scenario.domain
        if not domain.is_radial:
            return flux
        return _times(self._area(midpoint(*(self.at(domain.axes[0], left + by) for by in (0, 1)))), flux)

    def _sides(self, formula: Formula, left: int, own: str | None = None) -> list[Formula]:
        """Evaluate it with a face's densities, at the position of each of its cells."""
        shifts = left, left + 1
        states = [{name: self.at(name, shift) for name in self.names} for shift in shifts]
        on_face = self.means.between(formula, own, *states)
        places = ({name: self.at(name, shift) for name in self.scenario.places} for shift in shifts)
        return [substitute(on_face, place) for place in places]

    def _is_open(self, left: int) -> Formula:
        return _times(self.at(INSIDE, left), self.at(INSIDE, left + 1))

    def _conductance(self, coefficient: Formula, left: int) -> Formula:
        conductance = _over(coefficient, _times(self.step, self.step))
        return _where(self._is_open(left), conductance, 0) if self.masked else conductance

    def _diffusivity(self, species: Species, left: int) -> Formula:
        """It is harmonic across positions only: across densities, that would stop a front with D = u."""
        a, b = self._sides(species.diffusion, left, species.name)
        harmonic = _over(2, _add(_over(1, a), _over(1, b)))
        if self.means.is_needed(species.diffusion, species.name):
            # Where the coefficient vanishes, the usual form has no derivative.
            harmonic = _where(_less(0, _times(a, b)), harmonic, 0)
        return a if a == b else harmonic

    def own_conductance(self, species: Species) -> Formula:
        own = [formula for other, formula in species.cross_diffusion if other == species.name]
        parts = [midpoint(*self._sides(formula, 0, species.name)) for formula in own]
        parts += [self._diffusivity(species, 0)] if species.diffusion != ZERO else []
        return self._conductance(total(parts), 0) if parts else ZERO

    def flux(self, species: Species, left: int) -> Formula:
        """Return the flux from the cell at this shift to the next, over the cell size."""

        def mean(formula: Formula, own: str | None = None) -> Formula:
            return midpoint(*self._sides(formula, left, own))

        def conducted(coefficient: Formula, name: str) -> Formula:
            drop = _minus(self.at(name, left), self.at(name, left + 1))
            return _times(self._conductance(coefficient, left), drop)

        terms, speeds = [], []
        if species.diffusion != ZERO:
            terms.append(conducted(self._diffusivity(species, left), species.name))
        for other, coefficient in species.cross_diffusion:
            if (pull := self._taxis(species, other, coefficient)) is None:
                own = other if other == species.name else None
                terms.append(conducted(mean(coefficient, own), other))
            else:
                speeds.append(conducted(mean(pull), other))
        if species.velocity and species.velocity[self.axis] != ZERO:
            speed = _over(mean(species.velocity[self.axis]), self.step)
            speeds.append(_where(self._is_open(left), speed, 0) if self.walled else speed)
        if speeds:
            forward = _less(0, speed := total(speeds))
            cells = zip(
                self._upstream(species.name, left, 1), self._upstream(species.name, left + 1, -1), strict=True
            )
            terms.append(_times(speed, self._carried(species, *(_where(forward, a, b) for a, b in cells))))
        return total(terms)

    def _taxis(self, species: Species, other: str, coefficient: Formula) -> Formula | None:
        """Return the coefficient over the density if it vanishes with it, and so carries it like a flow."""
        with np.errstate(all="ignore"):
            if species.signed or other == species.name or _at_zero(coefficient, species.name) != 0:
                return None
        density = call("max", Name(species.name), Number(1e-100))
        return _over(substitute(coefficient, {species.name: density}), density)

    def _upstream(self, name: str, shift: int, towards: int) -> list[Formula]:
        """Return the cell behind, the cell itself, and the cell ahead. Behind a wall, the slope goes on."""
        behind, here, ahead = (self.at(name, shift + step * towards) for step in (-1, 0, 1))
        if self.walled:
            behind = _where(self.at(INSIDE, shift - towards), behind, _minus(_times(2, here), ahead))
        return [behind, here, ahead]

    def _carried(self, species: Species, behind: Formula, here: Formula, ahead: Formula) -> Formula:
        """Return the value at the face ahead, by Jiang and Shu's WENO weighting of the two slopes.

        A density is kept between 0 and three times the cell's, so that an empty cell gives nothing away.
        """
        scale = _add(_add(_abs(behind), _abs(ahead)), _add(_abs(here), 1e-60))
        back, forth = _minus(here, behind), _minus(ahead, here)
        smooth = _times(_over(self.step, self.size), _over(self.step, self.size))
        rough = [
            _add(_times(4, smooth), _times(_over(one, scale), _over(one, scale))) for one in (back, forth)
        ]
        back_weight, forth_weight = _times(rough[1], rough[1]), _times(2, _times(rough[0], rough[0]))
        share = _over(forth_weight, _add(back_weight, forth_weight))
        value = _add(here, _times(0.5, _add(back, _times(share, _minus(forth, back)))))
        if species.signed:
            return value
        return _where(_less(value, 0), 0, _where(_less(_times(3, here), value), _times(3, here), value))

    def boundary_gain(
        self, index: int, side: int, conditions: Sequence[Boundary | None], curved: Sequence[bool]
    ) -> Formula:
        domain, name = self.scenario.domain, self.scenario.domain.axes[self.axis]
        if (boundary := conditions[index]) is None:
            return ZERO
        distances = [
            Name(EDGE_DISTANCE) if one else Number(0.5) for one in curved or [False] * len(conditions)
        ]

        def position(distance: Formula) -> Formula:
            if not curved:
                return Name(f"(wall {side})")
            return (_add if side % 2 else _minus)(Name(name), _times(distance, self.step))

        given: dict[str, tuple[Formula, Formula]] = {
            one: (substitute(condition.formula, {name: position(distance)}), distance)
            for one, condition, distance in zip(self.names, conditions, distances, strict=True)
            if condition is not None and condition.kind == "value"
        }
        gain = self._inflow(
            self.scenario.species[index], boundary, side, {name: position(distances[index])}, given
        )
        if boundary.kind == "flux" and curved and curved[index]:
            gain = _times(Name(EDGE_SHARE), gain)
        if domain.is_radial:
            area = self._area(position(distances[index] if boundary.kind == "flux" else Number(0.5)))
            gain = _times(_over(area, self.volume()), gain)
        return gain

    def _inflow(
        self,
        species: Species,
        boundary: Boundary,
        side: int,
        place: dict[str, Formula],
        fixed: dict[str, tuple[Formula, Formula]],
    ) -> Formula:
        """`fixed` has each given value, with its distance from the centre in cells."""
        inward, given = -1 if side % 2 else 1, {name: value for name, (value, _) in fixed.items()}
        inner = {
            name: _where(self.at(INSIDE, inward), self.at(name, inward), Name(name)) for name in self.names
        }
        extended = {one.name: self._extended(one, inner[one.name]) for one in self.scenario.species}
        face = extended | given
        if boundary.kind == "flux":
            return _over(substitute(boundary.formula, face | place), self.step)

        def slope(name: str) -> Formula:
            """Return the outward slope."""
            if name in given:
                return _over(_minus(given[name], Name(name)), _times(fixed[name][1], self.step))
            return _over(_minus(Name(name), inner[name]), self.step)

        cell = {name: Name(name) for name in self.names}
        terms, speeds = [], []
        spreads = [(species.name, species.diffusion), *species.cross_diffusion]
        for other, coefficient in spreads if boundary.kind == "value" else ():
            if (pull := self._taxis(species, other, coefficient)) is not None:
                speeds.append(_times(self.means.between(pull, None, face, cell), slope(other)))
            elif coefficient != ZERO:
                own = other if other == species.name else None
                terms.append(_times(self.means.between(coefficient, own, face, cell), slope(other)))
        if species.velocity:
            speeds.append(_times(inward, substitute(species.velocity[self.axis], face | place)))
        if speeds:
            # With no gradient, a flow that enters brings the cell's own density.
            speed, entering = total(speeds), given.get(species.name, Name(species.name))
            terms.append(_times(speed, _where(_less(0, speed), entering, extended[species.name])))
        return _over(total(terms), self.step) if terms else ZERO

    def _extended(self, species: Species, inner: Formula) -> Formula:
        """Extrapolate to the outer face, along the line through the last two cells."""
        value = _minus(_times(1.5, Name(species.name)), _times(0.5, inner))
        return value if species.signed else _where(_less(value, 0), 0, value)
