"""rdchain models"""

import argparse
import tomllib

from rdchain.cli.common import print_json, print_table
from rdchain.input.document import builtin_text, models


def execute(options: argparse.Namespace) -> None:
    if options.name is not None:
        text = builtin_text(options.name)
        if options.json:
            print_json({"name": options.name, "scenario": text})
        else:
            print(text, end="")
        return
    titles = {name: tomllib.loads(text)["title"] for name, text in models().items()}
    if options.json:
        print_json({"models": [{"name": name, "title": title} for name, title in titles.items()]})
    else:
        print_table(list(titles.items()), indent="")
        print("\nTo start from one: rdchain models NAME > my-model.toml")
