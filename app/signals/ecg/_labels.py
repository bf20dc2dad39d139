"""Tells normal beats from ectopic ones, by timing and by shape against the wearer's usual beat."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import BoolArray, FloatArray
from app.signals._intervals import Timing, between_normal, judge, running_median
from app.signals.ecg._lead import as_lead, check_rate
from app.signals.ecg._likeness import ALIKE, Likeness, compare, refine

# Distances from the usual beat; noise adds _SCATTERS times its own to the first two.
_DIFFERS, _ODD, _FOREIGN = 0.06, 0.2, 0.4
_SCATTERS = 4
_WIDE = 1.25
_SOON = 0.9
_CALM_MS = 650


@dataclass(frozen=True)
class LabelledBeats:
    times_s: FloatArray
    """From the first sample, finer than a sample."""
    labels: str
    """N normal, S early with the normal shape, V ventricular, Q not to be told."""
    nn_ms: FloatArray
    """The interval that ends at each beat if it is normal-to-normal, else NaN."""


def label_beats(x: ArrayLike, fs: float, beats: ArrayLike) -> LabelledBeats:
    """`beats` are sample indices of `x` in order, as `detect_beats` gives them."""
    check_rate(fs)
    lead, at, fs = as_lead(x), np.asarray(beats, np.int64), float(fs)
    if not at.size:
        return LabelledBeats(np.empty(0), "", np.empty(0))
    if at[0] < 0 or at[-1] >= lead.size or (np.diff(at) <= 0).any():
        raise ValueError("beats must be rising sample indices within the signal")
    positions = refine(lead, fs, at)
    after_gap = np.diff(np.searchsorted(np.flatnonzero(~np.isfinite(lead)), at), prepend=0) > 0
    like = compare(lead, fs, positions, judge(positions / fs, after_gap))
    times_s = positions / fs + np.nan_to_num(like.shift_s)
    # Beats marked closer than a heart can beat may have been moved past each other.
    times_s = np.maximum.accumulate(times_s)
    timing = judge(times_s, after_gap)
    ventricular, unknown = _by_shape(like, timing)
    labels = np.select([ventricular, unknown, timing.early], ["V", "Q", "S"], "N")
    return LabelledBeats(times_s, "".join(labels.tolist()), between_normal(timing, labels == "N"))


def _by_shape(like: Likeness, timing: Timing) -> tuple[BoolArray, BoolArray]:
    """Which beats are ventricular, and which cannot be told."""
    wide = like.width > _WIDE
    soon = timing.early | (timing.share < _SOON)
    # Noise makes every beat different, while ectopic beats resemble each other. A change of shape
    # in a calm rhythm, as from a change of posture, counts as noise too.
    calm = ~soon & (timing.rr_ms > _CALM_MS) & (like.width < _WIDE**2)
    noise = np.where(calm, like.distance, np.minimum(like.distance, 3 * like.twin))
    excess = like.distance - _SCATTERS * running_median(np.nan_to_num(noise), 15)
    differs, odd = excess > _DIFFERS, excess > _ODD
    ventricular = (differs & (timing.early | (soon & wide))) | (odd & (soon | wide))
    repeats = np.fmin(like.previous, np.roll(like.previous, -1)) < ALIKE
    unknown = ((odd | (like.distance > _FOREIGN)) & ~repeats) | np.isnan(like.distance)
    return ventricular, unknown
