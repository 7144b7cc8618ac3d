"""A stability analysis in plain sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rdchain.analysis.equilibria.conservation import totals_note
from rdchain.analysis.equilibria.rest_points import Equilibrium, state_text

if TYPE_CHECKING:
    from rdchain.analysis.stability.linear import Mode, Stability, Turing
    from rdchain.analysis.stability.poincare import Classical

_VERDICTS = {
    "stable": "is stable: every small disturbance dies away",
    "unstable": "is unstable even to uniform disturbances, which diffusion cannot damp",
    "neutral": "is neutral: some disturbance neither grows nor decays, as far as the linear terms tell",
    "turing": "has a Turing instability: uniform disturbances do not grow, but patterns do",
}


def findings(result: Stability) -> list[str]:
    lines = [f"The equilibrium {state_text(result.equilibrium.state)} {_VERDICTS[result.verdict]}."]
    lines += result.notes + totals_note(result.equilibrium.totals)
    if result.leading_mode is None:
        lines.append("The model is well mixed, so it has only the uniform mode and no Poincaré bound.")
    else:
        if result.pieces > 1:
            lines.append(
                f"The habitat is in {result.pieces} separate pieces. Movement cannot even them out, so its "
                "Poincaré constant is 0."
            )
        lines.append(_rates(result.equilibrium, result.leading_mode))
        if result.turing is not None:
            lines.extend(_turing(result.turing, result.verdict == "turing"))
        lines.extend(_bounds(result))
    if result.weights is not None:
        lines.append(_weights(result))
    return lines


def _change(rate: float) -> str:
    if rate == 0:
        return "neither grows nor decays"
    return f"{'grows' if rate > 0 else 'decays'} at the rate {abs(rate):.6g}"


def _rates(equilibrium: Equilibrium, leading: Mode) -> str:
    if leading.wavenumber_squared == math.inf:
        other = (
            f"Ever shorter waves tend to a growth rate of {leading.growth_rate:.6g}, and no mode with a "
            "pattern exceeds it."
        )
    else:
        which = "fastest" if leading.growth_rate > 0 else "slowest non-uniform"
        other = f"The {which} mode, k² = {leading.wavenumber_squared:.6g}, {_change(leading.growth_rate)}."
    if not len(free := equilibrium._free_eigenvalues):
        return other
    which = "A uniform disturbance that keeps the total" if equilibrium.totals else "The uniform mode"
    return f"{which} {_change(float(free[0].real))}. {other}"


def _turing(turing: Turing, patterned: bool) -> Iterator[str]:
    if turing.peak is not None:
        bands = " and ".join(
            f"k² > {low:.6g}" if high == math.inf else f"{low:.6g} < k² < {high:.6g}"
            for low, high in turing.bands
        )
        if turing.peak.wavenumber_squared == math.inf:
            yield (
                f"Waves grow for {bands}. The shortest grow fastest, so a run's pattern will depend on its "
                "cells."
            )
        else:
            peak = (
                f"at most at the rate {turing.peak.growth_rate:.6g}, at k² = "
                f"{turing.peak.wavenumber_squared:.6g}"
            )
            missed = (
                ""
                if patterned
                else " None of this domain's modes is in that band, but a larger domain's would be."
            )
            yield f"Waves grow for {bands}, {peak}.{missed}"
    for name, value in turing.critical_diffusion.items():
        here = turing.critical_diffusion_in_domain.get(name)
        local = "" if here is None else f" ({here:.6g} for this domain's modes)"
        yield f"The critical diffusion coefficient of {name} for a Turing instability is {value:.7g}{local}."


def _bounds(result: Stability) -> Iterator[str]:
    classical, sharp = result.poincare.classical, result.poincare.sharp
    if sharp is None:
        yield "The Poincaré bounds are for local rates with no delay, so they do not apply to this model."
        return
    if classical is None:
        yield (
            "The classical Poincaré conditions do not apply. They need three species in a chain, all "
            "present, with a prey that limits itself, predators that do not promote themselves, and no "
            "cross-diffusion."
        )
    else:
        yield _classical(classical)
    if sharp.holds:
        yield (
            f"The sharp bound holds, with a margin of {sharp.margin:.6g}: near the equilibrium, "
            "energy_spatial "
            f"falls at least at the rate {2 * sharp.margin:.6g}."
        )
    else:
        yield (
            f"The sharp bound fails, with a margin of {sharp.margin:.6g}: energy_spatial may rise for a "
            "while."
        )
    yield (
        "These bounds are sufficient, not necessary: failing one does not mean instability. "
        "They say nothing of the uniform mode."
    )


def _classical(classical: Classical) -> str:
    def compared(name: str, value: float, least: float) -> str:
        ratio = f" (the ratio is {value / least:.3g})" if least else ""
        return f"{name} = {value:.6g} must exceed {least:.6g}{ratio}"

    _, predator, top = classical.species
    return (
        f"The classical Poincaré conditions {'hold' if classical.holds else 'fail'}, with D1 for {predator} "
        "and "
        f"D2 for {top}: {compared('D1', classical.D1, classical.min_D1)}; "
        f"{compared('D1·D2', classical.D1 * classical.D2, classical.min_D1_D2)}."
    )


def _weights(result: Stability) -> str:
    assert result.weights is not None
    weights = f"the Volterra weights ({', '.join(f'{weight:.6g}' for weight in result.weights.values())})"
    if result.weights_prove == "nothing":
        return (
            f"The model has {weights}, but they prove nothing with cross-diffusion, or where a species can "
            "invade."
        )
    settles = (
        " In the well-mixed model every positive start tends to it."
        if result.weights_prove == "convergence"
        else ""
    )
    return (
        f"With {weights}, energy_volterra never rises, whatever the diffusion and however large the "
        "disturbance. "
        f"So no diffusion coefficients can make this equilibrium unstable.{settles}"
    )
