"""The hook that gives the kicks of white noise. See `compiled.noise`."""

from __future__ import annotations

import math

import numpy as np

from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import LANES, Struct, aligned_zeros, struct_array
from rdchain.expressions.tree import evaluate
from rdchain.integrate.hooks.hook import Hook
from rdchain.integrate.outcomes import Diagnostic
from rdchain.integrate.structs import NOISE, NOISY, SMOOTHING
from rdchain.model.scenario import Scenario, SolverSettings, Species
from rdchain.problem.columns import Columns
from rdchain.problem.grid import GridSystem
from rdchain.problem.history import History
from rdchain.problem.inputs import Inputs
from rdchain.problem.system import System
from rdchain.space import correlation
from rdchain.space.fields import describe_cell
from rdchain.space.local_form import ordinary_values

_VARIANCE = "(variance)"
_RESULTS = ("change", "spread", "drift")


def _strength_at(scenario: Scenario, species: Species, density: float) -> float:
    known = ordinary_values(scenario, species.white_noise) | {species.name: density}
    return abs(float(evaluate(species.white_noise, known)))


def _vanishes_in_step(scenario: Scenario, species: Species) -> bool:
    """Tell whether its noise falls at least as fast as its density, and so can never take that to zero."""
    first, second = (_strength_at(scenario, species, density) / density for density in (1e-50, 1e-100))
    return not species.signed and second <= 1.001 * first


def _kernel(scenario: Scenario, columns: Columns) -> tuple[Struct, dict[str, list[object]]]:
    noisy = scenario.noisy_species
    return columns.kernel(
        "the noise",
        [one.white_noise for one in noisy],
        [f"({result} of {one.name})" for one in noisy for result in _RESULTS],
        pairs=[(one.name, f"(dW of {one.name})") for one in noisy],
        last=[_VARIANCE],
        kind="noise",
        relative=tuple(_vanishes_in_step(scenario, one) for one in noisy),
        ito=scenario.white_noise.calculus == "ito",
    )


def kicked_plainly(scenario: Scenario) -> list[str]:
    """Return the species whose kicks are not in their logarithms."""
    if not (noisy := scenario.noisy_species):
        return []
    relative = _kernel(scenario, Columns(scenario))[1]["relative"]
    return [one.name for one, is_relative in zip(noisy, relative, strict=True) if not is_relative]


def _shaken(scenario: Scenario) -> list[bool]:
    """Mark the species that have noise, or that depend on one that has."""
    shaken = {one.name for one in scenario.noisy_species}
    uses = {
        one.name: {*scenario.names_behind(one.rate, *one.movement), *dict(one.cross_diffusion)}
        for one in scenario.species
    }
    while more := {name for name, used in uses.items() if name not in shaken and used & shaken}:
        shaken |= more
    return [name in shaken for name in uses]


class NoiseKicks(Hook):
    def __init__(
        self, scenario: Scenario, system: System, history: History | None, solver: SolverSettings
    ) -> None:
        self._scenario, domain = scenario, scenario.domain
        settings, noisy = scenario.white_noise, scenario.noisy_species
        assert settings.step is not None
        self.step = settings.step / 2**settings.halvings
        self._inputs = Inputs(scenario, [one.white_noise for one in noisy], system.struct, history)
        columns, names = self._inputs.columns, scenario.equations.species
        code = solver_code("integrate.noise", "the noise", system.start.shape[1] > 1)
        kernel, notes = _kernel(scenario, columns)
        read = {name for name, is_read in zip(notes["names"], notes["reads"], strict=True) if is_read}
        data = Struct(NOISE, step=self.step, halvings=settings.halvings, seed=solver.seed, rtol=solver.rtol)
        data.update(
            kernel=kernel,
            inputs=self._inputs.struct if self._inputs.inputs else 0,
            **code.addresses("kick_share", "draw"),
        )
        data.update(counting=np.arange(LANES, dtype=float), ito=float(settings.calculus == "ito"))
        data["stages"] = 4 if read.intersection(one.name for one in noisy) else 1
        data["densities"] = np.array([columns[name].ctypes.data if name in read else 0 for name in names])
        data["shaken"] = np.array(_shaken(scenario), np.int64)
        variances = correlation.variances(domain, settings.correlation_length) * self.step
        columns[_VARIANCE][: len(variances)] = variances
        data.update(deviations=np.sqrt(columns[_VARIANCE]), **self._lattice())
        self._noisy = []
        for one, is_relative in zip(noisy, notes["relative"], strict=True):
            entry = Struct(
                NOISY, component=names.index(one.name), is_relative=is_relative, density=columns[one.name]
            )
            entry.update(
                increment=columns[f"(dW of {one.name})"],
                **{key: columns[f"({key} of {one.name})"] for key in _RESULTS},
            )
            work = aligned_zeros(4, columns.padded)
            firsts = work[2:] if data["stages"] > 1 else (entry["spread"], entry["drift"])
            entry.update(start=work[0], total=work[1], first_spread=firsts[0], first_drift=firsts[1])
            entry["draws"] = aligned_zeros(2, data["padded_nodes"])
            self._noisy.append(entry)
        data.update(noisy=struct_array(self._noisy, NOISY), count=len(noisy))
        threads = system.threads.share.most if isinstance(system, GridSystem) else 1
        data.update(
            found=aligned_zeros(threads, LANES), grid=system.grid if isinstance(system, GridSystem) else 0
        )
        super().__init__(code, data)

    def _lattice(self) -> dict[str, object]:
        """The draws are one for all, one for each cell, or smoothed from a lattice onto the cells."""
        domain, length = self._scenario.domain, self._scenario.white_noise.correlation_length
        nodes, more = domain.inside_count if length == 0 else 1, dict[str, object]()
        if domain.axes and 0 < length < math.inf:
            axes = [correlation.smoothing(domain, axis, length) for axis in range(len(domain.axes))]
            shape, self._smoothings = [count for count, _, _ in axes], []
            nodes = math.prod(shape)
            for axis in range(len(axes) - 1, -1, -1):
                count, taken, weights = axes[axis]
                one = Struct(
                    SMOOTHING, outer=math.prod(shape[:axis]), inner=math.prod(shape[axis + 1 :]), nodes=count
                )
                shape[axis] = domain.cells[axis]
                one.update(
                    cells=shape[axis], taps=taken.shape[1], taken=taken.astype(np.int64), weights=weights
                )
                one["out"] = np.zeros(math.prod(shape))
                self._smoothings.append(one)
            more = {"smoothings": struct_array(self._smoothings, SMOOTHING), "axes": len(axes)}
            more["places"] = np.flatnonzero(domain.inside).astype(np.int64)
        return more | {"nodes": nodes, "padded_nodes": LANES * -(-nodes // LANES)}

    def collect(self, t: float) -> None:
        data, scenario = self.data, self._scenario
        if data["faulty"]:
            component, cell = divmod(data["faulty"] - 1, scenario.domain.inside_count)
            text = (
                f"The noise of {scenario.species[component].name} gives no finite number at t = {t:.6g}"
                f"{describe_cell(scenario.domain, cell)}. Look in it for a root of a negative number, or "
                "lower white_noise.step."
            )
            self.failure = Diagnostic("stated", t, component, text=text)

    def held_at_zero(self) -> list[str]:
        """Return the densities that came near zero, with noise that does not vanish there."""
        pairs = zip(self._scenario.noisy_species, self.data["noisy"]["was_near_zero"], strict=True)
        return [
            one.name for one, was_near in pairs if was_near and _strength_at(self._scenario, one, 0.0) > 0
        ]
