"""Runs the named benchmarks, or all. A benchmark is a module here with a `main()`."""

import argparse
import re
from importlib import import_module
from pathlib import Path

from benchmarks.recordings import MissingRecordings


def _run() -> None:
    names = sorted(
        path.stem
        for path in Path(__file__).parent.glob("[a-z]*.py")
        if re.search(r"^def main\(", path.read_text(encoding="utf-8"), re.MULTILINE)
    )
    parser = argparse.ArgumentParser(prog="./run benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names))
    chosen = parser.parse_args().names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(names)}")
    for name in chosen:
        print(f"\n## {name}")
        try:
            import_module(f"benchmarks.{name}").main()
        except MissingRecordings as missing:
            print(f"\nSkipped: {missing}")


if __name__ == "__main__":
    _run()
