"""CSV out."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC
from io import StringIO
from itertools import islice
from pathlib import Path

import numpy as np

from app.readers.excerpt import Excerpt, Track

_ROWS = 1 << 15


def write(excerpt: Excerpt, track: Track, target: Path) -> None:
    """A row for each sample of one input. A missing sample is an empty cell."""
    spec = track.spec
    spelled = [repr(count / spec.counts_per_unit) for count in range(-32767, 32768)]
    cells = np.array(["", *spelled], object)
    start = np.datetime64(excerpt.start.astimezone(UTC).replace(tzinfo=None), "us")
    notes = _annotations(excerpt, spec.rate_hz, track.counts.shape[1])
    noted = np.array(sorted(notes), int)
    with target.open("w", encoding="utf-8", newline="\r\n") as file:
        names = (f"{name} [{spec.unit}]" for name in spec.channels)
        print("time", *names, "annotation", sep=",", file=file)
        for first in range(0, track.counts.shape[1], _ROWS):
            counts = track.counts[:, first : first + _ROWS].astype(np.int32)
            elapsed_us = np.rint((first + np.arange(counts.shape[1])) * (1e6 / spec.rate_hz))
            times = np.datetime_as_string(start + elapsed_us.astype(np.int64), timezone="UTC")
            remarks = [""] * len(times)
            for row in noted[slice(*noted.searchsorted((first, first + _ROWS)))]:
                remarks[row - first] = notes[row]
            rows = zip(times.tolist(), *cells[counts + 32768].tolist(), remarks, strict=True)
            file.write("\n".join(map(",".join, rows)) + "\n")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[bytes]:
    """Pieces of a CSV file. The byte-order mark makes Excel read names and units as UTF-8."""
    rest = iter(rows)
    batch, encoding = [header, *islice(rest, 1000)], "utf-8-sig"
    while batch:
        text = StringIO()
        csv.writer(text).writerows(map(as_text, row) for row in batch)
        yield text.getvalue().encode(encoding)
        batch, encoding = list(islice(rest, 1000)), "utf-8"


def as_text(cell: object) -> object:
    """Keeps a spreadsheet from running a name as a formula."""
    if isinstance(cell, str) and (cell.lstrip()[:1] in set("=+-@") or cell[:1] in set("\t\r")):
        return f"'{cell}"
    return cell


def _annotations(excerpt: Excerpt, fs: float, length: int) -> dict[int, str]:
    marks = list(zip(excerpt.beats.times_s.tolist(), excerpt.beats.labels, strict=True))
    marks += ((at_s, "breath") for at_s in excerpt.breaths_s.tolist())
    for episode in excerpt.episodes:
        marks.append((episode.start_s, f"{episode.kind} begins"))
        marks.append((episode.end_s, f"{episode.kind} ends"))
    notes: dict[int, str] = {}
    for at_s, text in marks:
        row = min(round(at_s * fs), length - 1)
        notes[row] = f"{notes[row]} / {text}" if row in notes else text
    return notes
