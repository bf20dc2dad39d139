"""Training excerpts for the beat detector: real or drawn ECG, reshaped, then spoiled with noise."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import wfdb
from scipy import signal

from benchmarks import recordings, scoring
from benchmarks.training.beats_drawn import FS, add_wave, draw

# In minutes of the noise records. `nstdb` is noisy in the others.
NOISE_MINUTES = [(0, 5), *((start, start + 2) for start in range(7, 28, 4))]


@dataclass(frozen=True)
class Excerpt:
    x: np.ndarray
    fs: float
    beats_s: np.ndarray
    unsure_s: np.ndarray
    """Beats too faint to ask for, or to count as false."""


@dataclass(frozen=True)
class _Source:
    leads: np.ndarray
    """At FS, each with a QRS height near 1."""
    beats_s: np.ndarray
    ventricular: np.ndarray
    unusable_s: np.ndarray


class Excerpts:
    def __init__(self, left_out: Collection[str], seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._sources = {
            name: [_source(path) for path in recordings.records(name) if path.name not in left_out]
            for name in ("mitdb", "nsrdb", "cudb")
        }
        self._noise = {name: _recorded_noise(name) for name in ("em", "ma", "bw")}

    def __next__(self) -> Excerpt:
        rng = self._rng
        seconds = rng.uniform(2, 12) if rng.random() < 0.25 else rng.uniform(30, 80)
        origin = rng.choice(
            ["mitdb", "nsrdb", "cudb", "drawn", "none"], p=[0.58, 0.07, 0.1, 0.21, 0.04]
        )
        unsure = np.empty(0)
        if origin == "none":
            x, beats = np.zeros(int(seconds * FS)), np.empty(0)
        elif origin == "drawn":
            x, beats = draw(rng, seconds)
        else:
            x, beats, unsure = self._real(origin, seconds)
        if rng.random() < 0.15:
            x = x * _smooth(np.exp(rng.normal(0, 1.0) * _switch(rng, x.size)), rng.uniform(0.05, 3))
        x = x + self._spoilage(x.size, quiet=origin in ("drawn", "none"))
        return _record(rng, x, beats, unsure)

    def _real(self, origin: str, seconds: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rng = self._rng
        speed = np.clip(rng.lognormal(0.02, 0.17), 0.7, 1.5)
        while True:
            source = self._sources[origin][rng.integers(len(self._sources[origin]))]
            start = rng.uniform(0, source.leads.shape[1] / FS - seconds * speed - 1)
            stop = start + seconds * speed
            if not ((source.unusable_s[:, 0] < stop) & (source.unusable_s[:, 1] > start)).any():
                break
        angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)], p=[0.45, 0.15, 0.4])
        mix = np.array([np.cos(angle), np.sin(angle)]) if len(source.leads) > 1 else np.ones(1)
        lead = mix @ source.leads[:, int(start * FS) : int(stop * FS) + 2]
        x = _stretch(lead, speed, int(seconds * FS))
        chosen = (source.beats_s > start) & (source.beats_s < stop)
        beats = (source.beats_s[chosen] - start) / speed
        heights = _heights(x, beats)
        usual = max(np.median(heights), 0.25) if beats.size else 1.0
        faint = heights < 0.15 * usual
        x = x / usual
        if rng.random() < 0.3:
            x = _resize(rng, x, beats[source.ventricular[chosen]], rng.lognormal(0.1, 0.6))
        if rng.random() < 0.1:
            height, delay, width = (
                rng.normal(0, 1),
                rng.uniform(0.24, 0.34),
                rng.uniform(0.035, 0.06),
            )
            for at in beats[:-1][np.diff(beats) > delay + 0.2]:
                add_wave(x, at + delay, width, height)
        if rng.random() < 0.25:
            x, beats = _pause(rng, x, beats)
        return x, beats[~faint], beats[faint]

    def _spoilage(self, size: int, quiet: bool) -> np.ndarray:
        """Noise, against a QRS height of 1."""
        rng = self._rng
        noise = rng.normal(0, _spread(rng, 0.001, 0.02), size)
        if quiet and rng.random() < 0.1:
            return noise * rng.integers(2)
        for kind, chance, lowest, highest in (
            ("em", 0.45, 0.06, 0.8),
            ("ma", 0.22, 0.03, 0.45),
            ("bw", 0.25, 0.05, 1.5),
            ("band", 0.2, 0.02, 0.35),
            ("jolts", 0.17, 0.1, 2.5),
        ):
            if rng.random() < chance:
                part = self._noise_of(kind, size) * _spread(rng, lowest, highest)
                noise += part * _smooth(_switch(rng, size), 0.1) if rng.random() < 0.5 else part
            elif kind != "jolts" and rng.random() < 0.15:
                noise += self._noise_of(kind, size) * _spread(rng, 0.003, lowest)
        if rng.random() < 0.12:
            hz = rng.choice([50, 60]) + rng.normal(0, 0.15)
            noise += _spread(rng, 0.01, 1) * np.sin(2 * np.pi * hz * np.arange(size) / FS)
        return noise

    def _noise_of(self, kind: str, size: int) -> np.ndarray:
        rng = self._rng
        if kind == "jolts":
            return _jolts(rng, size)
        if kind == "band":
            low = _spread(rng, 0.3, 25)
            band = [low, min(low * _spread(rng, 2, 40), 170)]
            noise = signal.lfilter(
                *signal.butter(2, band, "bandpass", fs=FS), rng.normal(size=size)
            )
            return noise / noise.std() * np.exp(_smooth(rng.normal(0, 8, size), 1) * rng.random())
        recorded, parts = self._noise[kind], []
        for _ in range(rng.integers(1, 3)):
            speed = np.clip(rng.lognormal(0.03, 0.2), 0.6, 1.6)
            start = rng.integers(recorded.size - int(size * speed) - 2)
            piece = recorded[start : start + int(size * speed) + 2][:: rng.choice([1, 1, -1])]
            parts.append(_stretch(piece, speed, size) * rng.choice([1, -1]))
        return np.sum(parts, axis=0) / np.sqrt(len(parts))


def _source(path) -> _Source:
    record = scoring.read(path)
    leads = wfdb.rdrecord(str(path)).p_signal.T
    missing = np.flatnonzero(np.isnan(leads).any(axis=0))[::50]
    unusable = [*record.flutter, *zip(missing, missing + 50, strict=True)]
    if path.parent.name != "mitdb":
        unusable += record.unannotated()
    leads = signal.resample_poly(np.nan_to_num(leads), FS, int(record.fs), axis=1, padtype="mean")
    beats_s = record.beats / record.fs
    leads = np.array([(x - x.mean()) / np.median(_heights(x, beats_s)) for x in leads], np.float32)
    ventricular = np.isin(list(record.symbols), list("VEF"))
    return _Source(leads, beats_s, ventricular, np.reshape(unusable, (-1, 2)) / record.fs)


def _recorded_noise(name: str) -> np.ndarray:
    noise = wfdb.rdrecord(str(recordings.folder("noise") / name)).p_signal[:, 0]
    rises = np.concatenate([np.diff(noise[a * 60 * FS : b * 60 * FS]) for a, b in NOISE_MINUTES])
    joined = signal.lfilter([1], [1, -0.999], rises)
    return joined / joined.std()


def _heights(x: np.ndarray, beats_s: np.ndarray) -> np.ndarray:
    around = (beats_s * FS).astype(int)[:, None] + np.arange(-20, 21)
    return np.ptp(x[np.clip(around, 0, x.size - 1)], axis=1)


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _stretch(x: np.ndarray, speed: float, size: int) -> np.ndarray:
    return np.interp(np.arange(size) * speed, np.arange(x.size), x)


def _smooth(x: np.ndarray, seconds: float) -> np.ndarray:
    keep = np.exp(-1 / (seconds * FS))
    return signal.lfilter([1 - keep], [1, -keep], x, zi=[keep * np.median(x[:FS])])[0]


def _switch(rng: np.random.Generator, size: int) -> np.ndarray:
    """0 and 1 in turn, for seconds at a time."""
    flips = np.zeros(size, int)
    flips[rng.integers(size, size=rng.integers(1, 9))] = 1
    return (np.cumsum(flips) + rng.integers(2)) % 2.0


def _resize(
    rng: np.random.Generator, x: np.ndarray, beats_s: np.ndarray, gain: float
) -> np.ndarray:
    """Makes some beats larger or smaller than the rest."""
    baseline = _smooth(x, 1.0)
    bumps = np.zeros(x.size)
    for at in beats_s:
        add_wave(bumps, at + 0.04, rng.uniform(0.09, 0.12), 1)
    return baseline + (x - baseline) * np.clip(gain, 0.45, 4) ** np.minimum(bumps, 1)


def _pause(rng: np.random.Generator, x: np.ndarray, beats_s: np.ndarray):
    """Holds the baseline between a T wave and the next beat, with or without its P wave."""
    room = np.flatnonzero(np.diff(beats_s) > 0.6)
    for k in sorted(rng.permutation(room)[: rng.integers(1, 4)], reverse=True):
        at = int((beats_s[k + 1] - rng.choice([0.25, 0.25, 0.11])) * FS)
        length = int(_spread(rng, 0.3, 25) * FS)
        x = np.insert(x, at, np.full(length, x[at]))
        beats_s = beats_s + (np.arange(beats_s.size) > k) * length / FS
    return x, beats_s


def _jolts(rng: np.random.Generator, size: int) -> np.ndarray:
    """Steps that decay, spikes and thumps: at random, or in time with a stride."""
    if rng.random() < 0.25:
        times = np.cumsum(rng.normal(rng.uniform(0.33, 0.7), 0.02, 600))
        heights = rng.normal(0.3, 0.1, times.size)
        kinds = np.full(times.size, rng.choice([0, 2]))
    else:
        times = np.cumsum(rng.exponential(_spread(rng, 1, 15), 200))
        heights, kinds = rng.normal(0, 1, times.size), rng.integers(3, size=times.size)
    steps, waves = np.zeros(size), np.zeros(size)
    thump_s = rng.uniform(0.035, 0.1)
    for at, height, kind in zip(times[times < size / FS], heights, kinds, strict=False):
        if kind == 0:
            steps[int(at * FS)] = height
        else:
            add_wave(waves, at, rng.uniform(0.001, 0.004) if kind == 1 else thump_s, height)
    steps = signal.lfilter([1], [1, -np.exp(-1 / (_spread(rng, 0.05, 3) * FS))], steps)
    return _smooth(steps, _spread(rng, 0.001, 0.03)) + waves


def _record(rng: np.random.Generator, x: np.ndarray, beats_s: np.ndarray, unsure_s: np.ndarray):
    """Through some recorder: its filters, rate, resolution, rails and dropouts."""
    if rng.random() < 0.25:
        x = signal.lfilter(*signal.butter(2, _spread(rng, 0.3, 3), "highpass", fs=FS), x - x[0])
    if rng.random() < 0.25:
        x = signal.filtfilt(*signal.butter(2, _spread(rng, 18, 60), fs=FS), x)
    fs = int(rng.choice([100, 125, 128, 200, 250, FS, FS, FS]))
    x = signal.resample_poly(x, fs, FS, padtype="line")
    if rng.random() < 0.4:
        step = _spread(rng, 0.002, 0.04)
        x = np.round(x / step) * step
    if rng.random() < 0.06:
        x = np.clip(x, *np.quantile(x, [0.003, 0.997]))
    times_s = np.arange(x.size) / fs
    for _ in range(rng.choice([0, 1, 3], p=[0.75, 0.15, 0.1])):
        start = rng.uniform(0, times_s[-1])
        stop = start + _spread(rng, 0.05, 12)
        lost = (times_s >= start) & (times_s < stop)
        x[lost] = rng.choice([np.nan, np.nan, x[lost.argmax()], rng.normal(0, 4)])
        near = (beats_s > start - 0.04) & (beats_s < stop + 0.04)
        cut = near & ((beats_s < start + 0.04) | (beats_s > stop - 0.04))
        beats_s, unsure_s = beats_s[~near], np.r_[unsure_s, beats_s[cut]]
    return Excerpt(x, float(fs), beats_s, np.sort(np.r_[unsure_s, -0.08, times_s[-1] + 0.1]))
