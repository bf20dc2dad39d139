"""One window's site and heart rate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import FloatArray
from app.signals._stretches import one_channel
from app.signals.pulse._beats import find_pulses
from app.signals.pvdf import _empirical, _sounds
from app.signals.pvdf._film import FRAME_HZ, Film, Heartbeats, UnusableSignal, prepare
from app.signals.pvdf._site import distances, typical_beat
from app.signals.pvdf._templates import Site, Templates, shipped

METHODS = ("auto", "empirical")
_LEAST_HZ = 60.0


@dataclass(frozen=True)
class Reading:
    site: Site | None = None
    bpm: float | None = None
    reason: str | None = None
    """Why there is no rate."""
    quality: float = 0.0
    """How alike the beats are, from 0 to 1."""
    beats_s: FloatArray = field(default_factory=lambda: np.empty(0))
    distances: Mapping[Site, float] = field(default_factory=dict)
    """By dynamic time warping, to each site's template."""


def heart_rate(
    x: ArrayLike, fs: float, method: str = "auto", templates: Templates | None = None
) -> Reading:
    """Where the sensor sits, and the mean heart rate, for one window of about 10 s.

    `x` is in any unit, at `fs` hertz, with NaN where missing; its longest unbroken stretch is
    used. `empirical` counts peaks as Lee and Yang (2017) do. `auto` follows pairs of heart sounds
    on the chest, and upstrokes on the wrist.
    """
    if method not in METHODS:
        raise ValueError(f"there is no PVDF method {method!r}; choose from {', '.join(METHODS)}")
    try:
        film = prepare(one_channel(x, fs, _LEAST_HZ, "PVDF signal").real, fs)
    except UnusableSignal as fault:
        return Reading(reason=str(fault))
    templates = templates or shipped()
    apart = distances(typical_beat(film), templates)
    # A voice makes a wrist look like a chest, and swaying the reverse, so both get their turn.
    nearest_first = sorted(apart, key=apart.__getitem__)
    for tried in nearest_first:
        if apart[tried] <= templates.by_site[tried].limit and (beats := _find_beats(film, tried)):
            site = tried
            if tried != nearest_first[0]:
                # Noise drew the first look to the wrong moments: look again, at the beats.
                apart = distances(typical_beat(film, beats.times_s), templates)
                site = min(apart, key=apart.__getitem__)
            bpm = float(60 / beats.intervals_s.mean())
            found = Reading(site, bpm, None, beats.likeness, film.start_s + beats.times_s, apart)
            return found if method == "auto" else _counted(film, site, bpm, found)
    return Reading(reason="no heartbeat stands out from the noise", distances=apart)


def training_beat(x: FloatArray, fs: float, site: Site) -> FloatArray | None:
    """What a window labelled `site` adds to that template; None if it holds no heartbeat."""
    try:
        film = prepare(x, fs)
    except UnusableSignal:
        return None
    return typical_beat(film) if _find_beats(film, site) else None


def _find_beats(film: Film, site: Site) -> Heartbeats | None:
    beats = _sounds.find_beats(film) if site == "chest" else _pulses(film)
    enough = beats and len(beats.intervals_s) >= 3 and beats.intervals_s.sum() > film.length_s / 3
    return beats if enough else None


def _pulses(film: Film) -> Heartbeats | None:
    hz = np.fft.rfftfreq(len(film.swell), 1 / FRAME_HZ)
    power = np.abs(np.fft.rfft(film.swell)) ** 2
    if power[hz < 4.2].sum() < 0.03 * power.sum():
        return None  # a tremor or a machine: nothing repeats as slowly as a heart
    if np.quantile(np.abs(film.swell), 0.98) < 0.15 * np.quantile(film.loudness, 0.98):
        return None  # only what sounds leave in the slow band
    found = find_pulses(film.x, film.fs)
    if not len(found.times_s):
        return None
    times_s, intervals_s = found.times_s, found.intervals_s
    if (first := _first_of_echoed(film, times_s)) is not None:
        times_s = times_s[first::2]
        intervals_s = (intervals_s[1:] + intervals_s[:-1])[1 - first :: 2]
    intervals_s = intervals_s[np.isfinite(intervals_s)]
    if not len(intervals_s) or intervals_s.std() > 0.4 * intervals_s.mean():
        return None  # more uneven than AF: knocks
    likeness = float(found.likeness.mean().clip(0, 1))
    return Heartbeats(times_s, intervals_s, likeness)


def _first_of_echoed(film: Film, times_s: FloatArray) -> int | None:
    """If every other pulse of a racing train is the last one's reflection, the first true one."""
    if len(times_s) < 8 or np.median(np.diff(times_s)) > 0.33:
        return None
    at = np.rint(times_s * FRAME_HZ).astype(np.int64)[:, None] + np.arange(5)
    heights = np.abs(film.swell.take(at, mode="clip")).max(axis=1)
    even, odd = np.median(heights[::2]), np.median(heights[1::2])
    return int(odd > even) if min(even, odd) < 0.75 * max(even, odd) else None


def _counted(film: Film, site: Site, expected_bpm: float, found: Reading) -> Reading:
    """The paper's rate. It has no check of its own: here a miscount is withheld."""
    peaks_s = _empirical.find_peaks_s(film, site)
    bpm = _empirical.bpm(peaks_s)
    if bpm is None or abs(bpm / expected_bpm - 1) > 0.2:
        reason = "the peaks over the threshold are not one for each heartbeat"
        return replace(found, bpm=None, reason=reason, quality=0.0)
    return replace(found, bpm=bpm, beats_s=film.start_s + peaks_s)
