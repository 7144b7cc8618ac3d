"""The system of a well-mixed model, alone or with its variational equations."""

from collections.abc import Collection

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import Struct, struct_type
from rdchain.codegen.reaction import Reaction, per_capita_reaction
from rdchain.model.features import JUMPS_IN_TIME, STARTS, SWITCHES, Support
from rdchain.model.scenario import Scenario
from rdchain.problem.system import System

CELL = Support("a well-mixed run", "forcing", "tables", "delays", *JUMPS_IN_TIME, *SWITCHES, *STARTS)
TANGENT = struct_type(floats="time_scale", integers="inner linearise scales shifts blocks work")
# A stretch's error is relative, since it may grow at a stiff rate, so it starts away from zero.
_HEAD_START = 30.0


def _one_cell(
    module: str, what: str, reaction: Reaction, start: Floats, origin: Floats, logs: Mask
) -> System:
    size, code = len(start), solver_code(f"problem.{module}", what)
    system = System(
        code, reaction, start[:, None], np.arange(size), np.arange(1), size=size, width=1, length=1
    )
    system.struct.update(matrix=np.zeros(size * size), spare=np.zeros(size), logarithmic=logs.astype(float))
    system.origin[: len(origin)], system.origin[len(origin) :], system.logarithmic = origin, 0.0, logs
    return system


def cell_system(reaction: Reaction, initial: Floats, logarithms: Floats | None = None) -> System:
    """The components that the reaction gives per capita are advanced as logarithms.

    `logarithms` are those of the initial densities, some of which may be too small for a float.
    """
    origin, start = np.array(initial, dtype=float), np.where(reaction.divided, 0.0, initial)
    if logarithms is not None:
        deep = reaction.divided & (origin < 1e-200) & np.isfinite(logarithms)
        origin[deep], start[deep] = 1e-200, logarithms[deep] - np.log(1e-200)
    return _one_cell("cell", "the well-mixed system", reaction, start, origin, reaction.divided)


def tangent_system(
    inner: System, scales: Floats, shifts: Floats, blocks: Floats, time_scale: float
) -> System:
    """Return a cell's system, then the logarithmic stretch of each tangent vector, then those vectors.

    A disturbance is measured in units of `scales`. Where that is 0, it is relative to the density, and
    `shifts` is added to its growth. Each vector stays among the components with its label in `blocks`.
    A negative scale is minus the density at which an absent species' effects are to be taken.
    """
    count = len(inner.start)
    tangent = Struct(TANGENT, inner=inner.struct, time_scale=time_scale, work=np.zeros(3 * count * count))
    tangent["linearise"] = inner.code.address("linearise")
    for name, values in {"scales": scales, "shifts": shifts, "blocks": blocks}.items():
        tangent[name] = np.array(values, dtype=float)
    # The vectors are in general position, so that none starts in a subspace that it should leave.
    vectors = np.zeros((count, count))
    for label in np.unique(blocks):
        block = np.ix_(blocks == label, blocks == label)
        vectors[block] = np.linalg.qr(np.random.default_rng(0).normal(size=vectors[block].shape))[0]
    start = np.concatenate([inner.start.ravel(), np.full(count, -_HEAD_START), vectors.ravel()])
    # As with logarithms, the vectors' errors are absolute.
    absolute = np.concatenate([inner.logarithmic, np.zeros(count, bool), np.ones(count * count, bool)])
    system = _one_cell("tangent", "the variational equations", inner.reaction, start, inner.origin, absolute)
    system.struct["extension"], system.in_densities = tangent, False
    return system


def logarithmic_reaction(scenario: Scenario, initial: Floats, plain: Collection[str] = ()) -> Reaction:
    """Give per-capita rates for the densities whose per-capita rate has a limit as species vanish.

    Those can be followed as logarithms to any depth. That of sqrt(u) or u·v/(u + v) has no such limit.
    Nor are the `plain` species, which an event or their noise may take to zero or away from it.
    """
    reaction = per_capita_reaction(scenario.equations, scenario.parameters)
    logarithmic = logarithmic_species(reaction, initial[None])[0]
    logarithmic &= [name not in plain for name in scenario.equations.species]
    if (logarithmic == reaction.divided).all():
        return reaction
    return Reaction(scenario.equations, scenario.parameters, divided=tuple(logarithmic.tolist()))


def logarithmic_species(per_capita: Reaction, starts: Floats, fields: Floats | None = None) -> Mask:
    """Mark them for each of starts[run, species]. The reaction takes fields[run, axis] as positions."""
    count, typical = per_capita.count, np.where(starts != 0, starts, 1.0)
    vanishing = np.vstack([np.ones(count, bool), np.eye(count, dtype=bool)])
    vanishing &= ~np.array(per_capita.equations.signed)
    usual, tries = np.abs(per_capita.rates(typical, positions=fields)), len(vanishing)
    places = None if fields is None else np.tile(fields, (tries, 1))
    at_zero, near_zero = (
        per_capita.rates(
            np.where(vanishing[:, None], small, typical).reshape(-1, count), positions=places
        ).reshape(tries, -1, count)
        for small in (0.0, 1e-300)
    )
    with np.errstate(all="ignore"):
        alike = np.abs(at_zero - near_zero) <= 1e-14 * (np.abs(at_zero) + usual + 1e-200)
    regular = (alike & np.isfinite(at_zero)).all(axis=0)
    return np.asarray(regular & per_capita.divided)
