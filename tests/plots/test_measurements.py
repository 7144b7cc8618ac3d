"""Measured points over a run."""

from pathlib import Path

import numpy as np
import pandas
import pytest
from support import run_with, tables

import rdchain
from rdchain import InputError, RdchainWarning
from rdchain.cli.main import main


def pond(**changes):
    scenario = tables(
        {"u": {"rate": "-u", "initial": 1, "label": "algae", "units": "g"}, "v": ("-v", 2)}, end=4
    )
    return rdchain.simulate(rdchain.load(scenario, {"time.units": "day"} | changes))


def points(axes):
    return np.vstack([line.get_xydata() for line in axes.lines if line.get_label() == "measured"]).tolist()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time,u,v\n1,0.5,\n1,0.4,3\n2,NA,1\n", {}),
        ("Counts of 2020\n\nDay;Site;Algae;v\n1;a;0,5;\n1;b;0,4;3\n2;a;;1\n", {}),
        ("t,u,v\nh,mg,\n24,500,\n24,400,3\n48,,1\n", {}),
        ("t (h),u (mg),v\n24,500,\n24,400,3\n48,,1\n", {}),
        ("Date,u,v\n2020-03-01,0.5,\n2020-03-01,0.4,3\n2020-03-02,,1\n", {"start": "2020-02-29"}),
        ("time,site,species,count\n1,a,u,0.5\n1,b,u,0.4\n1,b,v,3\n2,a,v,1\n2,a,u,NA\n", {}),
        (
            '"day" "plot" "species" "u"\n"1" 1 1 "algae" 0.5\n"2" 1 2 "v" 3\n'
            '"3" 1 2 "algae" 0.4\n"4" 2 1 "v" 1\n',
            {"variable": "u"},
        ),
        (",t,rep,what,value,units\n0,1,1,u,500,mg\n1,1,2,u,400,mg\n2,1,2,v,3,\n3,2,1,v,1,\n", {}),
        (
            "t (h);Taxon;Tank;Mean (mg)\n24;Chl;1;500,0\n24;Chl;2;400\n24;v;2;3\n48;v;1;1\n",
            {"columns": {"u": "Chl"}},
        ),
        (
            "t,site,id,species,n,mean,note\n1,a,1,Algae,5,0.5,\n1,b,2,u,4,0.4,torn\n1,b,3,v,3,3,\n2,a,4,v,5,1,\n",
            {},
        ),
        ("t,u,v,units\n1,500,,mg\n1,400,3,mg\n2,,1,mg\n", {}),
        ("t,mean_algae,v_mean\n1,0.5,\n1,0.4,3\n2,,1\n", {}),
        ("time,treatment,u,v\n1,u,0.5,\n1,v,0.4,3\n2,v,,1\n", {}),
        (
            "day,Chl,v\n101,0.5,-999\n101,0.4,3\n102,-999,1\n",
            {"start": 100, "missing": -999, "columns": {"u": "chl"}},
        ),
    ],
)
def test_replicates_and_gaps_however_the_table_is_written(text, keys):
    Path("counts.csv").write_text(text)
    algae, other = rdchain.plot(pond(), data={"file": "counts.csv"} | keys, energy=False).axes
    np.testing.assert_allclose(points(algae), [[1, 0.5], [1, 0.4]])
    np.testing.assert_allclose(points(other), [[1, 3], [2, 1]])
    with pytest.warns(RdchainWarning, match="leaves out 2 measurements"):
        (plane,) = rdchain.plot(pond(), data={"file": "counts.csv"} | keys, kind="phase").axes
    np.testing.assert_allclose(points(plane), [[0.4, 3]])


def test_a_data_frame_with_dates_and_error_bars_over_compared_runs():
    frame = pandas.DataFrame(
        {"v": [1.0, 2.0], "v_sd": [0.1, 0.2]}, pandas.date_range("2020-01-02", periods=2, name="date")
    )
    runs = [pond(**{"time.start_date": "2020-01-01", "species.v.initial": start}) for start in (1, 2)]
    axes = rdchain.plot(runs, data=frame).axes[1]
    assert points(axes) == [[1, 1], [2, 2]]
    np.testing.assert_allclose(
        axes.collections[0].get_segments(), [[[1, 0.9], [1, 1.1]], [[2, 1.8], [2, 2.2]]]
    )


def test_a_melted_data_frame_has_the_same_points_and_error_bars():
    frame = pandas.DataFrame({"day": [1, 2, 3], "u": [0.5, 0.25, 0.1], "v": [3.0, None, 1.0]})
    melted = frame.melt("day").assign(se=0.125)
    wide = frame.assign(u_se=0.125, v_se=0.125)
    figures = [rdchain.plot(pond(), data=one, energy=False) for one in (wide, melted)]
    for first, second in zip(*(one.axes for one in figures), strict=True):
        assert points(first) == points(second)
        np.testing.assert_array_equal(*(one.collections[0].get_segments() for one in (first, second)))


def test_measurements_along_a_line():
    result = run_with("diffusive-chain", domain__cells=16, time__end=20)
    Path("survey.csv").write_text("t,x,P\n5,2,1.5\n5,8,2.5\n10,8,2\n")
    dots = rdchain.plot(result, data="survey.csv").axes[0].collections[1]
    assert (dots.get_offsets().tolist(), dots.get_array().tolist()) == (
        [[5, 2], [5, 8], [10, 8]],
        [1.5, 2.5, 2],
    )
    assert points(rdchain.plot(result, data="survey.csv", times=10).axes[0]) == [[8, 2]]
    Path("far.csv").write_text("t,distance,P\n10,8,2\n")
    with pytest.raises(InputError, match=r"columns\.x=NAME"):
        rdchain.plot(result, data="far.csv", times=10)
    far = {"file": "far.csv", "columns": {"x": "distance"}}
    assert points(rdchain.plot(result, data=far, times=10).axes[0]) == [[8, 2]]
    Path("once.csv").write_text("x,P\n2,1.5\n8,2.5\n")
    for subject in result, rdchain.steady(rdchain.load("diffusive-chain", {"domain.cells": 16})):
        assert points(rdchain.plot(subject, data="once.csv").axes[0]) == [[2, 1.5], [8, 2.5]]


def test_what_is_not_drawn_or_not_converted_is_said():
    Path("counts.csv").write_text("t,u (cells),V\n1,0.5,1\n9,0.1,1\n")
    with pytest.warns(RdchainWarning) as caught:
        assert points(rdchain.plot(pond(), data="counts.csv").axes[0]) == [[1, 0.5]]
    for warning, words in zip(caught, ("same units", "columns.v=V", "1 of its 2"), strict=True):
        assert words in str(warning.message)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("t,species,value\n1,u,1\n2,algea,2\n2,carp,many\n", {}, "rows of 'algea' and 'carp' are not drawn"),
        ("day,hour,u\n1,12,1\n", {"time": "day"}, "'day' alone, without 'hour'"),
        ("day,u,day_v,v\n1,1,2,2\n", {}, "without 'day_v'"),
        ("t,u,SD,v,SD2\n1,1,0.1,2,0.2\n", {}, "u has no error bars"),
        ("t,u..mg.\n1,1\n", {"columns": {"u": "u..mg."}}, "has no units in brackets"),
        ("t,species,mass..mg.\n1,u,1\n", {}, "'mass..mg.' has no units in brackets"),
        ("t,v,sd_algae,algae_ugL,v_sd\n1,1,1,1,1\n", {}, "columns.u=algae_ugL"),
    ],
)
def test_what_may_have_been_meant_for_the_figure_gets_a_warning(text, keys, words):
    Path("counts.csv").write_text(text)
    with pytest.warns(RdchainWarning, match=words):
        rdchain.plot(pond(), data={"file": "counts.csv"} | keys)


def test_species_that_are_not_chosen_get_none_and_the_command_says_what_it_read(capsys):
    pond().to_netcdf("pond.nc")
    for text in "t,site,algae,u_sd,v\n1,a,1,1,2\n", "t,site,species,value\n1,a,algae,1\n1,a,v,2\n":
        Path("counts.csv").write_text(text)
        assert main(["plot", "pond.nc", "--data", "counts.csv", "--species", "v"]) == 0
        assert capsys.readouterr().err.startswith(
            "The table has 1 measurement of v. Its other columns are 'site'"
        )


def test_a_summary_from_pandas_in_a_phase_plane_and_in_one_panel():
    days = pandas.to_datetime(["2020-01-02"] * 3)
    frame = pandas.DataFrame({"u": [1.0, 2, 3], "v": [2.0, 4, 6]}, days).groupby(level=0).agg(["mean", "std"])
    run = pond(**{"time.start_date": "2020-01-01"})
    (axes,) = rdchain.plot(run, data=frame, kind="phase").axes
    bars = [one.get_segments()[0].tolist() for one in axes.containers[0].lines[2]]
    assert bars == [[[1, 4], [3, 4]], [[2, 2], [2, 6]]]
    (axes,) = rdchain.plot(run, data=frame, kind="together").axes
    assert len({line.get_marker() for line in axes.lines if line.get_label() == "measured"}) == 2


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("year,u\n1900,1\n1901,2\n", "--data-key time=year", "--data-key start="),
        ("date,u\n2020-01-05,1\n2020-01-06,2\n", "", 'start = "2020-01-05'),
        ("mesocosm,u\n1,1\n2,2\n", "", "no column is headed time"),
        ("t,u (sd),u (mean)\n1,1,5\n2,2,6\n", "", "could each be u"),
        ("t,species,u\n1,hare,5\n2,lynx,6\n", "", 'as in columns.u = "hare"'),
        ("t,species,count,biomass\n1,u,5,1\n", "", "one of 'count' or 'biomass'"),
        ("t,species,count,avg\n1,u,5,1\n", "", "one of 'count' or 'avg'"),
        ("t,species,stat,value\n1,u,mean,5\n1,u,sd,1\n", "", "mean and sd, which cannot all be densities"),
        ("t,species,value\n1,u (adult),5\n1,u (young),1\n", "", "could each be u"),
        ("day,u,day.1,v\n1,1,2,2\n", "", "a second column 'day'"),
        ("day,u,u.1\n1,1,2\n", "", "a second column 'u'"),
        ("month,day,u\n5,3,1\n6,1,2\n", "", "add a column headed year"),
        ("t,u,v,units\n1,1,1,g\n2,1,1,mg\n", "", "its rows are in g and mg"),
        ("t,species,count\n1,u,5\n2,,6\n", "", "line 3: the value 6 has no species"),
        ("t,species,count\n1,u,5\n2,v,6,5\n", "", "line 3: it has more cells"),
        ("t,species,count\n1,u,5\n1,v,six\n", "", "line 3: 'six' is not a number"),
        ("t,species,count,unit\n1,u,5,g\n2,u,6,mg\n", "", "u in g and mg"),
        ("t,species,count\n1,u,5\n1,u,4\n1,v,6\n", "--kind phase", "has both u and v"),
        ("t,u\n1,1\n2,2\n", "--data-key variable=u", "variable is for a table with"),
        ("t,hare\n1,1\n2,2\n", "", "no column is headed u or v"),
        ("t,u\n1,1\n2,two\n", "", "line 3: 'two' is not a number"),
        ("t,u\n1,1\n#DIV/0!,2\n3,1\n", "", "line 3: '#DIV/0!' is not a number"),
        ("t,u\n1,1\n2,-999\n", "", "missing = -999"),
        ("t,u\n1,1\n2,2\n", "--kind phase", "has both u and v"),
        ("t,u\n1,1\n2,2\n", "--kind energy", "cannot be drawn"),
        ("t,u\n1,1\n2,2\n", "--data-key columns.v=Lynx", "no column 'Lynx'"),
        ("t,u\n1,1\n2,2\n", "--data-key strat=1", "did you mean 'start'"),
    ],
)
def test_refusals(text, flags, message, capsys):
    Path("counts.csv").write_text(text)
    pond(**{"time.units": "1"}).to_netcdf("pond.nc")
    assert main(["plot", "pond.nc", "--data", "counts.csv", *flags.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("units", "heading", "factor"),
    [
        ("µmol/L", "mmol/L", 1e3),
        ("g m-2", "mg/m²", 1e-3),
        ("ind/m²", "ind/m²", 1),
        ("g C m⁻³", "mg C m⁻³", 1e-3),
        ("µg/L", "µg/L", 1),
        ("ind/km2", "ind/m2", 1e6),
    ],
)
def test_units_of_density_and_of_their_errors(units, heading, factor):
    Path("counts.csv").write_text(f"t,u ({heading}),u_se ({units})\n1,2,0.5\n", encoding="utf-8")
    axes = rdchain.plot(pond(**{"species.u.units": units}), data="counts.csv").axes[0]
    np.testing.assert_allclose(
        axes.collections[0].get_segments()[0][:, 1], 2 * factor + np.array([-0.5, 0.5])
    )


def test_a_column_belongs_to_one_species_and_a_count_of_zero_is_shown():
    result = rdchain.simulate(tables({"N1": ("-20*N1", 1), "N_1": ("-20*N_1", 1)}, frames=101))
    Path("counts.csv").write_text("t,N1\n0.5,0\n")
    first, second = rdchain.plot(result, data="counts.csv", energy=False).axes
    assert points(first) == [[0.5, 0]] and first.get_yscale() == "linear" and len(second.lines) == 1
    with pytest.warns(RdchainWarning, match="no place for zero"):
        rdchain.plot(result, data="counts.csv", log=True)


def test_measurements_are_not_moved_to_another_time_or_colour():
    coarse, fine = (
        run_with("diffusive-chain", domain__cells=16, time__end=20, time__frames=n) for n in (3, 11)
    )
    Path("survey.csv").write_text("t,x,P\n6,2,50\n")
    with pytest.raises(InputError, match="no frame near t = 6"):
        rdchain.plot(coarse, data="survey.csv", kind="profiles")
    figure = rdchain.plot([fine, fine], data="survey.csv", kind="profiles")
    assert points(figure.axes[0]) == [[2, 50]] and figure.legends[0].get_title().get_text() == "At t = 6"
    assert rdchain.plot(fine, data="survey.csv").axes[0].collections[0].get_clim()[1] == 50
    Path("days.csv").write_text("doy,u\n62,1\n")
    with pytest.raises(InputError, match="start = 61"):
        rdchain.plot(pond(**{"time.start_date": "2020-03-01"}), data="days.csv")
