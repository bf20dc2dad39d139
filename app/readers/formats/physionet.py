"""WFDB, PhysioNet's format."""

import math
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

from app.readers import _archive
from app.readers._source import (
    Channel,
    Intervals,
    ReadError,
    Request,
    Samples,
    Start,
    Waveforms,
    check_size,
    precision,
)
from app.readers.excerpt import Excerpt
from app.readers.formats import wfdb_header
from app.sensors.spec import Beats, Span
from app.signals._arrays import FloatArray

IN_UTC = "timezone: UTC"
_BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")
_RHYTHMS = {"af": "(AFIB", "vt": "(VT", "vf": "(VF", "asystole": "(ASYS"}
_PIECE = 1 << 19
_LONGEST_S = 31 * 86_400


def read(given: Path, request: Request) -> Waveforms | Intervals:
    """The record's signals; or its beats, if it has no signals but an annotation file."""
    header = _archive.wfdb_header(given)
    folder = request.scratch / "wfdb"
    folder.mkdir()
    name = str(folder / wfdb_header.RECORD)
    if header is None:
        with _explained(given):
            return _beats([given], name, request.fs, Start(), request)
    missing, start = wfdb_header.stage(header, folder)
    with _explained(header):
        record = wfdb.rdheader(name, rd_segments=True)
        if start.at and IN_UTC in record.comments:
            start = Start(start.at.replace(tzinfo=UTC))
        if missing or not record.n_sig:
            beside = [f for f in sorted(header.parent.iterdir()) if f.stem == header.stem]
            marks = [file for file in beside if _archive.is_annotation(file)]
            if given in marks or (marks and not missing):
                files = [given] if given in marks else marks
                return _beats(files, name, request.fs or record.fs, start, request)
            if not missing:
                raise ReadError(f"{header.name} lists no signal, and has no beats beside it")
            raise ReadError(
                f"{header.name} needs {missing[0]} beside it: keep or upload the two together"
                + (f", or name {marks[0].name} to read its beats" if marks else "")
            )
        layout = next(filter(None, record.segments)) if hasattr(record, "segments") else record
        channels = [
            Channel(layout.sig_name[n] or f"signal {n + 1}", _unit(layout, n, name))
            for n in range(record.n_sig)
        ]

    def load(indices: Sequence[int]) -> Samples:
        with _explained(header):
            per_frame = [layout.samps_per_frame[index] or 1 for index in indices]
            check_size(size := (record.sig_len or 0) * sum(per_frame))
            rates_hz: list[float | None] = [record.fs * count for count in per_frame]
            # Format 8 holds differences, so it cannot be entered in the middle.
            if not record.sig_len or "8" in layout.fmt:
                check_size(sum(file.stat().st_size for file in folder.iterdir()))
                return Samples(_piece(name, indices, 0, None), rates_hz, start)
            rows = [
                np.empty(record.sig_len * count, precision(n, size))
                for n, count in enumerate(per_frame)
            ]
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


def _unit(layout: Any, index: int, name: str) -> str:
    # A gain of 1 with no unit is how counts are declared; the library calls them millivolts.
    if layout.adc_gain[index] == 1 and "/mV" not in Path(f"{name}.hea").read_text("ascii"):
        return "" if layout.units[index] == "mV" else str(layout.units[index])
    return str(layout.units[index])


def _piece(name: str, indices: Sequence[int], first: int, last: int | None) -> list[Any]:
    record = wfdb.rdrecord(name, first, last, channels=list(indices), smooth_frames=False)
    return list(record.e_p_signal or [None] * len(indices))


def _beats(
    files: list[Path], name: str, fs: float | None, start: Start, request: Request
) -> Intervals:
    """From the first of these files that marks beats. Reference annotations come first."""
    for file in sorted(files, key=lambda file: file.suffix.lower() != ".atr"):
        check_size(4 * file.stat().st_size)
        shutil.copyfile(file, f"{name}.marks")
        annotation = wfdb.rdann(name, "marks")
        is_beat = np.array([symbol in _BEAT_SYMBOLS for symbol in annotation.symbol], bool)
        if not (rate_hz := annotation.fs or fs):
            raise ReadError(
                f"{file.name} needs its WFDB header, {file.stem}.hea, beside it, or else the "
                "record's sample rate with --fs"
            )
        times_s = np.unique(annotation.sample[is_beat]) / rate_hz
        if times_s.size >= 2:
            if not 0 <= times_s[0] < times_s[-1] < _LONGEST_S:
                raise ReadError(f"the beats in {file.name} span over 31 days: check --fs")
            request.notes.append(f"Read as the beats that {file.name} marks.")
            return Intervals(times_s, np.diff(times_s, prepend=np.nan) * 1000, start)
    raise ReadError(f"{files[0].name} marks fewer than two beats")
