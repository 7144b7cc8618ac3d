"""Food-chain models in time and space.

A scenario holds a model's equations, its domain, its start and its times. Every function that needs one takes
a scenario file, a built-in's name, a dict with the tables of a file, or what `load` has returned. The public
names are those in `__all__`. Each is imported when it is first used, so that the command starts quickly.

Examples
--------
>>> import rdchain
>>> run = rdchain.simulate("logistic")
>>> round(run["P"][-1].item(), 1)
20.0
>>> rdchain.equilibria("diffusive-chain").persistence.verdict
'persistent'
"""

import importlib
from typing import TYPE_CHECKING, Any

from rdchain.errors import ComputationError, InputError, RdchainWarning
from rdchain.version import __version__

if TYPE_CHECKING:
    from rdchain.analysis.community import equilibria
    from rdchain.analysis.continuation.diagram import bifurcations
    from rdchain.analysis.equilibria.closed_forms import closed_forms
    from rdchain.analysis.stability.linear import stability
    from rdchain.analysis.stability.parameter_map import stability_map
    from rdchain.dynamics.exponents import exponents
    from rdchain.dynamics.orbits import orbit_diagram
    from rdchain.dynamics.spread import spread
    from rdchain.dynamics.steady import steady
    from rdchain.explorer.explore import explore
    from rdchain.exports.export import export
    from rdchain.input.document import models
    from rdchain.input.loading import load
    from rdchain.model.scenario import Scenario
    from rdchain.plots.figures import plot
    from rdchain.plots.movies import animate
    from rdchain.reports.report import report
    from rdchain.simulation.discretization import discretize
    from rdchain.simulation.py_pde import to_fields, to_pde
    from rdchain.simulation.simulate import simulate
    from rdchain.sweeps.sweep import sweep
    from rdchain.verification.verify import verify

__all__ = [
    "ComputationError",
    "InputError",
    "RdchainWarning",
    "Scenario",
    "__version__",
    "animate",
    "bifurcations",
    "closed_forms",
    "discretize",
    "equilibria",
    "explore",
    "exponents",
    "export",
    "load",
    "models",
    "orbit_diagram",
    "plot",
    "report",
    "simulate",
    "spread",
    "stability",
    "stability_map",
    "steady",
    "sweep",
    "to_fields",
    "to_pde",
    "verify",
]

_HOMES = {
    "Scenario": "model.scenario",
    "animate": "plots.movies",
    "bifurcations": "analysis.continuation.diagram",
    "closed_forms": "analysis.equilibria.closed_forms",
    "discretize": "simulation.discretization",
    "equilibria": "analysis.community",
    "explore": "explorer.explore",
    "exponents": "dynamics.exponents",
    "export": "exports.export",
    "load": "input.loading",
    "models": "input.document",
    "orbit_diagram": "dynamics.orbits",
    "plot": "plots.figures",
    "report": "reports.report",
    "simulate": "simulation.simulate",
    "stability": "analysis.stability.linear",
    "stability_map": "analysis.stability.parameter_map",
    "spread": "dynamics.spread",
    "steady": "dynamics.steady",
    "sweep": "sweeps.sweep",
    "to_fields": "simulation.py_pde",
    "to_pde": "simulation.py_pde",
    "verify": "verification.verify",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rdchain' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rdchain.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
