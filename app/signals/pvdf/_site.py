"""Tells chest from wrist by dynamic time warping: Lee and Yang (2017), equations 1 to 3.

Departures from the paper:

- It compares filtered samples. Heart sounds never repeat in phase, so those would average away:
  here the two features of equation 1 are the sizes of the slow wave and of the sound. That also
  makes the sensor's polarity and gain irrelevant.
- It averages windows as they come. Here a window is first folded onto its strongest events.
- Its path may stray without limit, and so can match almost anything; ours keeps within 0.2 s.
- It gives no rule for "no heartbeat". Here each template has a limit, learnt in training.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage, signal

from app.signals._arrays import FloatArray, compiled
from app.signals.pvdf._film import FRAME_HZ, Film
from app.signals.pvdf._templates import FRAMES, Site, Template, Templates

_BEFORE = 14
_REACH = 10
_SOUND_WEIGHT = 4.0
"""Heart sounds are weak beside the apex's thrust, yet a wrist has next to none."""


def typical_beat(film: Film, beats_s: FloatArray | None = None) -> FloatArray:
    """Features by FRAMES: the signal around the beats, or else the strongest events; 0 to 1."""
    features = np.array(
        [ndimage.gaussian_filter1d(np.abs(film.swell), 1.5), _SOUND_WEIGHT * film.loudness]
    )
    features -= np.quantile(features, 0.1, axis=1, keepdims=True)
    strength = features.sum(axis=0)[_BEFORE : _BEFORE - FRAMES]
    events = signal.find_peaks(strength, distance=0.6 * FRAME_HZ)[0]
    if not len(events):
        return np.zeros((2, FRAMES))
    events = events[strength[events] >= 0.5 * np.quantile(strength[events], 0.7)]
    if beats_s is not None:
        events = np.rint(beats_s * FRAME_HZ).astype(np.int64) - _BEFORE
    cuts = features.take(events[:, None] + np.arange(FRAMES), axis=1, mode="clip")
    # With the beats known, only what nearly all of them share counts, and a voice drops out.
    beat = np.quantile(cuts, 0.5 if beats_s is None else 0.15, axis=1).clip(0)
    return np.asarray(beat / (beat.max() or 1.0))


def distances(beat: FloatArray, templates: Templates) -> dict[Site, float]:
    return {site: distance(beat, t.shape) for site, t in templates.by_site.items()}


def distance(a: FloatArray, b: FloatArray) -> float:
    """The least sum of Manhattan distances along a warping path."""
    return float(_accumulate(np.abs(a[:, :, None] - b[:, None, :]).sum(axis=0).copy(), _REACH))


def train(beats: Mapping[Site, Sequence[FloatArray]]) -> Templates:
    """Each site's mean beat. Its limit leaves room for bodies unlike those that it has seen."""
    trained = {}
    for site, examples in beats.items():
        shape = np.mean(examples, axis=0)
        usual = float(np.quantile([distance(beat, shape) for beat in examples], 0.95))
        trained[site] = Template(shape, max(2 * usual, 2 * float(shape.sum())))
    return Templates(trained)


@compiled()
def _accumulate(cost: FloatArray, reach: int) -> float:
    rows, columns = cost.shape
    total = np.full((rows + 1, columns + 1), np.inf)
    total[0, 0] = 0.0
    for n in range(rows):
        for m in range(max(0, n - reach), min(columns, n + reach + 1)):
            total[n + 1, m + 1] = cost[n, m] + min(total[n, m], total[n, m + 1], total[n + 1, m])
    return float(total[rows, columns])
