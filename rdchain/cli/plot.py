"""rdchain plot"""

import argparse
from pathlib import Path

from rdchain.cli.common import print_json
from rdchain.plots.figures import plot


def execute(options: argparse.Namespace) -> None:
    file = Path(options.file)
    output = options.output or str(file.parent / f"{'-'.join(filter(None, [file.stem, options.kind]))}.png")
    chosen = {name: getattr(options, name) for name in ("kind", "species", "times", "after", "log")}
    plot(file, output, **chosen)
    if options.json:
        print_json({"output": output})
    else:
        print(f"Wrote {output}")
