"""A stability analysis in plain sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from rdchain.analysis.equilibria.conservation import totals_note
from rdchain.analysis.equilibria.rest_points import Equilibrium, state_text

if TYPE_CHECKING:
    from rdchain.analysis.stability.amplitude import Onset
    from rdchain.analysis.stability.poincare import Classical
    from rdchain.analysis.stability.results import Mode, Stability, Turing
    from rdchain.analysis.stability.thresholds import Threshold

_VERDICTS = {
    "stable": "is stable: every small disturbance dies away",
    "unstable": "is unstable even to uniform disturbances, which diffusion cannot damp",
    "neutral": "is neutral: some disturbance neither grows nor decays, as far as the linear terms tell",
    "turing": "has a Turing instability: uniform disturbances do not grow, but patterns do",
    "wave": "has a wave instability: uniform disturbances do not grow, but patterns that oscillate or "
    "travel do",
    "flow": "is made unstable by the flow: without it every disturbance would die away, but with it "
    "travelling bands grow",
}
THRESHOLD_NAMES = {"turing": "Turing", "wave": "wave", "flow": "flow", "hopf": "Hopf"}
INSTABILITY_NAMES = {
    "turing": "Turing instability",
    "wave": "wave instability",
    "flow": "instability by flow",
}


def findings(result: Stability) -> list[str]:
    verdict = _VERDICTS[str(result.instability) if result.verdict == "turing" else result.verdict]
    lines = [f"The equilibrium {state_text(result.equilibrium.state)} {verdict}."]
    if result.leading_mode is None:
        lines.append("The model is well mixed, so it has only the uniform mode and no Poincaré bound.")
    else:
        if result.pieces > 1:
            lines.append(
                f"The habitat is in {result.pieces} separate pieces. Movement cannot even them out, so its "
                "Poincaré constant is 0."
            )
        lines += [*_bounds(result), _rates(result.equilibrium, result.leading_mode)]
        if result.turing is not None:
            lines.extend(_turing(result.turing, result.verdict == "turing"))
    lines += [*global_findings(result), *totals_note(result.equilibrium.totals)]
    return [*lines, *varied_findings(result), *result.notes]


def region_text(region: str) -> str:
    return "-".join(THRESHOLD_NAMES.get(part, part) for part in region.split("-"))


def varied_findings(result: Stability) -> Iterator[str]:
    if result.thresholds is not None:
        yield from (line for one in result.thresholds for line in _threshold(str(result.parameter), one))
        if not result.thresholds:
            yield f"No Turing, wave, flow or Hopf threshold was found in this range of {result.parameter}."
    if result.curves is not None:
        kinds = ", ".join(dict.fromkeys(THRESHOLD_NAMES[one["kind"]] for one in result.curves))
        yield (
            f"The map has curves of these thresholds: {kinds}." if kinds else "No threshold crosses the map."
        )
    for point in result.points or ():
        yield (
            f"{_point_at(point)}, with k = {point['wavenumber']:.8g} and the frequency "
            f"{point['frequency']:.8g}."
        )


def varied_headlines(result: Stability) -> list[str]:
    """Return only where the thresholds and the crossings of their curves are."""
    places = [_threshold_at(str(result.parameter), one) for one in result.thresholds or ()]
    return [f"{one}." for one in (*places, *map(_point_at, result.points or ()))]


def _point_at(point: dict[str, Any]) -> str:
    place = ", ".join(f"{name} = {value:.8g}" for name, value in point["values"].items())
    return f"There is a {region_text(point['kind'])} point at {place}"


def _threshold_at(name: str, one: Threshold) -> str:
    return f"There is a {THRESHOLD_NAMES[one.kind]} threshold at {name} = {one.value:.10g}"


def _threshold(name: str, one: Threshold) -> Iterator[str]:
    length = f"k = {one.wavenumber:.8g}, a wavelength of {2 * math.pi / (one.wavenumber or 1):.6g}"
    waves = {0: "the longest waves", math.inf: "the shortest waves"}.get(one.wavenumber, length)
    parts = [] if one.kind == "hopf" else [waves]
    if one.frequency:
        parts.append(f"the frequency {one.frequency:.8g}, a period of {2 * math.pi / one.frequency:.6g}")
    below, above = (
        "stable" if side == "stable" else f"in the {region_text(side) or 'unknown'} region"
        for side in (one.below, one.above)
    )
    yield (
        f"{_threshold_at(name, one)}, with {', and '.join(parts)}. An unbounded domain is {below} below it, "
        f"and {above} above."
    )
    if one.onset is not None:
        yield _onset(name, one.onset)


def _onset(name: str, onset: Onset) -> str:
    text = {
        "soft": "On a line the onset is soft (supercritical): the pattern's height grows from zero.",
        "sudden": "On a line the onset is sudden (subcritical): the pattern jumps to a finite height, and "
        "can last where the uniform state is stable.",
        "degenerate": "On a line the onset lies between soft and sudden.",
    }[onset.kind]
    if onset.first_on_a_plane:
        text += f" On a plane, {onset.first_on_a_plane} come first"
        shapes = ", ".join(f"{shape} of {species}" for species, shape in (onset.spots or {}).items())
        text += f", with a jump, as {shapes}." if shapes else "."
    return text + (
        f" Stripes are stable from about {name} = {onset.stripes_from:.5g}." if onset.stripes_from else ""
    )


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
        other = f"The {which} mode, k² = {leading.wavenumber_squared:.6g}, {_change(leading.growth_rate)}"
        other += f", with the frequency {leading.frequency:.6g}." if leading.frequency else "."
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
    classical, sharp, weighted = result.poincare.classical, result.poincare.sharp, result.poincare.weighted
    if sharp is None or weighted is None:
        yield "The Poincaré bounds are for local rates with no delay, so they do not apply to this model."
        return
    if weighted.holds:
        weights = ", ".join(f"{weight:.6g}" for weight in weighted.weights.values())
        yield (
            f"The weighted Poincaré bound holds: near the equilibrium, diffusion is sure to even out every "
            f"pattern, at the rate {weighted.margin:.6g} or faster. With the weights ({weights}), the energy "
            "of a pattern falls from the start, at twice that rate or more."
        )
    else:
        yield (
            f"The weighted Poincaré bound fails, with a margin of {weighted.margin:.6g} for the best weights."
        )
    if classical is None:
        yield (
            "The classical Poincaré conditions do not apply. They need three species in a chain, all "
            "present, with a prey that limits itself, predators that do not promote themselves, and no "
            "cross-diffusion."
        )
    else:
        yield _classical(classical)
    outcome = f"falls at least at the rate {2 * sharp.margin:.6g}" if sharp.holds else "may rise for a while"
    yield (
        f"The sharp bound, with equal weights, {'holds' if sharp.holds else 'fails'} with a margin of "
        f"{sharp.margin:.6g}: near the equilibrium, energy_spatial {outcome}."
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
        f"and D2 for {top}: {compared('D1', classical.D1, classical.min_D1)}; "
        f"{compared('D1·D2', classical.D1 * classical.D2, classical.min_D1_D2)}."
    )


def global_findings(result: Stability) -> Iterator[str]:
    found, in_space = result.global_, result.leading_mode is not None
    if found.proved:
        below = "".join(f" and {name} ≤ {level:g}" for name, level in (found.ceilings or {}).items())
        diffusion = " Diffusion only lowers it further, whatever the coefficients." if in_space else ""
        yield (
            f"It is globally stable: every start with all species present{below} "
            f"tends to it. The proof is {found.family}'s Lyapunov function, which runs save as "
            f"energy_lyapunov.{diffusion}"
        )
    elif found.functional is not None:
        yield (
            "It is globally stable in the well-mixed model, but that is not proved in space: "
            f"{found.why_not}."
        )
    else:
        yield f"Global stability is not proved: {found.why_not}."
    if result.weights_prove == "stability" and not found.proved:
        weights = ", ".join(f"{weight:.6g}" for weight in (result.weights or {}).values())
        yield (
            f"With the Volterra weights ({weights}), energy_volterra never rises, however large the "
            "disturbance. So no diffusion coefficients can make this equilibrium unstable."
        )
