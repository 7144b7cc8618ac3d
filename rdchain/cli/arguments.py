"""The commands and their arguments."""

import argparse

from rdchain.version import __version__

_EXAMPLES = {
    "models": "diffusive-chain",
    "run": "diffusive-chain --set D1=3",
    "explore": "diffusive-chain --vary beta2=0.05:1",
    "plot": "outputs/diffusive-chain.nc --kind series",
    "export": "outputs/diffusive-chain.nc -o chain.csv",
    "animate": "outputs/diffusive-chain.nc",
    "equilibria": "diffusive-chain --symbolic",
    "stability": "diffusive-chain -o outputs/dispersion.png",
    "bifurcations": "rosenzweig-macarthur --vary alpha=0.1:1",
    "steady": "diffusive-chain -o outputs/steady.nc",
    "spread": "diffusive-chain --of N2",
    "exponents": "hastings-powell",
    "orbits": "leslie-gower-chain --vary a=0.25:0.5 --of y",
    "sweep": "diffusive-chain --vary D1=0.1:10:9:log --vary beta2=0.05:0.2",
    "verify": "diffusive-chain --accuracy 1e-5",
    "report": "diffusive-chain --vary beta2=0.05:0.2",
}


def command_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rdchain",
        description="Food-chain models in time and space.",
        epilog="Start with `rdchain report diffusive-chain`. `rdchain models NAME` prints a file to edit.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"rdchain {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, *, scenario: bool = False) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=f"Example: rdchain {name} {_EXAMPLES[name]}",
            allow_abbrev=False,
        )
        if scenario:
            added.add_argument("scenario", metavar="SCENARIO", help="a scenario file, or a built-in's name")
            added.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="change a parameter, or a dotted key such as domain.cells=512; may be repeated",
            )
            added.add_argument(
                "--well-mixed", action="store_true", help="drop the domain, and start from the spatial mean"
            )
        added.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
        return added

    models = command("models", "list the built-in models, or print one's scenario file to copy and edit")
    models.add_argument("name", nargs="?", metavar="NAME", help="a built-in's name")

    run = command("run", "simulate a scenario, and write its densities over time as NetCDF", scenario=True)
    run.add_argument("-o", "--output", metavar="RUN.nc", help="the result file (default: outputs/NAME.nc)")
    run.add_argument(
        "--resume",
        action="store_true",
        help="go on from the last frame written, or extend the run to a later time.end",
    )

    _compress_flag(run)

    def of_result(name: str, summary: str, output: str, formats: str) -> argparse.ArgumentParser:
        added = command(name, summary)
        if name == "plot":
            added.add_argument(
                "files", nargs="+", metavar="FILE.nc", help="a result, or several runs to compare"
            )
        else:
            added.add_argument("file", metavar="FILE.nc", help="a result file of rdchain")
        added.add_argument(
            "-o",
            "--output",
            action="append",
            metavar=output,
            help=f"{formats} (default: beside the result); may be repeated",
        )
        added.add_argument("--species", metavar="A,B", help="only these, in this order")
        added.add_argument("--after", type=float, metavar="T", help="leave out the frames before this time")
        if name != "export":
            added.add_argument(
                "--log", action=argparse.BooleanOptionalAction, help="put densities on a log scale"
            )
            added.add_argument(
                "--energy",
                action=argparse.BooleanOptionalAction,
                help="add the panel of the distance from equilibrium (default: where the run settles)",
            )
        return added

    plot = of_result("plot", "draw a result, or compare runs", "FIG.png", ".png, .svg, .pdf or .tif")
    plot.add_argument(
        "--kind",
        help="heatmap, snapshots, series, together, profiles, phase, attractor or energy; for a "
        "sweep, mean, final, least, greatest, variance, survived, extinction, decay or snapshots "
        "(default: by the file)",
    )
    plot.add_argument("--times", type=_numbers, metavar="T1,T2", help="the times of profiles or snapshots")
    plot.add_argument("--data", metavar="TABLE.csv", help="measurements to draw as points over the run")
    plot.add_argument(
        "--data-key",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="how to read them, such as start=1900 or columns.u=Hares; may be repeated",
    )
    plot.add_argument("--labels", metavar="A,B", help="the names of compared runs (default: what differs)")
    _figure_flags(plot, colour_map=True)

    export = of_result("export", "write a result as a table for R or Excel", "TABLE.csv", ".csv or .xlsx")
    export.add_argument("--times", type=_numbers, metavar="T1,T2", help="only the frames nearest these")
    export.add_argument(
        "--table", metavar="NAME", help="points, a run's spatial means, or a sweep's runs (default: points)"
    )

    animate = of_result("animate", "make a movie of a result", "MOVIE.mp4", ".mp4 or .gif")
    animate.add_argument("--fps", type=float, help="frames a second (default: 4 to 30, to last 8 seconds)")
    _colour_map_flag(animate)

    rest = command(
        "equilibria", "find every equilibrium, its stability, and whether all species persist", scenario=True
    )
    rest.add_argument(
        "--symbolic", action="store_true", help="print the Jacobian and the equilibria as formulas"
    )
    _output_flags(rest, None, "equilibria")
    rest.add_argument("--latex", action="store_true", help="the same, as LaTeX")
    rest.add_argument("--at", metavar="STATE", help="check a claimed equilibrium, such as x=2,y=1.2 or 2,1.2")
    rest.add_argument(
        "--time-limit",
        type=float,
        default=20.0,
        metavar="SECONDS",
        help="for the algebra; 0 only searches (default: 20)",
    )

    stability = command(
        "stability",
        "test a uniform equilibrium: the Poincaré bounds, growth rates, global stability and thresholds",
        scenario=True,
    )
    stability.add_argument(
        "--at",
        metavar="STATE",
        help="the equilibrium to analyse: its label, as E2, or its state to 0.1%%, as x=2,y=1.2",
    )
    stability.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=FROM:TO[:COUNT[:log]]",
        help="once for thresholds, twice for a map (default: 61 values, on a log scale unless :lin); "
        "or a list, NAME=V1,V2,V3",
    )
    _output_flags(
        stability,
        "FIG.png for the dispersion relation or the map",
        "modes, species or bounds; with --vary, thresholds, or map, curves or points",
    )
    _figure_flags(stability, colour_map=True)
    stability.add_argument(
        "--kind",
        choices=("regions", "decay"),
        help="what a map shows (default: regions, if it has a threshold)",
    )
    stability.add_argument("--latex", action="store_true", help="print the Lyapunov functional as LaTeX")

    def vary(added: argparse.ArgumentParser, text: str, *, required: bool = True) -> None:
        text += "; or a list, NAME=V1,V2,V3"
        added.add_argument(
            "--vary", action="append", required=required, metavar="NAME=FROM:TO[:COUNT[:log]]", help=text
        )

    diagram = command(
        "bifurcations",
        "follow equilibria and cycles, or steady states in space, and locate their bifurcations",
        scenario=True,
    )
    vary(diagram, "a parameter's range, whatever the count; give two for curves in their plane")
    _output_flags(diagram, "FIG.png for the diagram", "points, branches or cycles")
    _figure_flags(diagram)
    diagram.add_argument("--species", metavar="A,B", help="draw only these, in this order")
    diagram.add_argument("--no-cycles", action="store_true", help="follow the equilibria only")
    diagram.add_argument(
        "--doublings",
        type=int,
        default=2,
        metavar="N",
        help="how often to go on to a doubled cycle (default: 2)",
    )
    diagram.add_argument(
        "--spatial", action="store_true", help="follow the steady states on the domain instead"
    )
    diagram.add_argument(
        "--branches",
        type=int,
        default=12,
        metavar="N",
        help="with --spatial, how many to follow from branch points (default: 12)",
    )

    steady = command(
        "steady", "find the steady state on the domain, its stability, and who could invade it", scenario=True
    )
    _output_flags(
        steady, "FILE.nc for the state, which `rdchain plot` draws", "points, species or eigenvalues"
    )
    _compress_flag(steady)

    spread = command(
        "spread", "give the speed at which a species invades, and the kind of its front", scenario=True
    )
    spread.add_argument("--of", required=True, metavar="SPECIES", help="the invader")
    spread.add_argument(
        "--at", metavar="STATE", help="the resident equilibrium: its label, as E1, or its state"
    )
    _output_flags(spread, "FIG.png for the front and how its speed settles", "speed")
    _figure_flags(spread)

    exponents = command(
        "exponents",
        "give a run's Lyapunov exponents and its attractor, well mixed or in space",
        scenario=True,
    )
    exponents.add_argument(
        "--after", type=float, metavar="T", help="average from this time (default: a fifth of time.end)"
    )
    exponents.add_argument(
        "--spatial", action="store_true", help="the largest ones of the run on its domain instead"
    )
    exponents.add_argument("--count", type=int, metavar="N", help="with --spatial, how many (default: 3)")
    _output_flags(exponents, "FIG.png for how the estimates settle", "exponents or invasion_rates")
    _figure_flags(exponents)

    orbits = command(
        "orbits", "find a species' maxima in a well-mixed run, for each value of a parameter", scenario=True
    )
    vary(orbits, "the parameter's values (default: 256 of them)")
    orbits.add_argument("--of", required=True, metavar="SPECIES", help="whose maxima to take")
    orbits.add_argument(
        "--after", type=float, metavar="T", help="leave out earlier maxima (default: half of time.end)"
    )
    orbits.add_argument("--exponent", action="store_true", help="add each run's largest Lyapunov exponent")
    _output_flags(orbits, "FILE.nc for `rdchain plot` (default: outputs/NAME-orbits.nc)", "points")
    _compress_flag(orbits)

    sweep = command("sweep", "run every combination of some values, and summarise each run", scenario=True)
    vary(sweep, "a parameter or a dotted key such as solver.seed (default: 11 values); may be repeated")
    sweep.add_argument(
        "--after", type=float, metavar="T", help="summarise from this time (default: half of time.end)"
    )
    sweep.add_argument(
        "--fields",
        nargs="?",
        const="final",
        choices=("final", "all"),
        help="keep whole fields too: the last frame, or all",
    )
    sweep.add_argument(
        "--threshold",
        type=float,
        default=1e-6,
        metavar="PART",
        help="a species below this part of its greatest value has died out (default: 1e-6)",
    )
    sweep.add_argument(
        "--workers", type=int, metavar="N", help="processes on this machine (default: one a core)"
    )
    sweep.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, such as tcp://127.0.0.1:8786"
    )
    sweep.add_argument(
        "--resume",
        action="store_true",
        help="go on from the runs that are done, and refuse if they are of another sweep",
    )
    _output_flags(sweep, "FILE.nc for `rdchain plot` (default: outputs/NAME-sweep.nc)", "points or runs")
    _compress_flag(sweep)

    verify = command(
        "verify",
        "measure a run's errors in time and space, and give the settings for an accuracy",
        scenario=True,
    )
    verify.add_argument(
        "--accuracy",
        type=float,
        default=1e-3,
        metavar="ERROR",
        help="wanted, relative to each species' largest value (default: 1e-3)",
    )
    verify.add_argument(
        "--time-limit",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="for the run in py-pde; 0 leaves it out (default: 60)",
    )
    _output_flags(verify, None, "errors or statistics")

    report = command(
        "report",
        "write one HTML page with the equations, the run and every analysis that applies",
        scenario=True,
    )
    vary(report, "add bifurcations and thresholds over this range; may be given twice", required=False)
    report.add_argument(
        "--no-verify", action="store_true", help="leave out the numerical check, which is slow on a plane"
    )
    report.add_argument("-o", "--output", metavar="REPORT.html", help="the page (default: outputs/NAME.html)")

    explore = command(
        "explore", "open a page on which to change the model and watch it answer", scenario=True
    )
    explore.add_argument(
        "--vary",
        action="append",
        metavar="NAME=FROM:TO[:log]",
        help="a slider's range; may be repeated, and the first two are the axes of the stability map",
    )
    explore.add_argument("--port", type=int, default=0, metavar="N", help="listen here (default: a free one)")
    explore.add_argument("--no-browser", action="store_true", help="only print the page's address")
    return parser


def _output_flags(command: argparse.ArgumentParser, other: str | None, tables: str) -> None:
    """`other` is what the command writes besides its tables."""
    text = "TABLE.csv or TABLE.xlsx for its table"
    text = f"{other}, or {text}; may be repeated" if other else text
    command.add_argument("-o", "--output", action="append", metavar="FILE", help=text)
    command.add_argument("--table", metavar="NAME", help=f"which table -o writes: {tables}")


def _compress_flag(command: argparse.ArgumentParser) -> None:
    command.add_argument("--compress", action="store_true", help="make the NetCDF file smaller, without loss")


def _figure_flags(command: argparse.ArgumentParser, *, colour_map: bool = False) -> None:
    command.add_argument(
        "--size", metavar="WxH", help="of the figure: 7x4 in inches, 85x60mm, or a width, 17cm"
    )
    command.add_argument("--dpi", type=float, help="its dots an inch (default: 150; 300 within a PDF or SVG)")
    command.add_argument("--font-size", type=float, metavar="POINTS", help="of its text (default: 10)")
    command.add_argument("--title", help="in place of the scenario's; --title= gives none")
    for flag, axis in ("--xlim", "horizontal"), ("--ylim", "vertical"):
        command.add_argument(flag, type=_numbers, metavar="FROM,TO", help=f"the ends of its {axis} axes")
    if colour_map:
        _colour_map_flag(command)


def _colour_map_flag(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--cmap", metavar="NAME", help="a colour map of matplotlib, such as viridis or Greys"
    )


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"give numbers between commas, as in 0,2.5,10, not {text!r}"
        ) from None
