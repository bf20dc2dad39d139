"""Beats from heart sounds: the train of sound pairs that best explains the loudness.

Each beat claims two moments, a systole apart. A loud moment earns and a quiet one costs. A train
at half the true rate leaves sounds unclaimed; one at twice the rate pays for silences. So the
second sound supports the right rate, where it would mislead a peak counter or an autocorrelation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from app.signals._arrays import FloatArray, IntArray, compiled
from app.signals.pvdf._film import FRAME_HZ, Film, Heartbeats

_PERIODS = FRAME_HZ * 60 / np.geomspace(27, 210, 18)
_CLOSE_PERIODS = FRAME_HZ * 60 / np.geomspace(45, 150, 30)
_SHORTEST = 13
"""Frames between beats: 230 a minute."""
_PRICE = 0.8
"""Of claiming a moment, in standard deviations of the loudness."""
_RIGID, _STEADY, _LOOSE = 150.0, 20.0, 3.0
"""What an uneven interval costs: in heavy noise, in an ordinary rhythm, and in one like AF."""


@dataclass(frozen=True)
class _Train:
    frames: IntArray
    """Of the first sounds. One that came just before the window is negative."""
    systole: int
    likeness: FloatArray
    """Each beat's mean correlation with the others; NaN for one that the window cuts."""

    @property
    def unevenness(self) -> float:
        intervals = np.diff(self.frames)
        return float(np.sqrt(np.mean(np.diff(intervals) ** 2)) / intervals.mean())

    @property
    def mean_likeness(self) -> float:
        return float(np.nanmean(self.likeness))

    @property
    def beyond_chance(self) -> bool:
        """Moments picked from noise are the more alike, the fewer and the more freely picked."""
        chance = 0.1 + 1.2 / len(self.frames) + 2.8 * self.unevenness
        return self.mean_likeness > min(chance, 0.85)


def find_beats(film: Film) -> Heartbeats | None:
    """None unless the beats resemble one another more than moments picked from noise do."""
    bands = _salience(film)
    # Murmurs, voices and rubbing spoil some bands and spare others.
    repeats = _autocorrelation(bands)[:, 15:115].max(axis=1).clip(0.01)
    loud = _standard(repeats**2 @ bands)
    train = _best_train(bands, loud, _STEADY)
    if train and train.unevenness > 0.08:
        loose = _best_train(bands, loud, _LOOSE)
        if loose and loose.mean_likeness > max(0.7, train.mean_likeness):
            train = loose
    if train is None:
        return None
    train = _unhalved(film, bands, loud, train)
    if not train.beyond_chance:
        # Faint sounds lose to the noise around them, unless the train is held to an even pace.
        train = _best_train(bands, loud, _RIGID) if film.length_s > 8 else None
        # Such a train can also thread a few chance knocks, but then it has empty beats.
        if train and np.nanquantile(train.likeness, 0.15) < 0.65 * train.mean_likeness:
            return None
    if train is None or not train.beyond_chance or not _stands_out(film, train):
        return None

    inside = (train.frames >= 0) & (train.frames < len(loud))
    heard = np.where(
        np.isnan(train.likeness),
        loud[np.clip(train.frames, 0, len(loud) - 1)] > _PRICE,
        train.likeness > 0.3 * train.mean_likeness,
    )
    real = inside & heard
    intervals_s = np.diff(train.frames)[real[1:] & real[:-1]] / FRAME_HZ
    return Heartbeats(train.frames[real] / FRAME_HZ, intervals_s, train.mean_likeness)


def _standard(x: FloatArray) -> FloatArray:
    x = x - np.median(x, axis=-1, keepdims=True)
    return np.asarray(x / np.maximum(x.std(axis=-1, keepdims=True), 1e-12))


def _autocorrelation(x: FloatArray) -> FloatArray:
    spectrum = np.fft.rfft(x - x.mean(axis=-1, keepdims=True), 2 * x.shape[-1])
    lags = np.fft.irfft(np.abs(spectrum) ** 2)
    return np.asarray(lags / np.maximum(lags[..., :1], 1e-12))


def _salience(film: Film) -> FloatArray:
    """Each band's loudness over its surroundings, compressed so that a knock weighs little."""
    top = np.quantile(film.bands, 0.9, axis=1, keepdims=True)
    level = np.log(film.bands + 0.5 * top + 1e-9)
    level -= ndimage.uniform_filter1d(level, round(0.3 * FRAME_HZ), axis=1)
    return np.asarray(np.clip(_standard(level), -1.5, 2.5))


def _best_train(
    bands: FloatArray, loud: FloatArray, stiffness: float, known: float | None = None
) -> _Train | None:
    gain = loud - _PRICE
    # The second sound may stray by a frame, for a small price.
    later = np.maximum(gain, ndimage.maximum_filter1d(gain, 3) - 0.5)
    if known:
        # With the period known there are no rates to compare, so a silence need not cost.
        later = np.maximum(later, 0)
    echoes = _autocorrelation(loud)
    best_score, frames, best_systole = -np.inf, np.empty(0, np.int64), 0
    periods = _CLOSE_PERIODS if stiffness == _RIGID else _PERIODS
    for period in [known] if known else periods:
        # Systole goes with the root of the period, as the QT interval does.
        usual = min(0.34 * np.sqrt(period / FRAME_HZ), 0.42) * FRAME_HZ
        possible = np.arange(round(0.72 * usual), round(min(1.3 * usual, 0.55 * period)) + 1)
        for systole in possible[np.argsort(echoes[possible])[-3:]].tolist():
            pairs = np.append(later, np.zeros(systole))
            pairs[systole:] += gain
            chain = np.empty(len(pairs), np.int64)
            score, count = _chain(pairs, period, stiffness, chain)
            if score > best_score:
                best_score, frames, best_systole = score, chain[:count][::-1] - systole, systole
    likeness = _likeness(bands, frames, best_systole)
    return _Train(frames, best_systole, likeness) if np.isfinite(likeness).any() else None


def _unhalved(film: Film, bands: FloatArray, loud: FloatArray, train: _Train) -> _Train:
    """In a fast heart whose second sound is faint or absent, every other beat may be skipped."""
    half = float(np.diff(train.frames).mean()) / 2
    fast = _best_train(bands, loud, _STEADY, half) if half >= _SHORTEST else None
    if not fast or fast.unevenness > 0.08 or fast.mean_likeness < 0.8 * train.mean_likeness:
        return train
    whole = fast.frames[np.isfinite(fast.likeness)]
    heard = film.bands[:, whole[:, None] + np.arange(-2, fast.systole + 1)]
    odd, even = (np.median(heard[:, k::2].max(axis=2), axis=1) for k in (0, 1))
    if np.abs(odd - even).sum() > 0.15 * odd.sum():
        return train
    # Like sounds, evenly spaced, could still be a first and a second: unless they are too far
    # apart for a systole, or each has a fainter one of its own.
    paired = abs(train.systole / half - 1) < 0.15 and half < 0.39 * FRAME_HZ
    systole = np.median(heard[:, :, 4:], axis=1)
    second = systole[:, -1] > np.maximum(1.5 * systole.min(axis=1), 0.05 * odd.max())
    return train if paired and not second.any() else fast


def _likeness(bands: FloatArray, frames: IntArray, systole: int) -> FloatArray:
    offsets = np.arange(-5, systole + 8)
    whole = (frames + offsets[0] >= 0) & (frames + offsets[-1] < bands.shape[1])
    likeness, count = np.full(len(frames), np.nan), int(whole.sum())
    if count >= 3:
        beats = bands.T[frames[whole, None] + offsets].reshape(count, -1)
        beats = beats - beats.mean(axis=1, keepdims=True)
        beats /= np.maximum(np.linalg.norm(beats, axis=1, keepdims=True), 1e-12)
        likeness[whole] = (beats @ beats.sum(axis=0) - 1) / (count - 1)
    return likeness


def _stands_out(film: Film, train: _Train) -> bool:
    """Whether the sounds are audible, and as dependable as they should be for how clear they are.

    The ripple of a steady hum repeats perfectly. Knocks on a quiet sensor are clear, but a train
    through them has silent beats, and leaves other knocks unclaimed.
    """
    whole = train.frames[np.isfinite(train.likeness)]
    near = ndimage.maximum_filter1d(film.bands, 3, axis=1)
    sounds = np.array([near[:, whole], near[:, whole + train.systole]])
    floor = np.maximum(np.quantile(film.bands, 0.25, axis=1), 1e-4)
    contrast = float((np.median(sounds.max(axis=0), axis=1) / floor).max())
    if contrast < 15:
        return contrast > 1.7
    weakest, usual = np.quantile(np.linalg.norm(sounds, axis=1), (0.1, 0.7), axis=1)
    return train.mean_likeness > 0.5 and bool(weakest.max() > 0.2 * usual.max())


@compiled()
def _chain(gain: FloatArray, period: float, stiffness: float, chain: IntArray) -> tuple[float, int]:
    """Fills `chain`, last first, with the frames whose gains less their unevenness sum highest."""
    reach = min(np.exp(np.sqrt(3.0 / stiffness)), 1.9)
    size, shortest, longest = (
        len(gain),
        max(int(period / reach) + 1, _SHORTEST),
        int(period * reach),
    )
    cost = np.empty(longest + 1)
    for step in range(shortest, longest + 1):
        cost[step] = stiffness * np.log(step / period) ** 2
    total, before = np.empty(size), np.empty(size, np.int64)
    for i in range(size):
        best, origin = (0.0 if i < 1.3 * period else -1e9), -1
        for step in range(shortest, min(longest, i) + 1):
            if total[i - step] - cost[step] > best:
                best, origin = total[i - step] - cost[step], i - step
        total[i], before[i] = best + gain[i], origin
    last = size - 1
    for i in range(max(0, size - int(1.3 * period)), size):
        if total[i] > total[last]:
            last = i
    score, count = total[last], 0
    while last >= 0:
        chain[count] = last
        last, count = before[last], count + 1
    return score, count
