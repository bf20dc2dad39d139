"""Runs the named benchmarks, or all. A benchmark is a module here with a `main()`."""

import argparse
import re
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.recordings import MissingRecordings

_WITH_OPTIONS = ("load",)


def _run() -> None:
    names = sorted(
        path.stem
        for path in Path(__file__).parent.glob("[a-z]*.py")
        if re.search(r"^def main\(", path.read_text(encoding="utf-8"), re.MULTILINE)
    )
    parser = argparse.ArgumentParser(prog="./run benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names))
    # Whatever follows the first option belongs to the one benchmark named.
    words = sys.argv[1:]
    split = next((n for n, word in enumerate(words) if n and word.startswith("-")), len(words))
    chosen, options = parser.parse_args(words[:split]).names or names, words[split:]
    if options and (len(chosen) > 1 or chosen[0] not in _WITH_OPTIONS):
        parser.error(f"options go with one benchmark, out of: {', '.join(_WITH_OPTIONS)}")
    if unknown := set(chosen) - set(names):
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(names)}")
    for name in chosen:
        print(f"\n## {name}")
        try:
            import_module(f"benchmarks.{name}").main(*options)
        except MissingRecordings as missing:
            print(f"\nSkipped: {missing}")


if __name__ == "__main__":
    _run()
