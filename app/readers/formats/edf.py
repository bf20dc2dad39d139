"""EDF, EDF+ and BDF.

EDF has no value for a missing sample, and few programs open its discontinuous form. So a gap is
written as zeros under an annotation, and read back from that annotation.
"""

import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC
from fractions import Fraction
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from app.protocol.codec import MISSING
from app.readers._source import (
    Channel,
    Request,
    Samples,
    Start,
    Waveforms,
    check_size,
    explained,
    precision,
)
from app.readers.excerpt import Excerpt
from app.readers.formats import edf_header
from app.signals._arrays import FloatArray
from app.signals._stretches import runs

GAP = "Signal missing: "
IN_UTC = "timezone=UTC"
_PIECE = 1 << 18


def read(path: Path, request: Request) -> Waveforms:
    with path.open("rb") as file:
        wide = file.read(1) == b"\xff"
    with explained(path, "EDF"), warnings.catch_warnings(record=True) as caught:
        path = edf_header.mended(path, request.scratch)
        warnings.simplefilter("always")
        edf = (edfio.read_bdf if wide else edfio.read_edf)(path, header_encoding="latin-1")
        channels = [Channel(s.label, s.physical_dimension) for s in edf.signals]
    if any("record" in str(warning.message) for warning in caught):
        request.notes.append("The file's length differs from its header's; what is there was read.")

    def load(indices: Sequence[int]) -> Samples:
        with explained(path, "EDF"):
            signals = [edf.signals[index] for index in indices]
            size = edf.num_data_records * sum(s.samples_per_data_record for s in signals)
            check_size(size)
            for signal in signals:
                if 0 in (np.ptp(signal.physical_range), np.ptp(signal.digital_range)):
                    raise ValueError(f"the range of {signal.label} is empty")
            rows = [_physical(signal, precision(n, size)) for n, signal in enumerate(signals)]
            onsets_s = None
            if edf.reserved[3:5] == "+D":
                onsets_s = _record_onsets_s(path, 3 if wide else 2, edf.num_data_records)
                if onsets_s is None:
                    request.notes.append("The records have no times, so gaps would go unseen.")
            if onsets_s is not None:
                check_size((onsets_s[-1] + 1) * sum(s.sampling_frequency for s in signals))
                rows = [
                    _spread(row, onsets_s, signal.sampling_frequency)
                    for row, signal in zip(rows, signals, strict=True)
                ]
            elif IN_UTC in edf.local_recording_identification:
                _blank_gaps(edf.annotations, signals, rows)
            return Samples(
                rows, [signal.sampling_frequency for signal in signals], _start(edf, path)
            )

    return Waveforms(channels, load)


def write(excerpt: Excerpt, target: Path) -> None:
    """EDF+, with beats, breaths, episodes and gaps as annotations."""
    record_s = math.lcm(*(track.rate_hz.denominator for track in excerpt.tracks))
    length_s = excerpt.length_s(Fraction(record_s))
    beats = zip(excerpt.beats.times_s.tolist(), excerpt.beats.labels, strict=True)
    marks: list[tuple[float, float, str]] = [(at_s, 0, label) for at_s, label in beats]
    marks += ((at_s, 0, "breath") for at_s in excerpt.breaths_s.tolist())
    marks += ((e.start_s, e.end_s - e.start_s, e.kind) for e in excerpt.episodes)
    signals = []
    for track in excerpt.tracks:
        spec, fs = track.spec, float(track.rate_hz)
        rows = dict(track.padded(length_s))
        gaps = {name: set(map(tuple, runs(row == MISSING).tolist())) for name, row in rows.items()}
        shared = set.intersection(*gaps.values())
        for name, found in ((spec.label, shared), *((n, own - shared) for n, own in gaps.items())):
            marks += ((first / fs, (last - first) / fs, GAP + name) for first, last in found)
        for name, row in rows.items():
            row[row == MISSING] = 0
            digital, physical = _full_scale(int(np.abs(row).max()), spec.counts_per_unit)
            signals.append(
                edfio.EdfSignal.from_digital(
                    row,
                    fs,
                    label=name,
                    transducer_type=spec.label,
                    physical_dimension=spec.unit,
                    physical_range=(-physical, physical),
                    digital_range=(-digital, digital),
                )
            )
    start = excerpt.start.astimezone(UTC)
    edfio.Edf(
        signals,
        recording=edfio.Recording(
            startdate=start.date(), equipment_code="Heartloom", additional=[IN_UTC]
        ),
        starttime=start.time(),
        data_record_duration=record_s,
        annotations=[
            edfio.EdfAnnotation(round(at_s, 5), round(span_s, 5) or None, text)
            for at_s, span_s, text in sorted(marks)
        ],
    ).write(target)


def _full_scale(peak: int, counts_per_unit: float) -> tuple[int, float]:
    """A count of `peak` or more, and its value, such that the header's 8 characters are exact."""
    counts = np.arange(32767, max(peak, 1) - 1, -1)
    values = counts / counts_per_unit
    scale = 10.0 ** np.maximum(0, 5 - np.floor(np.log10(np.maximum(values, 1))))
    rounded = np.rint(values * scale) / scale
    best = int(np.argmin(np.round(np.abs(rounded / values - 1), 12)))
    # A hair inside, since the library rounds a range outwards.
    return int(counts[best]), float(rounded[best]) * (1 - 1e-12)


def _physical(signal: edfio.EdfSignal | edfio.BdfSignal, dtype: type[Any]) -> FloatArray:
    # In pieces: the library's own conversion holds a day of signal three times over.
    step = (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
    digital = signal.digital
    x = np.empty(digital.size, dtype)
    for first in range(0, x.size, _PIECE):
        above = digital[first : first + _PIECE].astype(np.float64) - signal.digital_min
        x[first : first + _PIECE] = above * step + signal.physical_min
    return x


def _blank_gaps(
    annotations: Sequence[edfio.EdfAnnotation],
    signals: Sequence[edfio.EdfSignal | edfio.BdfSignal],
    rows: Sequence[FloatArray],
) -> None:
    for signal, row in zip(signals, rows, strict=True):
        fs = signal.sampling_frequency
        for onset_s, duration_s, text in annotations:
            if duration_s and text in (GAP + signal.label, GAP + signal.transducer_type):
                row[max(0, round(onset_s * fs)) : round((onset_s + duration_s) * fs)] = np.nan


def _record_onsets_s(path: Path, sample_bytes: int, records: int) -> FloatArray | None:
    """When each record of a discontinuous file begins, which the library does not tell."""
    with path.open("rb") as file:
        count = int(file.read(256)[252:])
        fields = file.read(256 * count)
        labels = [fields[16 * n : 16 * n + 16].strip()[1:] for n in range(count)]
        sizes = [sample_bytes * int(fields[216 * count + 8 * n :][:8]) for n in range(count)]
        if b"DF Annotations" not in labels:
            return None
        first = 256 * (count + 1) + sum(sizes[: labels.index(b"DF Annotations")])
        onsets_s = np.empty(records)
        for record in range(records):
            file.seek(first + record * sum(sizes))
            onset = re.split(rb"[\x00\x14\x15]", file.read(32))[0].strip()
            if not (onset or record):
                return None
            onsets_s[record] = float(onset.replace(b",", b"."))
    if not np.all(np.diff(onsets_s) > 0):
        raise ValueError("its records are not in time order")
    onsets_s -= onsets_s[0]
    return onsets_s


def _spread(x: FloatArray, onsets_s: FloatArray, fs: float) -> FloatArray:
    records = x.reshape(onsets_s.size, -1)
    firsts = np.rint(onsets_s * fs).astype(int)
    spread = np.full(firsts[-1] + records.shape[1], np.nan, x.dtype)
    for first, record in zip(firsts, records, strict=True):
        spread[first : first + record.size] = record
    return spread


def _start(edf: edfio.Edf | edfio.Bdf, path: Path) -> Start:
    start = edf_header.start(path)
    if (at := start.at) is None:
        return start
    # The library adds the fraction of a second, from annotations that may be empty.
    with suppress(ValueError, LookupError, OverflowError), warnings.catch_warnings(action="ignore"):
        at = edf.startdatetime
    return Start(at.replace(tzinfo=UTC) if IN_UTC in edf.local_recording_identification else at)
