"""The times at which a rate jumps, bends or peaks because of t alone. A solver must step onto these."""

from collections.abc import Iterator, Mapping

import numpy as np

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.expressions import tree
from rdchain.expressions.operations import ARITHMETIC
from rdchain.expressions.rules import applied, gap_of
from rdchain.expressions.tree import TIME, ZERO, Call, Formula, call, evaluate, names_in
from rdchain.model.scenario import Equations

MAX_SWITCHES = 2_000_000
_MAX_DOUBTFUL = 100_000
_CELLS_FOR_A_PULSE = 3
# Two cells have separate pulses if a pulse's argument differs by more than this between them.
_APART = 2.0
RESOLUTION = 8 * 2.0**-52


def switch_times(
    equations: Equations, parameters: Mapping[str, float], positions: Mapping[str, Floats], end: float
) -> Floats:
    """Return sorted pairs (just before, just after), a few floats apart. `positions` are by cell."""
    stops = np.zeros((0, 2))
    if equations.autonomous:
        return stops
    for marker, sharp in dict.fromkeys(_markers(equations)):
        used = {axis: values for axis, values in positions.items() if axis in names_in(marker)}
        if used:
            found = _changes_in_cells(marker, sharp, parameters, used, end)
        else:
            found = _changes(marker, parameters, {}, np.unique(np.clip([0, *stops[:, 1], end], 0, end)))
        stops = np.vstack([stops, found])
    return merged(stops * [1 - RESOLUTION, 1 + RESOLUTION])


def merged(stops: Floats) -> Floats:
    """Sort pairs of times, and join those that overlap."""
    stops = stops[np.argsort(stops[:, 0])]
    reach = np.maximum.accumulate(stops[:, 1])
    apart = stops[1:, 0] > reach[:-1]
    return np.column_stack([stops[np.r_[True, apart], 0], reach[np.r_[apart, True]]]) if len(stops) else stops


def timing_parameters(equations: Equations) -> list[str]:
    """Return the parameters that `switch_times` depends on."""
    used = names_in(*(marker for marker, _ in _markers(equations)))
    return [name for name in equations.parameters if name in used]


def _markers(equations: Equations) -> Iterator[tuple[Formula, bool]]:
    """Formulas whose whole part changes at each switch, inner ones first, and whether the switch is sharp."""
    for node in _centres(equations):
        yield call("less", node, ZERO), False
    calls = [node for rate in equations.rates for node in tree.walk(rate) if isinstance(node, Call)]
    for node in reversed(calls):
        entry = node.entry
        if sharp := entry.has_threshold:
            marker = gap_of(node) if entry.is_periodic else call("less", gap_of(node), ZERO)
        # A smooth pulse, such as exp(-(t - 5)^2/w) or sin(t)^100, is seen if a step ends at its peak.
        elif entry.landmark:
            marker = applied(entry.landmark, node)
        elif node.operation == "multiply" and node.arguments[0] == node.arguments[1]:
            marker = applied("a < 0", node)
        else:
            continue
        used = set(names_in(marker))
        if TIME in used and used.isdisjoint(equations.species):
            yield marker, sharp


def _centres(equations: Equations) -> Iterator[Formula]:
    """Differences such as t - 5 in a divisor or under a power, where a pulse of any other shape may peak."""
    outer = {"divide": 1, "power": 0}
    for node in (node for rate in equations.rates for node in tree.walk(rate)):
        if not isinstance(node, Call) or node.operation not in outer:
            continue
        for part in tree.walk(node.arguments[outer[node.operation]]):
            if isinstance(part, Call) and part.operation == "subtract":
                used = set(names_in(part))
                plain = all(one.operation in ARITHMETIC for one in tree.walk(part) if isinstance(one, Call))
                if plain and TIME in used and used.isdisjoint(equations.species):
                    yield part


def _changes_in_cells(
    marker: Formula, sharp: bool, parameters: Mapping[str, float], positions: Mapping[str, Floats], end: float
) -> Floats:
    """A few cells suffice for a smooth pulse that overlaps from cell to cell: the steps then follow it."""
    cells, edges = np.unique(list(positions.values()), axis=1), np.array([0.0, end])
    everywhere = dict(zip(positions, cells, strict=True))
    if not sharp and cells.shape[1] > _CELLS_FOR_A_PULSE:
        few = np.linspace(0, cells.shape[1] - 1, _CELLS_FOR_A_PULSE).astype(int)
        found = _changes(marker, parameters, dict(zip(positions, cells[:, few], strict=True)), edges)
        if not isinstance(marker, Call) or marker.operation != "less":
            return found
        gap = call("subtract", *marker.arguments)
        gaps = (np.abs(evaluate(gap, {**parameters, **everywhere, TIME: t})) for t in found[:8, 0])
        if not any(np.partition(one, 1)[1] > _APART for one in gaps):
            return found
    return _changes(marker, parameters, everywhere, edges)


def _changes(
    marker: Formula, parameters: Mapping[str, float], positions: Mapping[str, Floats], edges: Floats
) -> Floats:
    """Split the intervals in which the marker's bounds allow a change, until they are a few floats wide."""
    cells = max(map(len, positions.values()), default=1)
    start, end = np.tile(edges[:-1], cells), np.tile(edges[1:], cells)
    cell = np.repeat(np.arange(cells), len(edges) - 1)
    found = [np.zeros((0, 2))]
    while len(start):
        values = {**parameters, **{axis: along[cell] for axis, along in positions.items()}}
        low, high = tree.enclose(
            marker, {name: (value, value) for name, value in values.items()} | {TIME: (start, end)}
        )
        before, after = (np.floor(evaluate(marker, values | {TIME: t})) for t in (start, end))
        certain = (before < after) | (before > after)
        doubtful = (np.floor(low) < np.floor(high)) & ~certain
        narrow = end - start <= RESOLUTION * np.maximum(end, 1e-30 * edges[-1])
        found.append(np.column_stack([start, end])[certain & narrow])
        # Bounds cannot settle a formula that only touches its threshold, such as t*t - 2*t + 1 > 0.
        keep = ~narrow & (certain | doubtful if doubtful.sum() <= _MAX_DOUBTFUL else certain)
        if keep.sum() > MAX_SWITCHES:
            raise InputError(f"the rates switch more than {MAX_SWITCHES:,} times; shorten the run")
        # A few intervals cost as much as a thousand, so they are cut more finely.
        pieces = int(np.clip(1024 // max(1, keep.sum()), 4, 64))
        cuts = start[keep, None] + (end - start)[keep, None] * (np.arange(pieces + 1) / pieces)
        cuts[:, -1] = end[keep]
        start, end, cell = cuts[:, :-1].ravel(), cuts[:, 1:].ravel(), np.repeat(cell[keep], pieces)
    return np.vstack(found)
