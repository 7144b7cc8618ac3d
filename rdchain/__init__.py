"""Food-chain models in time and space.

Each name is imported when it is first used, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rdchain.errors import ComputationError, InputError, RdchainWarning
from rdchain.version import __version__

if TYPE_CHECKING:
    from rdchain.model.document import models
    from rdchain.model.scenario import Scenario
    from rdchain.plots.runs import plot
    from rdchain.simulation.discretization import discretize
    from rdchain.simulation.loading import load
    from rdchain.simulation.run import simulate

__all__ = [
    "ComputationError",
    "InputError",
    "RdchainWarning",
    "Scenario",
    "__version__",
    "discretize",
    "load",
    "models",
    "plot",
    "simulate",
]

_HOMES = {
    "Scenario": "model.scenario",
    "discretize": "simulation.discretization",
    "load": "simulation.loading",
    "models": "model.document",
    "plot": "plots.runs",
    "simulate": "simulation.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rdchain' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rdchain.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
