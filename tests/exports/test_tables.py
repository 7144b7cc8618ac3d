import csv
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, case, run, run_with, tables

import rdchain
from rdchain import InputError, RdchainWarning
from rdchain.cli.main import main
from rdchain.exports.spreadsheets import write_csv
from rdchain.tidy import table as tidy


def read(path):
    # The quick parser of older versions of pandas can be wrong in the last digit.
    return pandas.read_csv(
        path, converters=dict.fromkeys(pandas.read_csv(path).select_dtypes(float), exactly)
    )


def exactly(cell):
    return float(cell or "nan")


def rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def table_of(command):
    assert main([*command.split(), "-o", "table.csv"]) == 0
    return read("table.csv")


@pytest.mark.parametrize("cells", [None, [5], [4, 3], [2, 3, 4]])
@pytest.mark.parametrize("rows_at_once", [1, 7, 2**16])
def test_a_run_is_the_table_that_xarray_makes_of_it(cells, rows_at_once, monkeypatch):
    monkeypatch.setattr(tidy, "_ROWS_AT_ONCE", rows_at_once)
    scenario = tables({"u": ("u*(1 - u)", 0.1), "v": ("-v", 1 / 3)}, frames=4)
    if cells:
        scenario["domain"] = {"size": cells, "cells": cells}
        scenario["species"]["u"] |= {"noise": 0.5, "diffusion": 0.01}
    result = rdchain.simulate(scenario | {"outputs": {"total": "mean(u)" if cells else "u + v"}}, "run.nc")
    assert main(["export", "run.nc"]) == 0
    expected = result.to_dataframe(result["u"].dims).reset_index()
    pandas.testing.assert_frame_equal(read("run.csv"), expected, check_exact=True)
    pandas.testing.assert_frame_equal(rdchain.export(result), expected, check_exact=True)


def test_a_part_of_a_run_and_its_means_on_a_disc():
    scenario = tables({"u": ("0", "1 - x^2"), "v": ("-v", 1)}, cells=200, frames=5)
    scenario["domain"] |= {"geometry": "polar", "axes": ["x"]}
    result = rdchain.simulate(scenario)
    part = rdchain.export(result, species="v", times=[0.3, 1])
    assert list(part) == ["time", "x", "v"] and set(part["time"]) == {0.25, 1}
    means = rdchain.export(result, table="means", after=0.5)
    np.testing.assert_allclose(means["u_mean"], 0.5, atol=1e-4)
    np.testing.assert_allclose(means["v_greatest"], np.exp([-0.5, -0.75, -1]), rtol=1e-5)


@pytest.mark.parametrize("name", ["stopped", "killed.running", "sweep", "orbits", "stroboscopic"])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_released_files(name, suffix, capsys):
    assert main(["export", str(DATA / "released" / f"{name}.nc"), "-o", f"t.{suffix}", "--json"]) == 0
    printed = capsys.readouterr()
    table = (read if suffix == "csv" else pandas.read_excel)(f"t.{suffix}")
    assert len(table) == json.loads(printed.out)["rows"] > 0
    assert ("did not reach its end" in printed.err) == (name in ("stopped", "killed.running"))


def test_a_sweep_has_a_row_for_each_run_or_each_cell():
    scenario = tables({"u": {"rate": "-r*u", "initial": 1, "noise": 0.1}}, cells=3, r=1)
    result = rdchain.sweep(scenario, {"r": [1, 2], "solver.seed": range(4)}, fields="final", workers=1)
    points, runs = rdchain.export(result), rdchain.export(result, table="runs")
    assert (len(points), len(runs)) == (24, 8)
    np.testing.assert_array_equal(points["u"], result["u"].values.ravel())
    np.testing.assert_allclose(runs["u_final_quantiles_50"], runs.groupby("r")["u_final"].transform("median"))


def test_an_orbit_diagram_keeps_the_values_that_have_no_maxima():
    table = table_of("orbits rosenzweig-macarthur --vary alpha=0.4,20 --of u")
    assert set(table["varied"]) == {"alpha"} and not Path("outputs").exists()
    cycle, rest = (table[table["parameter"] == value] for value in (0.4, 20))
    assert cycle["maxima"].notna().all() and len(cycle) > 3
    assert len(rest) == 1 and rest["final"].item() == pytest.approx(1, abs=1e-5)


def test_equilibria():
    table = table_of("equilibria rosenzweig-macarthur").set_index("u").sort_index()
    np.testing.assert_allclose(table.index, [0, 0.24 / 1.4, 1])
    assert table.loc[1, "v_invasion_rate"] == pytest.approx(2 / 1.4 - 0.6)
    assert table["feasible"].dtype == bool and set(table["stability"]) == {"unstable"}


@pytest.mark.slow
def test_bifurcations_with_a_figure_too():
    command = "bifurcations rosenzweig-macarthur --vary alpha=0.1:1"
    (hopf,) = table_of(f"{command} -o figure.png").itertuples()
    assert (hopf.kind, hopf.alpha, hopf.criticality) == ("hopf", pytest.approx(1.4 / 2.6), "supercritical")
    assert Path("figure.png").exists()
    inner = table_of(f"{command} --no-cycles --table branches").query("v > 1e-9")
    np.testing.assert_allclose(inner["u"], 0.6 * inner["alpha"] / 1.4)
    assert main([*command.split(), "-o", "all.xlsx", "-o", "points.csv"]) == 0
    assert len(read("points.csv")) == 1
    sheets = pandas.read_excel("all.xlsx", sheet_name=None)
    assert list(sheets) == ["points", "branches", "cycles", "about"]
    assert (sheets["cycles"]["u_least"] <= sheets["cycles"]["u_greatest"]).all()
    curve = table_of("bifurcations rosenzweig-macarthur --vary alpha=0.4:0.6 --vary gamma=0.4:1").query(
        "kind == 'hopf'"
    )
    np.testing.assert_allclose(curve["alpha"], (2 - curve["gamma"]) / (2 + curve["gamma"]), rtol=1e-6)


@pytest.mark.slow
def test_stability():
    modes = table_of("stability diffusive-chain --set L=pi")
    assert modes.loc[1].tolist() == pytest.approx([1, 1, -0.038321123, 0])
    scenario = DATA / "cases" / "holling-tanner.toml"
    found = rdchain.stability(scenario, vary={"d": np.geomspace(1, 30, 9)})
    assert rdchain.export(found)["d"].tolist() == [one.value for one in found.thresholds] != []
    found = rdchain.stability(scenario, vary={"s": np.linspace(0.1, 1, 7), "d": np.linspace(1, 30, 7)})
    assert {"stable", "turing", "hopf"} <= set(rdchain.export(found)["region"])
    assert rdchain.export(found, table="points")["kind"].tolist() == ["turing-hopf"]
    assert set(rdchain.export(found, table="curves")["kind"]) >= {"turing", "hopf"}


@pytest.mark.slow
def test_the_other_analyses():
    fisher = rdchain.load(tables({"u": ("r*u*(1 - u)", "x < 2", 1)}, cells=20, size=10, r=1))
    Path("fisher.toml").write_text(fisher.to_toml())
    np.testing.assert_allclose(table_of("steady fisher.toml")["u"], np.ones(20))
    speed = table_of("spread fisher.toml --of u")
    assert (speed["linear_speed"].item(), speed["towards"].item()) == (pytest.approx(2), "higher x")
    assert table_of("exponents logistic --set time.end=500")["exponent"].item() < 0
    assert table_of("verify logistic --time-limit 0")["accurate"].item()
    assert table_of("sweep logistic --vary k=5,7 --set time.end=500")["P_final"].tolist() == pytest.approx(
        [5, 7]
    )
    states = table_of("bifurcations fisher.toml --spatial --vary r=1:2 --table branches")
    assert set(states["u_mean"].round(9)) <= {0, 1}


def test_a_species_keeps_its_name_beside_a_column_of_that_name():
    table = rdchain.export(rdchain.equilibria(tables({"stability": ("stability*(2 - stability)", 1)})))
    assert (table["stability"].tolist(), table["stability_"].tolist()) == ([0, 2], ["unstable", "stable"])


TEXTS = ["=1+1", "+1", "-1+1", "@SUM(1)", "\t=1", " =1", "a\n=1", "a;=1", "＝1", 'a "quoted", text', "生态 α"]


def test_text_stays_text():
    sweep = rdchain.sweep(
        tables({"u": ("-r*u", 1)}, r=1), {"r": -np.arange(1.0, len(TEXTS) + 1) / 9}, workers=1
    )
    sweep["message"][:] = TEXTS
    rdchain.export(sweep.assign_attrs(title="=HYPERLINK(1)"), "t.xlsx")
    book = openpyxl.load_workbook("t.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n"}
    assert [cell.value for cell in list(book["points"].columns)[-1][1:]] == TEXTS
    rdchain.export(sweep, "t.csv")
    expected = ["'=1+1", "'+1", "'-1+1", "'@SUM(1)", "'=1", "'=1", "a =1", "a;'=1", "'＝1", *TEXTS[-2:]]
    assert read("t.csv")["message"].tolist() == expected
    assert (read("t.csv")["r"] < 0).all()


@pytest.mark.parametrize(("name", "start"), [("u", b"time,u"), ("α", "\ufefftime,α".encode())])
def test_only_a_file_that_excel_would_garble_has_a_byte_order_mark(name, start):
    rdchain.export(run({name: (f"-{name}", 1)}), "t.csv")
    assert Path("t.csv").read_bytes().startswith(start)


@given(st.lists(st.floats(), min_size=1, max_size=20))
def test_numbers_come_back_exactly(tmp_path_factory, numbers):
    path = tmp_path_factory.mktemp("numbers") / "t.csv"
    write_csv(tidy.from_rows(["a", "b"], [[one, 1] for one in numbers]), path)
    np.testing.assert_array_equal([exactly(cell) for cell, _ in rows(path)[1:]], numbers)


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_only_an_untouched_table_of_rdchain_is_replaced(name):
    rdchain.export(rdchain.simulate("logistic"), name)
    rdchain.export(rdchain.equilibria("logistic"), name)
    Path(name).write_bytes(edited := Path(name).read_bytes() + b"my note")
    with pytest.raises(InputError, match="give another file name"):
        rdchain.export(rdchain.equilibria("logistic"), name)
    assert Path(name).read_bytes() == edited


def test_refusals(capsys):
    result = run_with("diffusive-chain", domain__cells=4)
    for arguments, options, message in [
        ((result, "t.txt"), {}, "must end in .csv or .xlsx"),
        ((result,), {"table": "mean"}, "did you mean 'means'"),
        ((xarray.Dataset(),), {}, "not a result of rdchain"),
        (([1],), {}, "cannot make a table of list"),
        ((rdchain.equilibria("logistic"),), {"after": 1}, "this is an analysis"),
        ((run_with("diffusive-chain", time__frames=4200), "t.xlsx"), {}, "a sheet holds 1,048,575"),
    ]:
        with pytest.raises(InputError, match=message):
            rdchain.export(*arguments, **options)
    for command, message in [
        ("equilibria logistic -o t.png", "end the name in .csv"),
        ("equilibria logistic --table modes", "add -o FILE.csv"),
        ("stability diffusive-chain --dpi 300", "add -o FIG.png"),
    ]:
        assert main(command.split()) == 2 and message in capsys.readouterr().err
    assert not list(Path().iterdir())


def test_a_failed_run_gives_its_frames_and_a_warning():
    with pytest.raises(rdchain.ComputationError) as failure:
        rdchain.simulate(case("blow-up"))
    with pytest.warns(RdchainWarning, match="did not reach its end"):
        assert len(rdchain.export(failure.value.result)) == failure.value.result.sizes["time"]


def test_a_figure_beside_a_sweeps_result_is_refused_and_not_dropped(capsys):
    command = "sweep logistic --vary k=5,10 -o figure.png -o result.nc"
    assert main(command.split()) == 2
    assert "figure.png: this command writes only its result and tables" in capsys.readouterr().err
