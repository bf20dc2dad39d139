"""WFDB, PhysioNet's format."""

import math
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import wfdb

from app.readers._source import (
    Channel,
    Intervals,
    ReadError,
    Request,
    Samples,
    Start,
    Waveforms,
    check_size,
)
from app.readers._text.encoding import open_text
from app.readers.excerpt import Excerpt
from app.sensors.spec import Beats, Span
from app.signals._arrays import FloatArray

IN_UTC = "timezone: UTC"
_BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")
_RHYTHMS = {"af": "(AFIB", "vt": "(VT", "vf": "(VF", "asystole": "(ASYS"}
_PIECE = 1 << 21
_RECORD = "record-to-read"


def read(header: Path, given: Path, scratch: Path, request: Request) -> Waveforms | Intervals:
    """The record's signals; or its beats, if `given` is an annotation file that has none."""
    # The library takes paths for URL patterns and drops a header's non-ASCII letters, which
    # turns µV into V. So it reads a checked copy of the header, in a folder with a plain name.
    folder = scratch / "wfdb"
    folder.mkdir()
    name = str(folder / _RECORD)
    missing = _stage(header, folder / f"{_RECORD}.hea")
    with _explained(header):
        record = wfdb.rdheader(name, rd_segments=True)
        at = record.base_datetime
        start = Start(at.replace(tzinfo=UTC) if at and IN_UTC in record.comments else at)
        if (missing or not record.n_sig) and given.suffix in (".atr", ".qrs"):
            shutil.copyfile(given, name + given.suffix)
            return _beats(wfdb.rdann(name, given.suffix[1:]), request.fs or record.fs, start)
        if missing:
            raise ReadError(
                f"{header.name} needs {missing[0]} beside it: keep or upload the two together"
            )
        layout = next(filter(None, record.segments)) if hasattr(record, "segments") else record
        channels = [
            Channel(layout.sig_name[n] or f"signal {n + 1}", _unit(layout, n, name))
            for n in range(record.n_sig)
        ]

    def load(indices: Sequence[int]) -> Samples:
        with _explained(header):
            per_frame = [layout.samps_per_frame[index] or 1 for index in indices]
            check_size((record.sig_len or 0) * sum(per_frame))
            rates_hz: list[float | None] = [record.fs * count for count in per_frame]
            # Format 8 holds differences, so it cannot be entered in the middle.
            if not record.sig_len or "8" in layout.fmt:
                check_size(sum(file.stat().st_size for file in folder.iterdir()))
                return Samples(_piece(name, indices, 0, None), rates_hz, start)
            rows = [np.empty(record.sig_len * count) for count in per_frame]
            step = max(1, _PIECE // sum(count or 1 for count in layout.samps_per_frame))
            for first in range(0, record.sig_len, step):
                last = min(first + step, record.sig_len)
                pieces = _piece(name, indices, first, last)
                for row, count, piece in zip(rows, per_frame, pieces, strict=True):
                    row[first * count : last * count] = np.nan if piece is None else piece
                request.progress(last / record.sig_len)
            return Samples(rows, rates_hz, start)

    return Waveforms(channels, load)


def write(excerpt: Excerpt, record: Path) -> None:
    """Writes `record` with the endings .hea, .dat and, if anything was found, .atr."""
    rates = [track.rate_hz for track in excerpt.tracks]
    frame_hz = Fraction(
        math.gcd(*(rate.numerator for rate in rates)),
        math.lcm(*(rate.denominator for rate in rates)),
    )
    length_s = excerpt.length_s(1 / frame_hz)
    frames = int(length_s * frame_hz)
    start = excerpt.start.astimezone(UTC)
    clock = f"{start.time().isoformat()} {start:%d/%m/%Y}"
    # Not through the library, whose writer holds eight bytes a sample several times over.
    lines, columns = [], []
    for track in excerpt.tracks:
        per_frame = int(track.rate_hz / frame_hz)
        form = "16" if per_frame == 1 else f"16x{per_frame}"
        gain = np.format_float_positional(track.spec.counts_per_unit, trim="-")
        unit = "NU" if track.spec.unit == "a.u." else track.spec.unit
        for name, row in track.padded(length_s):
            checksum = (int(row.sum(dtype=np.int64)) + 32768) % 65536 - 32768
            lines.append(
                f"{record.name}.dat {form} {gain}(0)/{unit} 16 0 {row[0]} {checksum} 0 {name}"
            )
            columns.append(row.reshape(frames, per_frame))
    lines.insert(0, f"{record.name} {len(lines)} {float(frame_hz):.12g} {frames} {clock}")
    record.with_suffix(".hea").write_text("\n".join([*lines, f"# {IN_UTC}", ""]), encoding="ascii")
    np.hstack(columns, dtype="<i2").tofile(record.with_suffix(".dat"))
    fs = excerpt.tracks[0].spec.rate_hz
    annotate(record.with_suffix(".atr"), fs, excerpt.beats, excerpt.breaths_s, excerpt.episodes)


def annotate(
    target: Path, fs: float, beats: Beats, breaths_s: FloatArray, episodes: Sequence[Span]
) -> bool:
    """Writes an annotation file that counts samples at `fs`. False if there is nothing to mark."""
    marks = [(at_s, label, "") for at_s, label in zip(beats.times_s, beats.labels, strict=True)]
    marks += ((at_s, '"', "breath") for at_s in breaths_s)
    for episode in episodes:
        marks.append((episode.start_s, '"', f"{episode.kind} begins"))
        marks.append((episode.end_s, '"', f"{episode.kind} ends"))
    rhythms = sorted((e for e in episodes if e.kind in _RHYTHMS), key=lambda e: e.start_s)
    going: list[Span] = []
    for at_s in sorted({edge for e in rhythms for edge in (e.start_s, e.end_s)}):
        going = [e for e in (*going, *(e for e in rhythms if e.start_s == at_s)) if e.end_s > at_s]
        marks.append((at_s, "+", _RHYTHMS[going[-1].kind] if going else "(N"))
    if not marks:
        return False
    # Readers take a comment at sample 0 for a definition, and drop it.
    placed = sorted((max(round(at_s * fs), int(s == '"')), s, note) for at_s, s, note in marks)
    samples, symbols, notes = map(list, zip(*placed, strict=True))
    with TemporaryDirectory(prefix="heartloom-") as folder:
        wfdb.wrann(
            "marks", "atr", np.array(samples), symbols, aux_note=notes, fs=fs, write_dir=folder
        )
        shutil.copyfile(Path(folder, "marks.atr"), target)
    return True


@contextmanager
def _explained(header: Path) -> Iterator[None]:
    try:
        yield
    except ReadError:
        raise
    except Exception as error:  # The library raises bare Exceptions among others.
        raise ReadError(
            f"the WFDB record {header.stem} is damaged, or its signal file is shorter than its "
            f"header says ({error})"
        ) from error


def _stage(header: Path, copy: Path, is_segment: bool = False) -> list[str]:
    """Copies a header and links what it names. Returns the names of files that are absent."""
    with open_text(header) as file:
        text = re.sub("[µμ]", "u", file.read(1 << 20))
    copy.write_text(text, encoding="ascii", errors="ignore")
    lines = [line.split() for line in copy.read_text(encoding="ascii").splitlines()]
    names = [words[0] for words in lines if words and not words[0].startswith("#")]
    if not names:
        raise ReadError(f"{header.name} is not a WFDB header: it has no record line")
    segmented = "/" in names[0]
    if segmented and is_segment:
        raise ReadError(f"{header.name} is a segment, and may not list segments itself")
    missing = []
    for name in dict.fromkeys(names[1:]):
        if name == "~":
            continue
        if not re.fullmatch(r"[-\w]+(\.\w+)?", name) or name.startswith(_RECORD):
            raise ReadError(f"{header.name} names {name!r}, which is not a file in its own folder")
        source = header.with_name(f"{name}.hea" if segmented else name)
        target = copy.with_name(source.name)
        if not source.is_file():
            missing.append(source.name)
        elif segmented:
            missing += _stage(source, target, is_segment=True)
        elif source.suffix == ".hea":
            raise ReadError(f"{header.name} names a header, {name}, as its signal file")
        elif not target.exists():
            try:
                target.symlink_to(source.resolve())
            except OSError:
                shutil.copyfile(source, target)
    if missing and segmented:
        raise ReadError(f"{header.name} needs {missing[0]} beside it: zip the whole record")
    return missing


def _unit(layout: Any, index: int, name: str) -> str:
    # A gain of 1 with no unit is how counts are declared; the library calls them millivolts.
    if layout.adc_gain[index] == 1 and "/mV" not in Path(f"{name}.hea").read_text("ascii"):
        return "" if layout.units[index] == "mV" else str(layout.units[index])
    return str(layout.units[index])


def _piece(name: str, indices: Sequence[int], first: int, last: int | None) -> list[Any]:
    record = wfdb.rdrecord(name, first, last, channels=list(indices), smooth_frames=False)
    return list(record.e_p_signal or [None] * len(indices))


def _beats(annotation: Any, fs: float, start: Start) -> Intervals:
    is_beat = [symbol in _BEAT_SYMBOLS for symbol in annotation.symbol]
    times_s = np.unique(annotation.sample[is_beat]) / (annotation.fs or fs)
    if times_s.size < 2:
        raise ReadError("the annotation file marks fewer than two beats")
    return Intervals(times_s, np.diff(times_s, prepend=np.nan) * 1000, start)
