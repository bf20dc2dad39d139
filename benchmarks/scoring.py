"""Scores detected beats against a reference, one to one within 150 ms, as WFDB's `bxb` does."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb

from app.signals._arrays import BoolArray, FloatArray, IntArray

BEAT_SYMBOLS = "NLRBAaJSVrFejnE/fQ?"
WINDOW_S = 0.15


@dataclass(frozen=True)
class Score:
    """Counts of beats. Adding scores gives gross figures."""

    found: int = 0
    missed: int = 0
    false: int = 0

    def __add__(self, other: "Score") -> "Score":
        return Score(self.found + other.found, self.missed + other.missed, self.false + other.false)

    @property
    def errors(self) -> int:
        return self.missed + self.false

    @property
    def sensitivity(self) -> float:
        return 100 * self.found / max(self.found + self.missed, 1)

    @property
    def predictivity(self) -> float:
        return 100 * self.found / max(self.found + self.false, 1)

    @property
    def f1(self) -> float:
        return 200 * self.found / max(2 * self.found + self.errors, 1)


def match(reference: FloatArray, detected: FloatArray, window: float) -> tuple[IntArray, IntArray]:
    """Positions of the pairs in two sorted series. No beat is in two pairs; the nearer one wins."""
    ours, theirs = np.asarray(reference).tolist(), np.asarray(detected).tolist()
    ours += [np.inf, np.inf]
    theirs += [np.inf, np.inf]
    pairs = []
    i = j = 0
    while i < len(ours) - 2 and j < len(theirs) - 2:
        apart = abs(ours[i] - theirs[j])
        next_pair = abs(ours[i + 1] - theirs[j + 1])
        if theirs[j] < ours[i]:
            rival = abs(ours[i] - theirs[j + 1])
        else:
            rival = abs(ours[i + 1] - theirs[j])
        if apart <= window and (apart <= rival or next_pair < rival):
            pairs.append((i, j))
            i, j = i + 1, j + 1
        elif theirs[j] < ours[i]:
            j += 1
        else:
            i += 1
    first, second = np.array(pairs, np.int64).reshape(-1, 2).T
    return first, second


def score(reference: IntArray, detected: IntArray, fs: float, window_s: float = WINDOW_S) -> Score:
    """Both are sample indices; with `fs` = 1 they are seconds."""
    found = match(reference, detected, window_s * fs)[0].size
    return Score(found, len(reference) - found, len(detected) - found)


@dataclass(frozen=True)
class Annotated:
    """One channel of a WFDB record, with its reference beats."""

    name: str
    x: FloatArray
    fs: float
    beats: IntArray
    symbols: str
    flutter: list[tuple[int, int]]
    """Marked ventricular flutter or fibrillation, which is never scored."""
    artifacts: IntArray
    """The `|` marks."""

    def score(self, detected: IntArray, *, skip_unannotated: bool = False) -> Score:
        """Over the whole record, the first five minutes included.

        `skip_unannotated` leaves out false beats on `|` marks, and in stretches of over 3 s with
        no beat marks.
        """
        detected = np.asarray(detected)
        window = WINDOW_S * self.fs
        beats = self.beats[~inside(self.beats, self.flutter)]
        paired = match(beats, detected, window)[1]
        false = np.delete(detected, paired)
        unscored = list(self.flutter)
        if skip_unannotated:
            unscored += [(at - window, at + window) for at in self.artifacts] + self.unannotated()
        return Score(paired.size, beats.size - paired.size, int((~inside(false, unscored)).sum()))

    def unannotated(self) -> list[tuple[int, int]]:
        edges = np.r_[0, self.beats, self.x.size]
        return [(edges[k], edges[k + 1]) for k in np.flatnonzero(np.diff(edges) > 3 * self.fs)]


def inside(samples: IntArray, stretches: list[tuple[int, int]]) -> BoolArray:
    result = np.zeros(len(samples), bool)
    for start, end in stretches:
        result |= (samples >= start) & (samples <= end)
    return result


def read(record: Path, channel: int = 0) -> Annotated:
    signal = wfdb.rdrecord(str(record), channels=[channel])
    x = np.ascontiguousarray(signal.p_signal[:, 0])
    marks = wfdb.rdann(str(record), "atr")
    held = marks.sample < x.size
    samples, symbols = marks.sample[held], np.array(marks.symbol)[held]
    is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
    ends = np.r_[samples[symbols == "]"], x.size]
    flutter = [(int(at), int(ends[ends >= at][0])) for at in samples[symbols == "["]]
    return Annotated(
        record.name,
        x,
        float(signal.fs),
        samples[is_beat],
        "".join(symbols[is_beat]),
        flutter,
        samples[symbols == "|"],
    )
