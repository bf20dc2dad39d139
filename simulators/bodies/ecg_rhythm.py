"""When a simulated heart beats. Any stretch can be worked out without those before it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from app.signals._arrays import FloatArray, IntArray

Kind = Literal["rate", "pause", "af", "vt", "vf", "bigeminy", "motion", "lead_off", "dropout"]

_DAY_S = 86_400
_GRID_S = 0.25
_MARGIN_S = 8
_AF_PIECE_S = 60
_NOT_OF_THE_HEART = ("motion", "lead_off", "dropout")
# Frequency in Hz and share of the swing: three close to the breathing rate, then slower waves.
_BREATHING = ((0.25, 0.9), (0.225, 0.3), (0.283, 0.25))
_SLOW = ((0.103, 0.6), (0.081, 0.45), (0.031, 0.6), (0.0113, 0.7), (0.0009, 0.9), (0.00017, 1.2))


@dataclass(frozen=True)
class Event:
    """Something that happens to the heart or to the shirt, once or every `every_s`.

    A `rate` is sinus rhythm at `bpm`. A `pause` has a beat at each end and none between.
    """

    kind: Kind
    start_s: float
    length_s: float
    bpm: float = 0
    every_s: float | None = None
    in_history: bool = False
    """Whether it also recurs before `start_s`."""

    def during(self, start_s: float, end_s: float) -> Iterator[tuple[float, float]]:
        """Start and end of each occurrence that touches the stretch."""
        starts = [self.start_s]
        if self.every_s:
            first = math.ceil((start_s - self.length_s - self.start_s) / self.every_s)
            last = math.floor((end_s - self.start_s) / self.every_s)
            turns = range(first if self.in_history else max(first, 0), last + 1)
            starts = [self.start_s + turn * self.every_s for turn in turns]
        for at in starts:
            if at < end_s and at + self.length_s > start_s:
                yield at, at + self.length_s


@dataclass(frozen=True)
class Beats:
    """R-peak times, and WFDB labels: N, S, V, and f for a normal beat with no P wave."""

    times_s: FloatArray
    labels: NDArray[np.str_]

    def __getitem__(self, which: NDArray[np.bool_] | IntArray) -> "Beats":
        return Beats(self.times_s[which], self.labels[which])


@dataclass(frozen=True)
class Heart:
    seed: int = 0
    bpm: float = 70
    swing: float = 0.03
    """How far breathing and slower waves move the rate, as a share of it."""
    night_dip: float = 0.0
    midnight_s: float = 0.0
    ectopic_share: float = 0.0
    """The share of beats that come early, two in three of them ventricular."""
    events: tuple[Event, ...] = ()

    def beats(self, start_s: float, end_s: float) -> Beats:
        """The true beats of a stretch. Where events overlap, the later in `events` rules."""
        low, high = start_s - _MARGIN_S, end_s + _MARGIN_S
        beats = self._sinus(self.bpm, low, high, self.ectopic_share)
        guard_s = 0.75 * 60 / self.bpm
        for event in self.events:
            for onset, end in () if event.kind in _NOT_OF_THE_HEART else event.during(low, high):
                own = self._during(event, onset, end, max(low, onset), min(high, end))
                first, last = own.times_s[[0, -1]] if len(own.times_s) else (onset, end)
                if event.kind in ("vt", "vf"):
                    first = onset + guard_s - 0.4  # These start early, on the T wave.
                kept = beats[(beats.times_s < first - guard_s) | (beats.times_s > last + guard_s)]
                times = np.concatenate([kept.times_s, own.times_s])
                beats = Beats(times, np.concatenate([kept.labels, own.labels]))[np.argsort(times)]
        return beats[(beats.times_s >= start_s) & (beats.times_s < end_s)]

    def breathing(self, times_s: FloatArray) -> FloatArray:
        """The chest's movement, about -1 to 1."""
        chest = np.zeros(len(times_s))
        for (hz, share), phase in zip(_BREATHING, self._phases(), strict=False):
            chest += share * np.cos(math.tau * hz * times_s + phase)
        return chest

    def chance(self, *keys: float) -> np.random.Generator:
        """Random numbers that depend only on the seed and the keys."""
        return np.random.default_rng([self.seed, *(round(key) % 2**32 for key in keys)])

    def _phases(self) -> FloatArray:
        return self.chance(0).uniform(0, math.tau, len(_BREATHING + _SLOW))

    def _sinus(self, bpm: float, start_s: float, end_s: float, ectopic_share: float = 0) -> Beats:
        """A beat falls wherever the integral of the rate is a whole number."""
        grid = np.arange(math.floor(start_s / _GRID_S), math.ceil(end_s / _GRID_S) + 1) * _GRID_S
        swing = self.swing * min(1, (self.bpm / bpm) ** 2)
        warped = grid.copy()
        for (hz, share), phase in zip(_BREATHING + _SLOW, self._phases(), strict=True):
            warped += swing * share / (math.tau * hz) * np.sin(math.tau * hz * grid + phase)
        if bpm == self.bpm and self.night_dip:
            since_4_am = math.tau * (grid - self.midnight_s - 4 * 3600) / _DAY_S
            warped -= self.night_dip * _DAY_S / math.tau * np.sin(since_4_am)
        count = warped * bpm / 60
        numbers = np.arange(math.ceil(count[0]), math.floor(count[-1]) + 1)
        draw = _scramble(numbers + self.seed * 1_000_003)
        # Only every third beat may be early, so that early beats stay single.
        early = (numbers % 3 == 0) & (draw < 3 * ectopic_share)
        labels = np.where(early, np.where(draw < 2 * ectopic_share, "V", "S"), "N")
        return Beats(np.interp(numbers - 0.35 * early, count, grid), labels)

    def _during(self, event: Event, onset: float, end: float, low: float, high: float) -> Beats:
        if event.kind == "pause":
            return _labelled(np.array([onset, end]), "N")
        if event.kind == "vf":
            return _labelled(np.array([end + 0.3]), "N")
        if event.kind == "af":
            return _labelled(self._fibrillating(event.bpm, onset, end, low, high), "f")
        if event.kind == "rate":
            return self._sinus(event.bpm, low, high)
        numbers = np.arange(math.floor(event.length_s * event.bpm / 60) + 1)
        if event.kind == "vt":
            return _labelled(onset + (numbers + 0.03 * _scramble(numbers)) * 60 / event.bpm, "V")
        early = numbers % 2 == 1
        return Beats(onset + (numbers - 0.35 * early) * 60 / event.bpm, np.where(early, "V", "N"))

    def _fibrillating(
        self, bpm: float, onset: float, end: float, low: float, high: float
    ) -> FloatArray:
        """Independent intervals, drawn a minute at a time and stretched to fill it."""
        pieces = [np.array([onset])]
        first = onset + (low - onset) // _AF_PIECE_S * _AF_PIECE_S
        for start in np.arange(first, high, _AF_PIECE_S):
            length_s = min(_AF_PIECE_S, end - start)
            count = max(1, round(length_s * bpm / 60))
            sums = np.cumsum(0.5 + self.chance(1, start).gamma(4, 0.125, count))
            pieces.append(start + sums * length_s / sums[-1])
        return np.concatenate(pieces)


def _labelled(times_s: FloatArray, label: str) -> Beats:
    return Beats(times_s, np.full(len(times_s), label))


def _scramble(numbers: IntArray) -> FloatArray:
    """A fixed number from 0 to 1 for each integer."""
    mixed = numbers.astype(np.uint64)
    for _ in range(3):
        mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    return np.asarray(mixed / 2.0**64, np.float64)
