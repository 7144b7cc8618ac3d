"""Whether a uniform equilibrium is stable with diffusion: exactly, by the Poincaré bounds, and globally."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from rdchain.analysis.algebra.rates import lotka_volterra_matrix, rates_with_values, species_symbols
from rdchain.analysis.community import State, equilibria
from rdchain.analysis.equilibria.eigenvalues import Complex
from rdchain.analysis.equilibria.initial_state import stated_start
from rdchain.analysis.equilibria.rest_points import Equilibrium
from rdchain.analysis.equilibria.volterra import attracts_everything, volterra_weights
from rdchain.analysis.functionals.formulas import described
from rdchain.analysis.functionals.proof import global_proof
from rdchain.analysis.stability import poincare
from rdchain.analysis.stability.choice import choose_equilibrium
from rdchain.analysis.stability.dispersion import Dispersion
from rdchain.analysis.stability.flow import FlowDispersion
from rdchain.analysis.stability.movement import MODAL_ANALYSIS
from rdchain.analysis.stability.nonlocal_waves import NonlocalDispersion
from rdchain.analysis.stability.parameter_map import stability_map, varied_values
from rdchain.analysis.stability.results import Mode, Poincare, Stability, Turing
from rdchain.analysis.stability.thresholds import Threshold, thresholds
from rdchain.analysis.stability.uniform import Family, LocalRest, UniformState, usable
from rdchain.arrays import Floats
from rdchain.errors import InputError, RdchainWarning
from rdchain.input.loading import Source, load
from rdchain.model.features import uses
from rdchain.model.scenario import Domain, Scenario
from rdchain.space.local_form import in_effect, local_form, without_noise
from rdchain.space.modes import Modes, modes_of

_LEAST_MODES, _MOST_MODES, _MOST_DELAYED_MODES = 16, 1024, 128
_MOST_SPECIES_FOR_THRESHOLDS, _MOST_COMPARED = 8, 8


def stability(
    scenario: Source,
    *,
    at: State | None = None,
    vary: Mapping[str, Any] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Stability:
    """Test whether a uniform equilibrium is stable against every pattern that fits the domain.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        A scenario file, a built-in's name, a dict with the tables of a file, or what `load` has returned.
    at : dict, list, str or Equilibrium, optional
        A state within 0.1% of the equilibrium to analyse. The default is the one that best describes where
        the model settles.
    vary : dict, optional
        One parameter with its values, as in `{"d": (1, 30)}`, for the `thresholds` between the least and the
        greatest. With two, the result has their `map`, with its `curves` and `points`.
    progress : callable, optional
        Is called now and then with the fraction of the work that is done.

    Returns
    -------
    Stability
        The verdict, the patterns' growth rates, the Poincaré bounds and any proof of global stability, with
        `findings` in words.

    Raises
    ------
    InputError
        If there is no uniform equilibrium to analyse, as with an open boundary or rates that vary in space.
        Use `steady` there.

    Examples
    --------
    >>> import rdchain
    >>> result = rdchain.stability("diffusive-chain")
    >>> result.verdict, result.poincare.weighted.holds, result.global_.proved
    ('stable', True, True)
    """
    MODAL_ANALYSIS.require(scenario := load(scenario))
    for caution in scenario.cautions:
        warnings.warn(caution, RdchainWarning, stacklevel=2)
    if vary and len(vary) > 2:
        raise InputError("vary one parameter for its thresholds, or two different ones for a map")
    model, notes = without_noise(scenario)
    result = _analysed(model, at, notes)
    if vary and len(vary) == 2:
        plane = stability_map(model, vary, at=at, progress=progress)
        return replace(result, map=plane, notes=[*result.notes, *filter(None, [plane.attrs["notes"]])])
    for name, values in varied_values(model, vary).items() if vary else ():
        family = Family(model, at)
        found, remarks = thresholds(family, name, values, progress or (lambda _: None))
        states = ((value, usable(family.at({name: value}))) for value in _worth_comparing(values, found))
        compared = tuple((value, state.waves) for value, state in states if state)
        result = replace(
            result, parameter=name, thresholds=found, notes=result.notes + remarks, _compared=compared
        )
    return result


def _worth_comparing(values: Floats, found: list[Threshold]) -> list[float]:
    """Return a short list as it is, and otherwise values on both sides of the first threshold."""
    if 2 < len(values) <= _MOST_COMPARED:
        return list(values.tolist())
    first = min(
        found, key=lambda one: ("stable" not in (one.below, one.above), one.kind == "hopf"), default=None
    )
    if first is None:
        return list(np.unique(np.quantile(values, [0, 0.25, 0.5, 0.75, 1])).tolist())
    step = 0.15 * (abs(first.value) or np.ptp(values))
    beside = (float(f"{first.value + count * step:.3g}") for count in (-2, -1, 1, 2))
    return sorted([first.value, *(one for one in beside if values[0] <= one <= values[-1])])


def _analysed(model: Scenario, at: State | None, notes: list[str]) -> Stability:
    found, scenario = equilibria(model), local_form(model)
    equilibrium, names = choose_equilibrium(scenario, found, at), scenario.equations.species
    state, domain = UniformState(model, LocalRest.of(equilibrium)), scenario.domain
    waves, uniform = state.waves, float(equilibrium.eigenvalues[0].real)
    weights, proof = _weights(scenario, equilibrium) if state.is_local else (None, "nothing")
    if any(species.cross_diffusion for species in scenario.species) and domain.axes:
        proof = "nothing"
    modes = [_mode(0.0, equilibrium.eigenvalues, listed=not state.is_local)]
    leading, limit, turing = None, None, None
    bounds, verdict = Poincare(None, None, None), equilibrium.stability
    instability: Any = "uniform" if uniform > 0 else None
    if domain.axes:
        shapes, limit, bands = modes_of(domain), float(waves.short_waves()), waves.bands()
        modes += _lowest_modes(state, shapes)
        leading = _leading_mode(state, shapes, modes, bands)
        bounds = bounds_of(state, shapes.poincare_constant)
        notes = notes + _on_symmetry(domain)
        if uniform <= 0 and proof == "nothing":
            turing = _turing(waves, shapes, bands, names)
        level = leading.growth_rate == 0 and (
            leading.wavenumber_squared < math.inf or modes[1].growth_rate == 0
        )
        if verdict == "stable" and level:
            verdict = "neutral"
        if uniform <= 0 < leading.growth_rate:
            instability = _instability(waves, shapes, leading)
    starts, stated = stated_start(scenario)
    greatest = np.where(stated, starts.max(axis=1), state.rest.state) * [
        1 + one.noise for one in scenario.species
    ]
    return Stability(
        title=scenario.title,
        equilibrium=equilibrium,
        other_equilibria=sum(one.feasible for one in found) - 1,
        diffusion=dict(zip(names, np.diagonal(state.diffusion).tolist(), strict=True)),
        diffusion_matrix=state.diffusion.tolist(),
        pieces=modes_of(domain).pieces if domain.axes else 1,
        verdict=verdict if instability in (None, "uniform") else "turing",
        modes=modes,
        leading_mode=leading,
        short_wave_limit=limit,
        poincare=bounds,
        turing=turing,
        weights=weights,
        weights_prove=proof,
        instability=instability,
        global_=described(global_proof(in_effect(model), state.rest.state, greatest), len(domain.axes)),
        notes=notes,
        _waves=waves,
        _scenario=model,
        _feasible=tuple(one for one in found if one.feasible),
    )


def _mode(wavenumber_squared: float, roots: Complex, *, listed: bool = False) -> Mode:
    pairs = tuple((one.real, one.imag) for one in roots.tolist()) if listed else ()
    return Mode(wavenumber_squared, float(roots[0].real), pairs, abs(float(roots[0].imag)))


def _lowest_modes(state: UniformState, shapes: Modes) -> list[Mode]:
    most, waves = _MOST_DELAYED_MODES if uses(state.model, "delays") else _MOST_MODES, state.waves
    values = shapes.lowest(min(max(state.model.domain.cell_count, _LEAST_MODES), most))[1:]
    if isinstance(waves, NonlocalDispersion):
        return [_mode(*pair, listed=True) for pair in zip(values.tolist(), waves.roots(values), strict=True)]
    return list(map(_mode, values.tolist(), waves.of_modes(shapes, values)[:, None]))


def _leading_mode(
    state: UniformState, shapes: Modes, modes: list[Mode], bands: list[tuple[float, float]]
) -> Mode:
    square, root = state.waves.slowest(shapes, _middles(bands))
    found = _mode(float(square), np.reshape(root, 1))
    if square == math.inf and not state.velocities.any():
        found = replace(found, frequency=_mode(0, state.waves.spectrum(state.waves.grid()[-1:])[0]).frequency)
    listed = max(modes[1:], key=lambda mode: mode.growth_rate)
    is_same = math.isclose(listed.wavenumber_squared, found.wavenumber_squared, rel_tol=1e-9)
    return listed if is_same or listed.growth_rate > found.growth_rate else found


def _instability(waves: Dispersion, shapes: Modes, leading: Mode) -> str:
    if not isinstance(waves, FlowDispersion):
        return "wave" if leading.frequency else "turing"
    still = waves.without_flow()
    root = still.slowest(shapes, _middles(still.bands()))[1]
    return "flow" if root.real <= 0 else "wave" if root.imag else "turing"


def bounds_of(state: UniformState, constant: float) -> Poincare:
    if uses(state.model, "delays", "kernels"):
        return Poincare(constant, None, None)
    jacobian, errors, names = state.waves.jacobian, state.waves.errors, state.model.equations.species
    margin = float(poincare.sharp_margin(jacobian, errors, state.diffusion, constant))
    return Poincare(
        constant,
        poincare.classical(jacobian, state.diffusion, constant, names),
        poincare.Sharp(margin > 0, margin),
        poincare.weighted(jacobian, errors, state.diffusion, constant, names),
    )


def _on_symmetry(domain: Domain) -> list[str]:
    if not domain.is_radial:
        return []
    note = f"Only patterns with {domain.geometry} symmetry are analysed, since a run has only those."
    if domain.origin or domain.habitat:
        return [note]
    shape, root = ("disc", 1.8411837813) if domain.geometry == "polar" else ("ball", 2.0815759778)
    return [
        f"{note} The whole {shape} has lopsided ones too, from k² = {(root / domain.size[0]) ** 2:.6g} on."
    ]


def _middles(bands: list[tuple[float, float]]) -> Floats:
    return np.array([(low + high) / 2 if high < math.inf else 2 * low for low, high in bands])


def _turing(
    waves: Dispersion, shapes: Modes, bands: list[tuple[float, float]], names: tuple[str, ...]
) -> Turing | None:
    moving = (
        np.flatnonzero(np.diagonal(waves.diffusion)).tolist()
        if bands or len(names) <= _MOST_SPECIES_FOR_THRESHOLDS
        else []
    )
    critical: list[dict[str, float]] = [{}, {}]
    for index in moving:
        for table, modes in zip(critical, (None, shapes), strict=True):
            if (value := waves.critical_diffusion(index, modes)) is None:
                break
            table[names[index]] = value
    if not bands:
        return Turing([], None, *critical) if critical[0] else None
    tops = np.concatenate([waves.local_maxima(), _middles(bands)])
    peaks = [
        *map(_mode, tops.tolist(), waves.spectrum(tops)),
        Mode(math.inf, float(waves.short_waves())),
    ]
    return Turing(bands, max(peaks, key=lambda mode: mode.growth_rate), *critical)


def _weights(
    scenario: Scenario, equilibrium: Equilibrium
) -> tuple[dict[str, float] | None, Literal["nothing", "stability", "convergence"]]:
    names = scenario.equations.species
    matrix = lotka_volterra_matrix(rates_with_values(scenario), species_symbols(scenario))
    if (
        matrix is None
        or any(scenario.equations.signed)
        or (weights := volterra_weights(np.array(matrix))) is None
    ):
        return None, "nothing"
    named = dict(zip(names, weights.tolist(), strict=True))
    invasions = np.array([equilibrium.invasion_rates.get(name, math.nan) for name in names])
    if (invasions > 0).any():
        return named, "nothing"
    return named, "convergence" if attracts_everything(np.array(matrix), weights, invasions) else "stability"
