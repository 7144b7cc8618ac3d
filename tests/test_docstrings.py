"""The public names and the results have numpydoc docstrings, whose examples run."""

import dataclasses
import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import rdchain

RESULTS = {
    "analysis.algebra.formulas": "ClosedForm",
    "analysis.community": "Claim Equilibria",
    "analysis.continuation.results": "Bifurcation BifurcationCurve BifurcationCurves Bifurcations "
    "CycleBranch EquilibriumBranch SpatialBifurcation SpatialBifurcations SteadyBranch",
    "analysis.equilibria.closed_forms": "ClosedForms",
    "analysis.equilibria.conservation": "Total",
    "analysis.equilibria.rest_points": "Equilibrium",
    "analysis.functionals.formulas": "GlobalStability",
    "analysis.lyapunov.spectrum": "Invasion",
    "analysis.persistence.attractors": "Attractor",
    "analysis.persistence.verdict": "Persistence",
    "analysis.stability.amplitude": "Onset",
    "analysis.stability.poincare": "Classical Sharp Weighted",
    "analysis.stability.results": "Mode Poincare Stability Turing",
    "analysis.stability.thresholds": "Threshold",
    "dynamics.exponents": "Exponents",
    "dynamics.spread": "Spread",
    "dynamics.steady": "SteadyState",
    "explorer.explore": "Explorer",
    "plots.movies": "Movie",
    "reports.report": "Report",
    "simulation.discretization": "DiscreteSystem",
    "verification.comparison": "Statistic",
    "verification.result": "Verification",
}
CLASSES = [
    pkgutil.resolve_name(f"rdchain.{module}:{name}")
    for module, names in RESULTS.items()
    for name in names.split()
]
PUBLIC = [getattr(rdchain, name) for name in rdchain.__all__ if name != "__version__"]


def each(name, things):
    return pytest.mark.parametrize(name, things, ids=lambda one: one.__name__)


def sections_of(thing):
    parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def names_in(section):
    headings = re.findall(r"^(\S.*?) :", section, re.MULTILINE)
    return {name.strip(" *") for heading in headings for name in heading.split(",")}


@each("function", list(filter(inspect.isfunction, PUBLIC)))
def test_a_function_describes_its_arguments_and_its_result(function):
    sections = sections_of(function)
    assert names_in(sections.get("Parameters", "")) == set(inspect.signature(function).parameters)
    assert "Returns" in sections


def test_the_api_reference_has_every_public_name_and_result():
    page = (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^::: (\S+)", page, re.MULTILINE)
    assert set(map(pkgutil.resolve_name, listed)) == {*PUBLIC, *CLASSES}


@each("result", CLASSES)
def test_a_result_describes_its_attributes(result):
    described = set().union(*(names_in(sections_of(one).get("Attributes", "")) for one in result.__mro__))
    assert described
    if dataclasses.is_dataclass(result):
        assert described == {one.name for one in dataclasses.fields(result) if not one.name.startswith("_")}


@pytest.mark.slow
@each("thing", [rdchain, *PUBLIC, *CLASSES])
def test_the_examples_run(thing):
    assert ">>> import rdchain" in sections_of(thing).get("Examples", "")
    # The package's members have their own turn, and a class brings its methods.
    finder, output = doctest.DocTestFinder(recurse=inspect.isclass(thing)), []
    for examples in finder.find(thing, globs={}):
        doctest.DocTestRunner(verbose=False).run(examples, out=output.append)
    assert not output, "".join(output)
