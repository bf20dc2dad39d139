"""Builds the recordings that tests, benchmarks and training read, from the public sets.

Unpack each download, at any depth, into the folder of DOWNLOADS that bears its set's name.
`noise` is part of the `nstdb` download. docs/benchmarks.md lists the sources.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.inputs import physionet, wearables
from benchmarks.inputs.download import BadDownload, Download


class Recipe(NamedTuple):
    build: Callable[[Download, Path], None]
    records: int
    """How many WFDB records the published figures were measured on."""


RECIPES = {
    "mitdb": Recipe(physionet.mitdb, 24),
    "svdb": Recipe(physionet.svdb, 39),
    "nsrdb": Recipe(physionet.nsrdb, 6),
    "nstdb": Recipe(physionet.nstdb, 6),
    "noise": Recipe(physionet.noise, 3),
    "cudb": Recipe(physionet.cudb, 18),
    "vfdb": Recipe(physionet.vfdb, 11),
    "afdb": Recipe(physionet.afdb, 13),
    "cinc2015": Recipe(physionet.cinc2015, 375),
    "cinc2016a": Recipe(physionet.cinc2016a, 50),
    "cinc2017": Recipe(physionet.cinc2017, 1765),
    "ludb": Recipe(physionet.ludb, 200),
    "chapman": Recipe(physionet.chapman, 750),
    "bidmc": Recipe(physionet.bidmc, 27),
    "exercise": Recipe(physionet.exercise, 16),
    "shirt": Recipe(wearables.shirt, 12),
    "electrodes": Recipe(wearables.electrodes, 75),
    "h10": Recipe(wearables.h10, 0),
    "belt": Recipe(wearables.belt, 0),
    "bed": Recipe(wearables.bed, 0),
}


def build(name: str, downloads: Path, data: Path) -> str:
    """Builds one set whole or not at all, and says what came of it."""
    source = downloads / ("nstdb" if name == "noise" else name)
    if (data / name).exists():
        return "already there; delete it to build it again"
    if not source.is_dir():
        return f"skipped, as there is no {source}"
    recipe = RECIPES[name]
    data.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=data) as scratch:
        (folder := Path(scratch) / name).mkdir()
        recipe.build(Download(source), folder)
        records = len(list(folder.glob("*.hea")))
        if recipe.records and not records:
            raise BadDownload(f"none of the records that are used is under {source}")
        folder.rename(data / name)
    if records != recipe.records:
        return f"built, but with {records:,} records where the figures had {recipe.records:,}"
    return "built"


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.inputs", description=__doc__)
    parser.add_argument("downloads", type=Path, metavar="DOWNLOADS")
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join(RECIPES))
    chosen = parser.parse_args(arguments)
    if not (data := os.environ.get("HEARTLOOM_DATA")):
        parser.error("set HEARTLOOM_DATA to the folder that is to hold the recordings")
    if not chosen.downloads.is_dir():
        parser.error(f"{chosen.downloads} is not a folder")
    if unknown := set(chosen.sets) - set(RECIPES):
        parser.error(f"no set {', '.join(sorted(unknown))}; choose from {', '.join(RECIPES)}")
    failed = False
    for name in chosen.sets or RECIPES:
        try:
            outcome = build(name, chosen.downloads, Path(data))
        except (BadDownload, OSError, ValueError) as error:
            outcome, failed = f"failed: {error}", True
        print(f"{name}: {outcome}", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
