"""A Lyapunov functional's value in the frames of a run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from rdchain.analysis.equilibria.energy import Energies
from rdchain.analysis.functionals.derivation import Functional
from rdchain.analysis.functionals.proof import global_proof, volterra_suffices
from rdchain.arrays import Floats
from rdchain.expressions.operations import ARITHMETIC
from rdchain.expressions.tree import calls_in, evaluate
from rdchain.model.scenario import Scenario

# Hsu's terms are integrated in ln(u/u*), by a polynomial on each panel of this width.
_PANEL, _DEGREE, _DEEPEST = 1 / 16, 5, 270
_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_TO_INTEGRAL = np.linalg.inv(np.vander(_NODES, increasing=True)) / np.arange(1, _DEGREE + 2)[:, None]


def with_lyapunov(energies: Energies, scenario: Scenario, rest: Floats | None, initial: Floats) -> Energies:
    """Add `energy_lyapunov` if it is proved never to rise in this run, and its name is free."""
    taken = (*scenario.equations.species, *scenario.domain.axes, *(one.name for one in scenario.outputs))
    if rest is None or "energy_lyapunov" in taken:
        return energies
    if (
        energies.reference is rest
        and energies.weights is not None
        and volterra_suffices(scenario, rest, energies.weights)
    ):
        return replace(energies, lyapunov=lambda _energies, _frames, known: known["energy_volterra"])
    proof = global_proof(scenario, rest, initial.max(axis=1))
    if proof.functional is None or proof.why_not:
        return energies
    return replace(energies, lyapunov=partial(_values, proof.functional))


def _values(functional: Functional, energies: Energies, frames: Floats, _: Mapping[str, Floats]) -> Floats:
    """Return it for frames[species, frame, cell]."""
    rest, weights, others = functional.rest, functional.weights, list(functional.slopes)
    plain = np.setdiff1d(np.arange(len(rest)), others)
    volterra = replace(energies, reference=rest[plain], weights=weights[plain], lyapunov=None)
    total = volterra(frames[plain] if others else frames)["energy_volterra"]
    for at in others:
        values = _integral(functional, at, frames[at])
        sums = values.sum(axis=-1) if energies.cell_weights is None else values @ energies.cell_weights
        total = total + weights[at] * energies.cell_volume * sums
    return total


def _integral(functional: Functional, at: int, densities: Floats) -> Floats:
    """Return ∫ φ from the density at rest. It is infinite where the species is absent."""
    rest, slope = functional.rest[at], functional.slopes[at]
    with np.errstate(all="ignore"):
        logs = np.log(densities / rest) / _PANEL
        is_there = np.isfinite(logs)
        distances = np.abs(np.where(is_there, logs, 0.0))
        panels = distances.astype(np.intp)
        count, part = int(panels.max(initial=0)) + 1, distances - panels
        outward = np.array([1, -1])[:, None, None] * _PANEL
        nodes = rest * np.exp(outward * (np.arange(count)[:, None] + _NODES))
        integrands = evaluate(slope, {functional.names[at]: nodes}) * nodes * outward
        if count > _DEEPEST and not {node.operation for node in calls_in(slope)} <= {*ARITHMETIC, "power"}:
            # Terms such as 1 - exp(-u) cancel in a deep trough, where φ is just a power of the density.
            before, last = integrands[1, _DEEPEST - 1 : _DEEPEST + 1, 0]
            power = np.round(np.log(last / before) / _PANEL, 4)
            integrands[1, _DEEPEST:] = last * (nodes[1, _DEEPEST, 0] / nodes[1, _DEEPEST:]) ** power
        table = integrands @ _TO_INTEGRAL.T
        wholes = table.sum(axis=2)
        before = np.cumsum(np.pad(wholes, [(0, 0), (1, 0)])[:, :-1], axis=1)
        panels += count * (logs < 0)
        value = np.zeros_like(part)
        for coefficients in table.reshape(2 * count, -1).T[::-1]:
            value += coefficients.take(panels)
            value *= part
        value += before.take(panels)
        return np.where(is_there & ~np.isnan(value), value, np.inf)
