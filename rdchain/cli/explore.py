"""rdchain explore"""

import argparse
import json
import sys

from rdchain.cli.common import ranges_of, scenario_of
from rdchain.explorer.explore import explore


def execute(options: argparse.Namespace) -> None:
    scenario = scenario_of(options)
    with explore(scenario, vary=ranges_of(scenario, options, 3), port=options.port, browser=False) as page:
        print(json.dumps({"url": page.url}) if options.json else page.url, flush=True)
        print("The page is at that address until you press Ctrl-C.", file=sys.stderr)
        if not options.no_browser:
            page.open()
        page.wait()
