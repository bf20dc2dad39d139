"""Many recordings at once: which files they are, and a row of results for each."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from app.readers import _archive
from app.readers.formats.sheets import as_text
from app.readers.overview import Overview
from app.sensors.registry import by_name
from app.signals.rhythm import Kind

_NO_RECORDING = re.compile(
    r"(?i)(readme|licen[cs]e|sha256|md5sums|~\$).*|records|annotators|thumbs\.db|desktop\.ini"
    r"|.*\.(md|html?|py|ipynb)"
)
_TOTALS = (
    *("start", "duration_s", "missing_s", "sample_rate_hz", "calibrated", "beat_count"),
    *("heart_rate_bpm", "breath_count", "respiratory_rate_per_min"),
)
_HRV = ("avnn", "sdnn", "rmssd", "pnn50", "lf", "hf", "lf_hf", "sd1", "sd2")


def recordings(paths: Sequence[Path], ignored: Sequence[Path] = ()) -> list[Path]:
    """The files named and those in the folders, by name. A WFDB record counts once."""
    skipped = {path.resolve() for path in ignored}
    files = [f for path in paths for f in (_within(path, skipped) if path.is_dir() else [path])]
    headers = {file for file in files if file.suffix.lower() == ".hea"}
    parts = {part for header in headers for part in _parts(header)}
    return [
        file
        for file in dict.fromkeys(files)
        if file not in parts and (file in headers or _header_of(file) not in headers | parts)
    ]


def stems(files: Sequence[Path]) -> list[str]:
    """A name for each file's outputs, numbered where two files share one."""
    counts = Counter(file.stem.lower() for file in files)
    return [
        file.stem if counts[file.stem.lower()] == 1 else f"{file.stem}-row-{number}"
        for number, file in enumerate(files, 1)
    ]


def headings(sensor: str) -> list[str]:
    episodes = (f"{kind}_{what}" for kind in Kind for what in ("episodes", "total_s"))
    return ["file", *_TOTALS, *_HRV, *_metrics(sensor), *episodes, "notes", "error"]


def row(sensor: str, file: str, outcome: Overview | str) -> list[object]:
    """Under `headings`. A string is the reason why the file was not analysed."""
    cells: dict[str, object] = {"file": file}
    if isinstance(outcome, str):
        cells["error"] = outcome
    else:
        cells |= {name: measure.value for name, measure in outcome.metrics.items()}
        cells |= {name: getattr(outcome, name) for name in _TOTALS} | dict(outcome.hrv)
        for kind in Kind:
            lengths_s = [e["end_s"] - e["start_s"] for e in outcome.episodes if e["kind"] == kind]
            cells[f"{kind}_episodes"] = len(lengths_s)
            cells[f"{kind}_total_s"] = round(sum(lengths_s), 2)
        reasons = (f"No {name}: {why}." for name, why in outcome.reasons.items())
        cells["notes"] = " ".join([*outcome.notes, *reasons])
    return [as_text(cells.get(heading)) for heading in headings(sensor)]


def _metrics(sensor: str) -> list[str]:
    return [metric.name for metric in by_name(sensor).metrics]


def _within(folder: Path, skipped: set[Path]) -> Iterator[Path]:
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        yield folder
        return
    for entry in entries:
        if entry.name.startswith((".", "__")) or entry.resolve() in skipped:
            continue
        if not entry.is_dir():
            yield from () if _NO_RECORDING.fullmatch(entry.name) else [entry]
        elif not entry.is_symlink():
            yield from _within(entry, skipped)


def _header_of(file: Path) -> Path | None:
    with suppress(OSError, ValueError):
        return _archive.wfdb_header(file)
    return None


def _parts(header: Path) -> Iterator[Path]:
    """The signal files or segments that a header lists."""
    with suppress(OSError, ValueError):
        if header.is_file():
            with header.open("rb") as file:
                names = _archive.listed_in(file)
            for name in names:
                yield from {header.parent / name, header.parent / f"{name}.hea"} - {header}
