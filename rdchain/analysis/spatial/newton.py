"""Newton's method for a steady state on the domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdchain.analysis.equilibria.reference import typical_state
from rdchain.analysis.spatial.bordered import Bordered
from rdchain.analysis.spatial.equations import SteadyEquations
from rdchain.analysis.spatial.shifted import Operator
from rdchain.arrays import Floats
from rdchain.problem.problem import Problem

_TOLERANCE, _GONE, _NEGLIGIBLE = 1e-9, 1e-7, 1e-32
_MOST_STEPS, _MOST_PATIENT_STEPS = 25, 120


@dataclass(frozen=True, eq=False)
class Root:
    equations: SteadyEquations
    z: Floats

    @property
    def state(self) -> Floats:
        return self.equations.state(self.z)


def is_round_off(residual: Floats, operator: Operator, z: Floats) -> bool:
    return bool(np.abs(residual).max() <= 2e-15 * np.abs(operator.matrix.diagonal() * z).max())


def _is_balanced(equations: SteadyEquations, residual: Floats, operator: Operator, z: Floats) -> bool:
    """A species that piles up for ever may gain less than diffusion's round-off, which has no mean."""
    densities = np.abs(z).reshape(-1, operator.count)
    turnover = np.einsum("cij,cj->ic", np.abs(operator.local), densities)
    gains = equations.domain.mean(residual.reshape(densities.shape).T)
    return bool((np.abs(gains) <= _TOLERANCE * equations.domain.mean(turnover)).all())


def converge(problem: Problem, guess: Floats, start: Floats, reach: float | None) -> Root | None:
    """Return the feasible steady state near guess[species, cell], with the kept totals of `start`.

    A species that tends to zero is left out. With a `reach`, Newton's method is given up at a step of more
    than that part of a species' size. Without one, implicit steps in time lead up to it.
    """
    signed, sizes = np.array(problem.scenario.equations.signed), np.abs(guess).max(axis=1)
    at_start = np.abs(start).max(axis=1)
    # A species that has fallen this far could live on the traces that stand in for the absent ones.
    is_negligible = sizes < np.maximum(_NEGLIGIBLE * typical_state(at_start), 1e-250)
    usual = np.maximum(sizes * ~is_negligible, at_start)
    scales = np.where(signed | is_negligible, typical_state(usual), sizes)
    equations = SteadyEquations(problem, signed | ~is_negligible, scales)
    if not equations.present.all() and not equations.keeps_absent(equations.unknowns(guess)):
        equations = SteadyEquations(problem, np.ones(len(sizes), bool), scales)
    first = equations.unknowns(guess)
    if (change := equations.off_totals(first, start)) is None:
        return None
    # A species that is dying out takes a step of its whole size, however near the state is.
    z = _iterate(equations, first, first + change, reach, np.maximum(usual, scales) / scales)
    if z is None:
        return None
    state = equations.state(z)
    gone = equations.present & ~signed & (np.abs(state).max(axis=1) < _GONE * scales)
    fewer = SteadyEquations(problem, equations.present & ~gone, scales)
    if gone.any() and fewer.keeps_absent(fewer.unknowns(state)):
        return converge(problem, state * ~gone[:, None], start, 0.1)
    if (state.min(axis=1) < -_GONE * scales)[~signed].any():
        return None
    return Root(equations, equations.unknowns(np.where(signed[:, None], state, np.maximum(state, 0))))


def _iterate(
    equations: SteadyEquations, z: Floats, target: Floats, reach: float | None, room: Floats
) -> Floats | None:
    """The root has the totals of `target`."""
    if not len(z):
        return z
    cells, totals = equations.problem.shape[0], equations.totals
    is_density = ~np.tile(np.array(equations.problem.scenario.equations.signed)[equations.present], cells)
    room, sliding = np.tile(room[equations.present], cells), equations.sliding_axes(z)
    last, shift = np.inf, None
    solver: Bordered | None = None
    for _ in range(_MOST_STEPS if reach else _MOST_PATIENT_STEPS):
        residual, operator = equations.residual(z), equations.operator(z)
        if not (np.isfinite(residual).all() and np.isfinite(operator.matrix.data).all()):
            return None
        rows = np.vstack([totals, equations.shifts(z, sliding)])
        misfits = np.append(totals @ (z - target), np.zeros(len(sliding)))
        has_totals = np.abs(misfits).max(initial=0) < 1e-12 * len(z) ** 0.5
        if (
            has_totals
            and is_round_off(residual, operator, z)
            and _is_balanced(equations, residual, operator, z)
        ):
            return z
        shift = (0.0 if reach else 0.1 * operator.pace) if shift is None else shift
        try:
            # Multigrid's levels cost more than its cycles, and those of a nearby Jacobian do as well.
            like = solver if solver and not solver.is_direct and last < 0.2 and not shift else None
            solver = Bordered(operator, rows.T, rows, np.zeros((len(rows),) * 2), shift, like)
            solution = solver.solve(
                np.append(residual, misfits)[:, None], float(np.clip(0.1 * last, 1e-5, 3e-3))
            )[:, 0]
        except np.linalg.LinAlgError:
            return None
        step, size = solution[: len(z)], float(np.abs(solution[: len(z)]).max())
        if not size < 1e6 or (reach and (np.abs(step / room).max() > reach or size > 2 * last)):
            return None
        if not reach and (size > 0.01 or shift):
            stepped = z - step / max(1.0, size / max(1.0, np.abs(z).max()))
            z = np.where(is_density, np.maximum(stepped, 0.1 * z), stepped)
            shift = 0.0 if size < 0.01 else shift / 2
            continue
        z = z - step
        if size < _TOLERANCE or (last < np.inf and size * max(size / last, 1e-5) < 0.1 * _TOLERANCE):
            # A pattern that must be held in place is a travelling wave.
            drift = np.abs(rows.T @ solution[len(z) :]).max(initial=0)
            return z if drift <= 1e-5 * operator.pace else None
        last = size
    return None
