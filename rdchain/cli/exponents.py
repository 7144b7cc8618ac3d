"""rdchain exponents"""

import argparse

from rdchain.analysis.persistence.verdict import verdict_text
from rdchain.cli import common
from rdchain.cli.common import print_json, print_paragraphs, print_table
from rdchain.dynamics.exponents import exponents


def execute(options: argparse.Namespace) -> None:
    scenario = common.scenario_of(options)
    common.check_figure(options.output)
    with common.progress_bar("exponents") as progress:
        result = exponents(scenario, after=options.after, progress=progress)
    common.draw(result, options.output)
    if options.json:
        print_json(result.to_dict())
        return
    print(scenario.title)
    print_paragraphs([*result.notes, f"Verdict: {result.verdict}. {result.reason}"])
    print(f"\nAveraged from t = {result.after:g} to {result.end:g}")
    rows = [
        [f"{value:.6g}", f"{error:.1g}"] for value, error in zip(result.exponents, result.errors, strict=True)
    ]
    print_table([["exponent", "error"], *rows])
    dimension = (
        f" The Kaplan-Yorke dimension is {result.kaplan_yorke:.4g}." if result.verdict != "undecided" else ""
    )
    print(f"Their sum is {sum(result.exponents):.6g}.{dimension}")
    if result.invasion_rates:
        rows = [[name, f"{one.rate:.8g}", f"{one.error:.1g}"] for name, one in result.invasion_rates.items()]
        print()
        print_table([["absent", "invasion rate", "error"], *rows])
    if not any(scenario.equations.signed):
        print(f"\nPersistence: {verdict_text(result.persistence.verdict, result.persistence.proved)}")
        print_paragraphs(result.persistence.reasons, indent="  ")
    if options.output is not None:
        print(f"\nWrote {options.output}")
