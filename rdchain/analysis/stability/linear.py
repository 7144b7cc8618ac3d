"""Whether a uniform equilibrium is stable with diffusion: exactly, and by the Poincaré bounds."""

import math
import warnings
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from rdchain.analysis.algebra.rates import lotka_volterra_matrix, rates_with_values, species_symbols
from rdchain.analysis.community import State, equilibria
from rdchain.analysis.equilibria.characteristic import linearised
from rdchain.analysis.equilibria.conservation import weight_matrix
from rdchain.analysis.equilibria.eigenvalues import Complex
from rdchain.analysis.equilibria.rest_points import Equilibrium, values_of
from rdchain.analysis.equilibria.volterra import attracts_everything, volterra_weights
from rdchain.analysis.stability import poincare
from rdchain.analysis.stability.choice import choose_equilibrium
from rdchain.analysis.stability.dispersion import Dispersion
from rdchain.analysis.stability.findings import findings
from rdchain.analysis.stability.movement import MODAL_ANALYSIS, diffusion_matrix
from rdchain.analysis.stability.nonlocal_waves import NonlocalDispersion
from rdchain.arrays import Floats
from rdchain.errors import RdchainWarning
from rdchain.input.loading import Source, load
from rdchain.model.features import uses
from rdchain.model.scenario import Domain, Scenario
from rdchain.space.local_form import local_form, without_noise
from rdchain.space.modes import Modes, modes_of

_LEAST_MODES, _MOST_MODES, _MOST_DELAYED_MODES = 16, 1024, 128
_MOST_SPECIES_FOR_THRESHOLDS = 8


@dataclass(frozen=True)
class Mode:
    wavenumber_squared: float
    growth_rate: float
    eigenvalues: tuple[tuple[float, float], ...] = ()
    """With delays or integrals: the leading roots of its characteristic equation, as (real, imaginary)."""


@dataclass(frozen=True)
class Poincare:
    constant: float | None
    """The domain's least non-zero k². A well-mixed model has none, and so no bounds.

    Nor do the bounds hold with a delay or a convolution.
    """
    classical: poincare.Classical | None
    sharp: poincare.Sharp | None


@dataclass(frozen=True)
class Turing:
    """Waves that grow though the uniform mode does not. The domain need not have room for any."""

    bands: list[tuple[float, float]]
    """Ranges of k²."""
    peak: Mode | None
    """Among waves of any length."""
    critical_diffusion: dict[str, float]
    """For each species, the coefficient at which the first band opens, the others staying as they are."""
    critical_diffusion_in_domain: dict[str, float]
    """The same, for the first of this domain's modes to grow."""


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """Made by `stability`."""

    title: str
    equilibrium: Equilibrium
    other_equilibria: int
    """How many more are feasible."""
    diffusion: dict[str, float]
    diffusion_matrix: list[list[float]]
    """With the cross-diffusion, at the equilibrium."""
    pieces: int
    """How many separate parts the habitat has."""
    verdict: Literal["stable", "unstable", "neutral", "turing"]
    modes: list[Mode]
    """The domain's, from the uniform one. A kept total makes that one's growth rate at least 0."""
    leading_mode: Mode | None
    """The non-uniform mode that grows most or decays least. Infinite k² means ever shorter waves."""
    short_wave_limit: float | None
    poincare: Poincare
    turing: Turing | None
    weights: dict[str, float] | None
    """Those of the Volterra functional."""
    weights_prove: Literal["nothing", "stability", "convergence"]
    notes: list[str] = field(default_factory=list)
    _waves: Dispersion | None = None

    def growth_rate(self, wavenumbers_squared: Any) -> Floats:
        """Return the dispersion relation, at any values of k²."""
        values = np.asarray(wavenumbers_squared, dtype=float)
        assert self._waves is not None
        growth = self._waves.growth(values.ravel()).reshape(values.shape)
        return np.where(values == 0, self.modes[0].growth_rate, growth)

    @property
    def findings(self) -> list[str]:
        """The result in a few plain sentences."""
        return findings(self)

    def to_dict(self) -> dict[str, Any]:
        data = {
            name: value
            for name, value in asdict(replace(self, _waves=None)).items()
            if name not in ("title", "_waves")
        }
        for mode in *data["modes"], data["leading_mode"]:
            if mode and not mode["eigenvalues"]:
                del mode["eigenvalues"]
        totals = [total.to_dict() for total in self.equilibrium.totals]
        return data | {"equilibrium": self.equilibrium.state, "totals": totals, "findings": self.findings}

    def __repr__(self) -> str:
        return "\n".join(self.findings)


def stability(scenario: Source, *, at: State | None = None) -> Stability:
    """Return the stability of a uniform equilibrium against every mode of the domain.

    at: a state within 0.1% of the equilibrium to analyse. The default is the one that best describes where
    the model settles.
    """
    MODAL_ANALYSIS.require(scenario := load(scenario))
    for caution in scenario.cautions:
        warnings.warn(caution, RdchainWarning, stacklevel=2)
    model, notes = without_noise(scenario)
    found, scenario = equilibria(model), local_form(model)
    equilibrium, names = choose_equilibrium(scenario, found, at), scenario.equations.species
    diffusion = diffusion_matrix(scenario, values_of(equilibrium.state))
    waves, is_local = dispersion_of(equilibrium, diffusion), not model.inputs_of(*model.equations.rates)
    if not is_local:
        linear = linearised(model, values_of(equilibrium.state), equilibrium.jacobian)
        waves = NonlocalDispersion(linear.local, waves.errors, diffusion, linear=linear)
    uniform = float(equilibrium.eigenvalues[0].real)
    weights, proof = _weights(scenario, equilibrium) if is_local else (None, "nothing")
    if any(species.cross_diffusion for species in scenario.species) and scenario.domain.axes:
        proof = "nothing"
    modes = [Mode(0.0, uniform) if is_local else _mode(0.0, equilibrium.eigenvalues)]
    leading = None
    limit = None
    turing = None
    bounds, verdict = Poincare(None, None, None), equilibrium.stability
    if scenario.domain.axes:
        shapes = modes_of(scenario.domain)
        constant, limit, bands = shapes.poincare_constant, float(waves.short_waves()), waves.bands()
        most = _MOST_DELAYED_MODES if uses(model, "delays") else _MOST_MODES
        values = shapes.lowest(min(max(scenario.domain.cell_count, _LEAST_MODES), most))[1:]
        if isinstance(waves, NonlocalDispersion):
            modes += map(_mode, values.tolist(), waves.roots(values))
        else:
            modes += map(Mode, values.tolist(), waves.growth(values).tolist())
        wave, growth = waves.slowest(shapes, _middles(bands))
        leading = Mode(float(wave), float(growth))
        leading = max(
            [*modes[1:], leading] if not is_local else [leading, *modes[1:]],
            key=lambda mode: mode.growth_rate,
        )
        margin = float(poincare.sharp_margin(waves.jacobian, waves.errors, diffusion, constant))
        classical = poincare.classical(waves.jacobian, diffusion, constant, names)
        bounds = Poincare(constant, classical, poincare.Sharp(margin > 0, margin))
        bounds = Poincare(constant, None, None) if uses(model, "delays", "kernels") else bounds
        notes += _on_symmetry(scenario.domain)
        if uniform <= 0 and proof == "nothing":
            turing = _turing(waves, shapes, bands, names)
        level = leading.growth_rate == 0 and (
            leading.wavenumber_squared < math.inf or modes[1].growth_rate == 0
        )
        if verdict == "stable" and level:
            verdict = "neutral"
    patterned = uniform <= 0 and leading is not None and leading.growth_rate > 0
    return Stability(
        title=scenario.title,
        equilibrium=equilibrium,
        other_equilibria=sum(one.feasible for one in found) - 1,
        diffusion=dict(zip(names, np.diagonal(diffusion).tolist(), strict=True)),
        diffusion_matrix=diffusion.tolist(),
        pieces=modes_of(scenario.domain).pieces if scenario.domain.axes else 1,
        verdict="turing" if patterned else verdict,
        modes=modes,
        leading_mode=leading,
        short_wave_limit=limit,
        poincare=bounds,
        turing=turing,
        weights=weights,
        weights_prove=proof,
        notes=notes,
        _waves=waves,
    )


def _mode(wavenumber_squared: float, roots: Complex) -> Mode:
    return Mode(
        wavenumber_squared, float(roots[0].real), tuple((one.real, one.imag) for one in roots.tolist())
    )


def _on_symmetry(domain: Domain) -> list[str]:
    if not domain.is_radial:
        return []
    note = f"The modes are those with {domain.geometry} symmetry, as the run's are."
    if domain.origin or domain.habitat:
        return [note]
    shape, root = ("disc", 1.8411837813) if domain.geometry == "polar" else ("ball", 2.0815759778)
    return [
        f"{note} The whole {shape} has lopsided ones too, from k² = {(root / domain.size[0]) ** 2:.6g} on."
    ]


def dispersion_of(equilibrium: Equilibrium, diffusion: Floats) -> Dispersion:
    totals = weight_matrix(equilibrium.totals, len(equilibrium.state))
    return Dispersion(equilibrium.jacobian, equilibrium._linearisation.errors, diffusion, totals)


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
        *map(Mode, tops.tolist(), waves.growth(tops).tolist()),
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
