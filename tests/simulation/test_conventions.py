"""Files against the CF conventions, by the checkers of NCAS and IOOS, and their compression."""

import ctypes.util
import importlib.resources
import re
from pathlib import Path

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from support import tables

import rdchain
from rdchain.results import units
from rdchain.results.format import open_result

DOMAINS = {
    "mixed": None,
    "line": {"size": 4, "cells": 6},
    "plane": {"size": [4, 3], "cells": [5, 4], "habitat": "x + y > 1.5"},
    "polar": {"size": 4, "cells": 6, "geometry": "polar"},
    "depth": {"size": 4, "cells": 6, "axes": ["depth"]},
}
UNITS = {
    "none": ("1", "1", "1"),
    "SI": ("g m-2", "days", "km"),
    "words": ("individuals/ha", "generations", "patches"),
}
KINDS = {
    "run": rdchain.simulate,
    "steady": lambda scenario, output: rdchain.steady(scenario, output).dataset,
    "sweep": lambda scenario, output, **options: rdchain.sweep(
        scenario, {"r": [1, 2]}, fields="all", output=output, workers=1, **options
    ),
    "orbits": lambda scenario, output, **options: rdchain.orbit_diagram(
        scenario, "r", [1, 2], of="u", exponent=True, output=output, **options
    ),
}
# The checker takes any dimension called "time" for dates. A model's time has no calendar, and CF reserves no
# names. The checker's remedy would make xarray turn the times into dates.
OF_DATES = "Coordinate variable 'time' should have standard_name='time'"
# That standard name needs units of length.
OF_DEPTH = "Coordinate variable 'depth' should have standard_name='depth'"


def scenario(domain="line", density="1", time="1", length="1"):
    species = {"rate": "r*u*(1 - u)", "initial": 0.5, "units": density}
    document = tables({"u": species}, end=5, r=1) | {
        "outputs": {"twice": {"formula": "2*u", "units": density}}
    }
    document["time"]["units"] = time
    if DOMAINS[domain]:
        species["diffusion"], document["domain"] = 0.1, DOMAINS[domain] | {"units": length}
    return document


@pytest.fixture(scope="module")
def findings():
    """Returns the checker's errors, warnings and advice for a file."""
    suite = pytest.importorskip("compliance_checker.suite", reason="The dev extra has it.").CheckSuite()
    suite.load_all_available_checkers()

    def messages(results):
        for result in results:
            yield from result.msgs if result.value[0] < result.value[1] else ()
            yield from messages(result.children or ())

    def check(path):
        with suite.load_dataset(path) as file:
            results, crashes = suite.run_all(file, ["cf:1.11"])["cf:1.11"]
        assert results and not crashes
        return {message.partition(", found")[0] for message in messages(results)}

    return check


@pytest.fixture(scope="module")
def udunits():
    return pytest.importorskip("cf_units", reason="The dev extra has it.").Unit


def cases(*kinds):
    """Each kind meets each domain and each set of units, and each domain meets each set of units."""
    return [
        (kind, domain, [*UNITS][(row + column) % len(UNITS)])
        for row, kind in enumerate(KINDS)
        for column, domain in enumerate(DOMAINS)
        if kind in kinds and (kind, domain) != ("steady", "mixed")
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "domain", "typed"), cases("run", "steady"))
def test_the_checker_of_ncas_has_no_error_or_warning(kind, domain, typed):
    if not ctypes.util.find_library("udunits2"):
        pytest.skip("The checker needs the UDUNITS-2 library.")
    checks = pytest.importorskip("cfchecker.cfchecks", reason="The dev extra has it.")
    # It would download its tables. A result names no region and no type of area.
    names = importlib.resources.files("compliance_checker") / "data" / "cf-standard-name-table.xml"
    Path("none.xml").write_text("<table><version_number>0</version_number><date>0</date></table>")
    checker = checks.CFChecker(
        cfStandardNamesXML=str(names), cfAreaTypesXML="none.xml", cfRegionNamesXML="none.xml", silent=True
    )
    KINDS[kind](scenario(domain, *UNITS[typed]), "result.nc")
    checker.checker("result.nc")
    assert checker.all_messages[-3:-1] == ["ERRORS detected: 0", "WARNINGS given: 0"]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "domain", "typed"), cases(*KINDS))
def test_the_checker_of_ioos_finds_only_that_time_is_not_a_date(findings, kind, domain, typed):
    result = KINDS[kind](scenario(domain, *UNITS[typed]), "result.nc")
    expected = {OF_DATES} if "time" in result.dims else set()
    expected |= {OF_DEPTH} if "depth" in result.dims and typed != "SI" else set()
    assert findings("result.nc") == expected


@pytest.mark.parametrize("kind", KINDS)
def test_units_come_back_as_they_were_typed(kind):
    typed = scenario("line", *UNITS["words"])
    KINDS[kind](typed, "result.nc")
    with open_result("result.nc") as stored:
        xarray.testing.assert_identical(stored, KINDS[kind](typed, None))
    name = "maxima" if kind == "orbits" else "u"
    attributes = xarray.load_dataset("result.nc")[name].attrs
    assert (attributes["units"], attributes["original_units"]) == ("count hectare-1", "individuals/ha")


def test_figures_and_later_runs_have_the_typed_units():
    first = rdchain.simulate(scenario("line", *UNITS["words"]), "first.nc")
    assert "time (generations)" in {axes.get_xlabel() for axes in rdchain.plot("first.nc").axes}
    later = rdchain.load(scenario("line", *UNITS["words"]), {"species.u.initial": {"file": "first.nc"}})
    np.testing.assert_allclose(rdchain.simulate(later)["u"][0], first["u"][-1])


@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        *((same, same) for same in ("1", "g m-2", "kg/m^2", "g/m²", "(g m-1)^2 (km)", "µmol/L", "%", "°C")),
        ("individuals", "count"),
        ("Individuals per km2", "count km-2"),
        ("ind. m⁻²", "count m-2"),
        ("mg Chl a m-3", "mg m-3"),
        ("mg Chl/m^3", "mg m-3"),
        ("ind m-2 a-1", "count m-2 year-1"),
        ("t/ha", "t hectare-1"),
        ("cells/100 mL", "count (100)^-1 mL-1"),
        ("10^3 cells/mL", "(10)^3 count mL-1"),
        ("µM", "µmol L-1"),
        ("per day", "day-1"),
        ("(nests/m)^2 (km)", "m-2 km"),
        ("model days", "day"),
        ("generations", "1"),
        ("个体", "1"),
    ],
)
def test_units_for_the_file(typed, stored):
    assert units.cf_units(typed) == stored


def test_udunits_knows_every_listed_unit(udunits):
    assert all(udunits(name).is_udunits() for name in units.KNOWN)
    assert {name for name in units.KNOWN if udunits(name).is_convertible("m")} == set(
        filter(units.is_length, units.KNOWN)
    )


PIECES = re.findall(r"\S+| ", "m kg day Day ha nests % °C 1 2 10 0.5 e - ^ ** ² ⁻ / per * . · ( ) [ _ µM")


@pytest.mark.slow
@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=8).map("".join) | st.text(min_size=1))
def test_udunits_reads_whatever_is_stored(udunits, typed):
    assert udunits(units.cf_units(typed.strip() or "1")).is_udunits()


@pytest.mark.parametrize("kind", ["run", "sweep", "orbits"])
def test_compression_loses_nothing(kind):
    for name, compress in ("plain.nc", False), ("small.nc", True):
        KINDS[kind](scenario("plane"), name, compress=compress)
    plain, small = xarray.load_dataset("plain.nc"), xarray.load_dataset("small.nc")
    xarray.testing.assert_identical(small, plain)
    name = "final" if kind == "orbits" else "u"
    assert (plain[name].encoding["zlib"], small[name].encoding["zlib"]) == (False, True)


def test_a_compressed_run_is_smaller_and_goes_on():
    short = rdchain.load("diffusive-chain", {"time.frames": 401})
    rdchain.simulate(short, "plain.nc")
    first = rdchain.simulate(short, "small.nc", compress=True)
    assert Path("small.nc").stat().st_size < 0.8 * Path("plain.nc").stat().st_size
    longer = rdchain.load(short, {"time.end": 2 * short.times[-1]})
    resumed = rdchain.simulate(longer, "small.nc", resume=True, compress=True)
    xarray.testing.assert_equal(resumed.isel(time=slice(401)), first)
