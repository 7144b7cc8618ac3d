"""What a sweep's runs over many seeds have in common: means, quantiles and the chance of extinction."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from rdchain.results.format import named
from rdchain.sweeps.plan import SEED, Plan

if TYPE_CHECKING:
    import xarray

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_OVER_SEEDS = ("final", "mean")


def has_ensemble(plan: Plan) -> bool:
    return len(plan.axes.get(SEED, ())) > 1


def _sources(plan: Plan) -> list[tuple[str, str]]:
    """Return each variable that is summarised, with the start of its summaries' names."""
    found = [(f"{name}_{key}",) * 2 for name in plan.names for key in _OVER_SEEDS]
    return [*found, *((name, f"{name}_field") for name in plan.names if plan.fields)]  # type: ignore[list-item]


def ensemble_names(plan: Plan) -> list[str]:
    if not has_ensemble(plan):
        return []
    names = [f"{stem}_{end}" for _, stem in _sources(plan) for end in ("mean", "quantiles")]
    species = plan.scenario.equations.species
    return ["quantile", *names, *(f"{name}_extinction{end}" for name in species for end in ("", "_error"))]


def with_ensemble(result: xarray.Dataset, plan: Plan) -> xarray.Dataset:
    """Runs that failed are left out."""
    if not has_ensemble(plan):
        return result
    added: dict[str, Any] = {}
    for name, stem in _sources(plan):
        one, text = result[name], result[name].attrs["long_name"]
        axis = one.dims.index(SEED)
        others = [dim for dim in one.dims if dim != SEED]
        units = one.attrs["units"]
        # NumPy warns where no run has a value, as outside a habitat.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            added[f"{stem}_mean"] = (
                others,
                np.nanmean(one.values, axis),
                named(f"{text}, mean over the seeds", units),
            )
            quantiles = (np.nanquantile if one.isnull().any() else np.quantile)(one.values, QUANTILES, axis)
        added[f"{stem}_quantiles"] = (
            ["quantile", *others],
            quantiles,
            named(f"{text}, quantiles over the seeds", units),
        )
    for name in plan.scenario.equations.species:
        survived = result[f"{name}_survived"]
        chance, count = 1 - survived.mean(SEED), survived.count(SEED)
        # This is the half-width of Wilson's interval at one standard deviation, which is not 0 at 0 or 1.
        error = np.sqrt(count * chance * (1 - chance) + 0.25) / (count + 1)
        added[f"{name}_extinction"] = chance.dims, chance.values, named(f"chance that {name} has died out")
        added[f"{name}_extinction_error"] = (
            chance.dims,
            np.asarray(error),
            named("standard error of that chance"),
        )
    return result.assign(added).assign_coords(quantile=("quantile", list(QUANTILES), named("quantile")))
