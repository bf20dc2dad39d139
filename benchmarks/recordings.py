"""Where the public recordings are."""

import os
from functools import cache
from pathlib import Path


class MissingRecordings(Exception):
    pass


def folder(name: str) -> Path:
    """The folder of one set under HEARTLOOM_DATA."""
    root = os.environ.get("HEARTLOOM_DATA")
    if not root or not (Path(root) / name).is_dir():
        raise MissingRecordings(
            f"needs the `{name}` recordings: set HEARTLOOM_DATA (see docs/benchmarks.md)"
        )
    return Path(root) / name


def records(name: str) -> list[Path]:
    """The WFDB records of one set, without their endings."""
    return list(_listed(folder(name)))


@cache
def _listed(path: Path) -> tuple[Path, ...]:
    return tuple(sorted(header.with_suffix("") for header in path.glob("*.hea")))


def rates_file(name: str, file: str) -> Path:
    """A computed reference, which a download of the set does not hold."""
    if not (path := folder(name) / file).is_file():
        raise MissingRecordings(f"needs `{name}/{file}` (see docs/benchmarks.md)")
    return path
