import tomllib

import numpy as np
import pde
import pytest
from support import run, tables

import rdchain
from rdchain import InputError

TEXT = """title = "Mare à grenouilles"
[parameters]
r = "2*s"
s = "0.25"
[species.u]
rate = "r*u*(1 - u)"
initial = 0.1
[time]
end = 1
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (path := tmp_path / "pond.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    scenario = rdchain.load(path)
    assert (scenario.title, scenario.parameters) == ("Mare à grenouilles", {"r": 0.5, "s": 0.25})
    assert (scenario.name, len(scenario.times)) == ("pond", 101)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r*u*", "rr*u*", "pond.toml, species.u.rate: unknown name 'rr'; did you mean 'r'"),
        ("initial =", "inital =", "species.u.inital: unknown key; did you mean 'initial'"),
        ("initial = 0.1", "", "species.u.initial: is missing"),
        ("initial = 0.1", 'initial = "u"', "species.u.initial: cannot depend on 'u'"),
        ("initial = 0.1", "initial = 0,1", "decimal point"),
        ("initial = 0.1", "initial = nan", "species.u.initial: must be a finite"),
        ('"0.25"', "“0.25”", "straight quotes"),
        ('"0.25"', '"r"', "defined in a circle"),
        ('"0.25"', '"1/0"', "parameters.s: '1/0' comes to inf"),
        ('"0.25"', '"t"', r"parameters.s: cannot depend on 't'.*\[terms\]"),
        ('"0.25"', "true", "parameters.s: must be a number"),
        ('s = "0.25"', "s = 1\nu = 1", "species.u: 'u' is also defined as parameters.u"),
        ('s = "0.25"', "s = 1\ns = 2", "defined twice"),
        ("species.u", "species.energy", "species.energy: the result has a variable"),
        ("end = 1", "end = -1", "time.end: must be above 0"),
        ("end = 1", "end = 1\nframes = 2.5", "time.frames: must be a whole number"),
        ("end = 1", "at = [2, 1]", "time.at: give times from 0"),
        ("end = 1", "end = 1\nat = [2]", "time.at: 2 is after time.end"),
        ("end = 1", 'end = 1\n[solver]\nmethod = "rodas"', "solver.method: .*did you mean 'rodas5p'"),
        ("end = 1", "end = 1\n[solver]\nrtol = 0", "solver.rtol"),
        ("end = 1", "end = 1\n[domain]\nsize = 1\ncells = 0", "domain.cells"),
        ("end = 1", "end = 1\n[domain]\nsize = 1\ncells = 4\nperiodic = [true, true]", "domain.periodic"),
        ("end = 1", "end = 1\n[energy]\nabout = { v = 1 }", "energy.about.v: unknown key"),
        ("initial = 0.1", "initial = 1\nboundary = { value = 0 }", "species.u.boundary"),
        ("initial = 0.1", 'initial = 1\nvelocity = ["1"]', "species.u.velocity"),
        ("title =", 'model = "logistik"\ntitle =', "model: .*did you mean 'logistic'"),
    ],
)
def test_a_wrong_file_is_refused_with_its_key(tmp_path, old, new, message):
    (path := tmp_path / "pond.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        rdchain.load(path)


def test_all_problems_are_reported_once_each():
    with pytest.raises(InputError) as raised:
        rdchain.load(tables({"u": ("a*u", "y"), "v": ("2v", 1)}, end=0, a="b"))
    places = [line.split(":")[0].removeprefix("scenario, ") for line in str(raised.value).splitlines()]
    assert places == ["parameters.a", "species.u.initial", "species.v.rate", "time.end"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (("0", "x - 0.5"), "species.u.initial: comes to -0.375 at x = 0.125.*signed"),
        (("0", "log(x - 1)"), "species.u.initial: comes to nan"),
        (("0", 1, "0.5 - x"), "species.u.diffusion: comes to -0.125 at x = 0.625"),
        (("0", [1, 2, 3]), r"species.u.initial: has the shape \(3,\)"),
    ],
)
def test_wrong_fields_are_refused_with_their_place(entry, message):
    with pytest.raises(InputError, match=message):
        run({"u": entry}, cells=4)


def test_overrides_reach_dependent_values_and_leave_the_source_alone():
    source = {"model": "diffusive-chain", "parameters": {"D2": "D1/4"}, "time": {"at": [1, 900]}}
    scenario = rdchain.load(source, {"D1": np.float64(3), "L": "2*pi", "domain.cells": 512.0})
    assert scenario.parameters["D2"] == 0.75
    assert (scenario.domain.size, scenario.domain.cells) == ((2 * np.pi,), (512,))
    assert scenario.times.tolist() == [1, 900]
    assert source["parameters"] == {"D2": "D1/4"}
    assert rdchain.load(scenario, {"D1": 8}).parameters["D2"] == 2


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("gama1", "did you mean 'gamma1'"),
        ("parameters.q", "has no 'q'"),
        ("species.N3.rate", "has no 'N3'"),
        ("domain.cell", "did you mean 'cells'"),
        ("P", "species.P.initial"),
    ],
)
def test_an_override_of_nothing_is_refused(key, message):
    with pytest.raises(InputError, match=message):
        rdchain.load("diffusive-chain", {key: 1})


def test_the_users_names_win():
    result = run({"t": ("pi*t*exp", 1)}, pi=-1, exp=2)
    assert result["t"][-1] == pytest.approx(np.exp(-2), rel=1e-7)


def test_axes_give_way_to_species():
    domain = {"domain.size": 1, "domain.cells": 4}
    assert rdchain.load("holling2-chain", domain).domain.axes == ("s1",)
    assert rdchain.load("holling2-chain", domain | {"domain.axes": ["depth"]}).domain.axes == ("depth",)
    assert rdchain.load(tables({"y": ("0", "x")}, cells=4)).domain.axes == ("x",)


def test_well_mixed_starts_from_the_mean_and_can_be_repeated():
    source = tables({"u": ("-u", "1 + hump", 1)}, cells=[10, 4], size=[2, 1])
    source["terms"] = {"hump": "slope*y", "slope": "x"}
    repeated = rdchain.load(tomllib.loads(rdchain.load(source, well_mixed=True).to_toml()))
    result = rdchain.simulate(repeated)
    assert result["u"].dims == ("time",)
    assert result["u"][0] == pytest.approx(1.5)


def test_well_mixed_refuses_rates_that_vary_in_space():
    with pytest.raises(InputError, match=r"species\.u\.rate: depends on 'x'"):
        rdchain.load(tables({"u": ("x*u", 1)}, cells=4), well_mixed=True)


def test_arrays_and_py_pde_fields_as_initial_states():
    field = pde.ScalarField.from_expression(pde.CartesianGrid([(0, 2)], 5), "x**2")
    for initial in (field, field.data):
        result = run({"u": ("0", initial)}, cells=5, size=2)
        np.testing.assert_array_equal(result["u"][0], field.data)
        assert tomllib.loads(result.attrs["scenario"])["species"]["u"]["initial"] == field.data.tolist()
    with pytest.raises(InputError, match="grid spans"):
        run({"u": ("0", field)}, cells=5, size=3)


@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        ("cp1251", "Хищники и жертвы в пруду"),
        ("cp1253", "Θηρευτές και λεία"),
        ("cp932", "池の捕食者と被食者"),
    ],
)
def test_other_code_pages_are_read_and_named(tmp_path, encoding, title):
    (path := tmp_path / "pond.toml").write_bytes(TEXT.replace("Mare à grenouilles", title).encode(encoding))
    with pytest.warns(rdchain.RdchainWarning, match=encoding[2:]):
        assert rdchain.load(path).title == title


def test_a_file_pasted_from_a_paper(tmp_path):
    pasted = "[parameters]\nα₁\xa0= −0.5\n[species.u]\nrate = 'α₁·u² × ln(exp(½))·2'\ninitial = '1'\n"
    (path := tmp_path / "pond.toml").write_text(pasted + "[time]\nend = 2", encoding="utf-8")
    assert rdchain.simulate(path)["u"][-1] == pytest.approx(0.5, rel=1e-7)


def test_faults_of_syntax_meaning_and_overrides_come_together(tmp_path):
    text = TEXT.replace('"0.25"', "0,25").replace("0.1", "-1").replace("end = 1", "end = “1”\nfrmes = 3")
    (path := tmp_path / "pond.toml").write_text(text.replace("r*u*", "q*u*"), encoding="utf-8")
    with pytest.raises(InputError) as raised:
        rdchain.load(path, {"rr": 1})
    for part in "decimal point", "straight quotes", "unknown name 'q'", "'frames'", "cannot set rr":
        assert part in str(raised.value)
