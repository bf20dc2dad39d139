"""Pulses and the intervals between them.

Okano (2019) takes each interval from the wave's short-term autocorrelation, and gives no more
detail. `okano` does just that: it steps from beat to beat by the best lag. `auto` takes the
period from the autocorrelation but picks the upstrokes themselves, which also follows premature
beats and AF, and then times each by correlating it with its neighbours. Both work on the slope,
where breathing weighs less than in the wave, and both drop beats unlike those around them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from app.signals._arrays import BoolArray, FloatArray, IntArray
from app.signals._stretches import Stretch, one_channel, runs, stretches, vertex
from app.signals.pulse import _wave
from app.signals.pulse._upstrokes import upstrokes
from app.signals.pulse._wave import (
    LONGEST_S,
    NEIGHBOURS,
    SHORTEST_S,
    around,
    excerpts,
    lagged,
    neighbours,
    unit,
)

METHODS = ("auto", "okano")


@dataclass(frozen=True)
class Pulses:
    times_s: FloatArray
    """The steepest point of each upstroke, finer than a sample."""
    intervals_s: FloatArray
    """Since the pulse before; NaN across a gap or unreadable signal."""
    likeness: FloatArray
    """The correlation of each pulse with its neighbours; 0 if it is far too steep to be one."""
    polarity: FloatArray
    """-1 where the wave is upside down, else 1."""

    @property
    def clean_intervals_s(self) -> FloatArray:
        """NaN also next to a pulse that movement has bent out of shape."""
        clean = self.likeness > 0.7
        return np.where(clean & np.roll(clean, 1), self.intervals_s, np.nan)


def detect_beats(x: FloatArray, fs: float, method: str = "auto") -> IntArray:
    """The sample of each pulse's steepest rise. Noise or a flat line has none.

    `x` is a pressure wave or a plethysmogram in any unit, either way up, with NaN for missing
    samples. `method` is `auto` or `okano`.
    """
    times_s = find_pulses(x, fs, method).times_s
    return np.clip(np.rint(times_s * fs), 0, len(x) - 1).astype(np.int64)


def find_pulses(x: FloatArray, fs: float, method: str = "auto") -> Pulses:
    if method not in METHODS:
        raise ValueError(f"there is no pulse method {method!r}; choose from {', '.join(METHODS)}")
    wave = one_channel(x, fs, 20, "pulse wave").real
    parts = [_in_stretch(part, method) for part in stretches(wave, fs, 100, least_s=2.5)]
    return Pulses(*np.concatenate([np.empty((4, 0)), *parts], axis=1))


def _in_stretch(part: Stretch, method: str) -> FloatArray:
    fs = part.fs
    wave = _wave.band(part.x, fs, 0.5, 9)
    sign = _wave.polarity(wave, fs)
    slope = sign * np.gradient(wave)
    rise = slope / _wave.usual_rise(slope, fs)
    at = upstrokes(slope, rise, fs, _hiss(part))
    if len(at) < 3:
        return np.empty((4, 0))
    if method == "okano":
        exact = _step_by_autocorrelation(slope, fs, at)
        at = np.rint(exact).astype(np.int64)
    else:
        exact = _align(slope, fs, at)
    if len(at) < 3:
        return np.empty((4, 0))
    likeness, real = _judge(sign * part.x, slope, rise, fs, at)
    intervals_s = np.diff(exact, prepend=np.nan) / fs
    intervals_s[1:][~real[:-1]] = np.nan
    rows = [part.start_s + exact / fs, intervals_s, likeness, np.full(len(at), sign)]
    return np.array(rows)[:, real]


def _hiss(part: Stretch) -> float:
    """The RMS of the slope that white noise makes below 9 Hz, judged from 14 to 24 Hz."""
    if part.fs < 60:
        return 0.0
    above = _wave.band(part.x, part.fs, 0, 24) - _wave.band(part.x, part.fs, 0, 14)
    density = (1.48 * np.median(np.abs(above))) ** 2 / 6.5
    return float(2 * np.pi / part.fs * np.sqrt(density * 8.3**3 / 3))


def _align(slope: FloatArray, fs: float, at: IntArray) -> FloatArray:
    """Each upstroke's position by correlation with its neighbours, which averages noise out."""
    half, reach = max(2, round(0.12 * fs)), max(2, round(0.04 * fs))
    template = neighbours(unit(excerpts(slope, at, half, half + 1)))
    r = lagged(template, excerpts(slope, at, half + reach, half + reach + 1))
    # The template's own peak is off centre by up to half a sample.
    centre = vertex(template, np.full(len(at), half)) - half
    exact = at + vertex(r, r.argmax(axis=1)) - reach + centre
    return np.asarray(np.clip(exact, 0, len(slope) - 1))


def _step_by_autocorrelation(slope: FloatArray, fs: float, picked: IntArray) -> FloatArray:
    """From an upstroke, step on by the lag at which the next 1.2 s best repeat themselves."""
    before, after, shortest = int(0.2 * fs), int(1.0 * fs), int(SHORTEST_S * fs)
    longest = int(1.6 * fs)
    beats = [float(picked[0])]
    while (here := round(beats[-1])) + 2 * shortest < len(slope):
        piece = slope[max(here - before, 0) : here + after + longest]
        size = min(before + after, len(piece) // 2)
        r = lagged(piece[None, :size], piece[None, :])
        lags = signal.find_peaks(r[0], height=0.5)[0]
        lags = lags[lags >= shortest]
        step = 0.0
        if len(lags):
            step = float(vertex(r, lags[r[0, lags] >= 0.8 * r[0, lags].max()][:1])[0])
        # Errors add up, and noise breaks the chain: start again where it has left the upstrokes.
        later = picked[np.searchsorted(picked, here + shortest) :][:8]
        if not len(later):
            break
        on_track = step and np.abs(later - here - step).min() < 0.08 * fs
        beats.append(min(beats[-1] + step, len(slope) - 1) if on_track else float(later[0]))
    return np.array(beats)


def _judge(
    x: FloatArray, slope: FloatArray, rise: FloatArray, fs: float, at: IntArray
) -> tuple[FloatArray, BoolArray]:
    """Each beat's likeness to its neighbours, and whether it is part of a pulse at all.

    Peaks picked from noise look alike too, but only close to the peak, and they keep no time.
    """
    intervals = np.diff(at).astype(float)
    usual = around(np.append(intervals[0], intervals), NEIGHBOURS)
    before, after = round(0.2 * fs), round(0.45 * fs)
    shapes = excerpts(slope, at, before, after)
    whole = _likeness(shapes)
    # In a fast, irregular pulse only the upstrokes are alike, since the next beat comes anywhere.
    likeness = _likeness(excerpts(slope, at, round(0.1 * fs), round(0.25 * fs)))
    regularity = _wave.periods(rise, fs, at)[1]
    typical = around(whole, NEIGHBOURS)
    width_s = around(_wave.widths(slope, at), NEIGHBOURS) / fs
    alike = (around(likeness, 2 * NEIGHBOURS - 1) > 0.96) & (len(at) > NEIGHBOURS)
    # Slow movement is smooth enough to look alike, so without a rhythm the rise must be brisk.
    pulse = ((typical > 0.9) | alike) & (width_s < 0.14)
    pulse |= (typical > 0.7) & (regularity > 0.55) & (width_s < 0.14)
    pulse |= ((typical > 0.93) & (regularity > 0.55)) | ((typical > 0.8) & (regularity > 0.7))
    # Breathing rises too slowly, and what hum leaves in the pulse's band is too small.
    rough = np.abs(excerpts(np.gradient(x), at, before, after)).mean(axis=1)
    pulse &= (width_s < 0.5) & (usual < LONGEST_S * fs)
    pulse &= around(slope[at] / np.maximum(rough, 1e-30), NEIGHBOURS) > 0.02
    pulse &= slope[at] > 1e-7
    for first, last in runs(pulse):
        if last - first < min(8, len(at)):
            pulse[first:last] = False
    _mend(pulse, at, usual, shapes)
    jolt = (likeness < 0.5) & (rise[at] > 1.5)
    jolt[1:-1] &= intervals[:-1] + intervals[1:] < 1.5 * usual[1:-1]
    return likeness * (rise[at] < 1.8), pulse & ~jolt


def _mend(pulse: BoolArray, at: IntArray, usual: FloatArray, shapes: FloatArray) -> None:
    """Give the runs in `pulse` back the beats that were outvoted by the noise beside them."""
    energy = (shapes**2).sum(axis=1)
    twins = ((shapes[1:] - shapes[:-1]) ** 2).sum(axis=1) < 0.2 * (energy[1:] + energy[:-1])
    for first, last in runs(twins):
        family = pulse[first : last + 1]
        family |= ndimage.maximum_filter1d(family, NEIGHBOURS)
    # A few bent beats between two runs are beats too, if they keep the rate.
    for first, last in runs(~pulse):
        if first > 0 and last < len(at) and last - first <= NEIGHBOURS:
            due = (at[last] - at[first - 1]) / min(usual[first - 1], usual[last])
            pulse[first:last] = abs((last - first + 1) / due - 1) < 0.25


def _likeness(rows: FloatArray) -> FloatArray:
    shapes = unit(rows)
    return np.asarray(np.einsum("ij,ij->i", shapes, unit(neighbours(shapes))))
