"""The beats and rhythms that the annotators of the public ECG sets marked."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb

from app.signals._arrays import BoolArray, FloatArray

_BEATS = list("NLRBAaJSVrFejnE/fQ?")


@dataclass(frozen=True)
class Marks:
    beats_s: FloatArray
    symbols: np.ndarray
    rhythms: dict[str, list[tuple[float, float]]]
    """Starts and ends by WFDB's names (AFIB, VT, ...); VF is what `[` and `]` enclose."""


def read(path: Path) -> Marks:
    fs = wfdb.rdheader(path).fs
    marks = wfdb.rdann(str(path), "atr")
    beats = wfdb.rdann(str(path), "qrs") if path.with_suffix(".qrs").exists() else marks
    symbols = np.array(beats.symbol)
    is_beat = np.isin(symbols, _BEATS)
    rhythms: dict[str, list[tuple[float, float]]] = defaultdict(list)
    current = None
    for time_s, symbol, note in zip(marks.sample / fs, marks.symbol, marks.aux_note, strict=True):
        ended = current if symbol == "+" else "VF" if symbol == "]" else None
        if ended and rhythms[ended]:
            rhythms[ended][-1] = (rhythms[ended][-1][0], time_s)
        if symbol == "+":
            current = note.strip("(\0")
            rhythms[current].append((time_s, np.inf))
        elif symbol == "[":
            rhythms["VF"].append((time_s, np.inf))
    return Marks(beats.sample[is_beat] / fs, symbols[is_beat], rhythms)


def first_channel(path: Path) -> tuple[FloatArray, float]:
    record = wfdb.rdrecord(path, channels=[0])
    return record.p_signal[:, 0], float(record.fs)


def inside(times_s: FloatArray, spans: Iterable[tuple[float, float]]) -> BoolArray:
    found = np.zeros(len(times_s), dtype=bool)
    for start_s, end_s in spans:
        found[np.searchsorted(times_s, start_s) : np.searchsorted(times_s, end_s)] = True
    return found
