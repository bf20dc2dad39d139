"""Finds files in an unpacked download, however deep the archive or the mirror put them."""

import shutil
from collections import defaultdict
from pathlib import Path


class BadDownload(Exception):
    pass


class Download:
    def __init__(self, root: Path) -> None:
        self.root = root
        self._by_name: dict[str, list[Path]] = defaultdict(list)
        for path in sorted(root.rglob("*"), key=lambda path: (len(path.parts), path)):
            if path.is_file():
                self._by_name[path.name].append(path)

    def file(self, ending: str) -> Path:
        """The shallowest file whose path ends so. Deeper ones are older versions or excerpts."""
        for path in self._by_name.get(Path(ending).name, ()):
            if path.match(ending):
                return path
        raise BadDownload(f"no {ending} under {self.root}")

    def files(self, pattern: str) -> list[Path]:
        """One file for each name that fits, in the order of their names."""
        found = [
            fitting[0]
            for _, paths in sorted(self._by_name.items())
            if (fitting := [path for path in paths if path.match(pattern)])
        ]
        if not found:
            raise BadDownload(f"no {pattern} under {self.root}")
        return found

    def record(self, name: str) -> Path:
        """A WFDB record, without its ending."""
        return self.file(f"{name}.hea").with_suffix("")


def copy(record: Path, endings: str, to: Path) -> None:
    for ending in endings.split():
        shutil.copyfile(f"{record}.{ending}", to / f"{record.name}.{ending}")
