"""Tells normal beats from ectopic ones by timing and shape, and times them below one sample."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from app.signals import hrv
from app.signals._arrays import BoolArray, FloatArray, IntArray
from app.signals.ecg._lead import as_lead, check_rate

_SHAPE_S = np.arange(-12, 15) / 120


@dataclass(frozen=True)
class LabelledBeats:
    times_s: FloatArray
    """From the first sample."""
    labels: str
    """N normal, S early with the normal shape, V ventricular, Q not to be told."""
    nn_ms: FloatArray
    """The interval that ends at each beat if it is normal-to-normal, else NaN."""


def label_beats(x: ArrayLike, fs: float, beats: ArrayLike) -> LabelledBeats:
    check_rate(fs)
    lead, at = as_lead(x), np.asarray(beats, np.int64)
    if not at.size:
        return LabelledBeats(np.empty(0), "", np.empty(0))
    times_s = _refined(lead, at) / fs
    shapes = np.nan_to_num(
        lead[np.clip(at[:, None] + np.round(_SHAPE_S * fs).astype(int), 0, lead.size - 1)]
    )
    shapes -= shapes.mean(axis=1, keepdims=True)
    usual = np.median(shapes, axis=0)
    norms = np.linalg.norm(shapes, axis=1) * np.linalg.norm(usual)
    odd = shapes @ usual < 0.75 * norms
    nn_ms = hrv.normal_intervals(times_s)
    rr_ms = np.diff(times_s, prepend=np.nan) * 1000
    early = np.isnan(nn_ms) & (rr_ms < 0.85 * np.roll(rr_ms, 1))
    labels = np.where(odd, "V", np.where(early, "S", "N"))
    abnormal = labels != "N"
    nn_ms[abnormal | np.roll(abnormal, 1) | _after_gap(lead, at)] = np.nan
    return LabelledBeats(times_s, "".join(labels), nn_ms)


def _refined(x: FloatArray, at: IntArray) -> FloatArray:
    before, after = x[np.maximum(at - 1, 0)], x[np.minimum(at + 1, x.size - 1)]
    with np.errstate(all="ignore"):
        shift = (before - after) / (2 * (before - 2 * x[at] + after))
    return at + np.where(np.abs(shift) <= 0.5, shift, 0.0)


def _after_gap(x: FloatArray, at: IntArray) -> BoolArray:
    return np.diff(np.searchsorted(np.flatnonzero(~np.isfinite(x)), at), prepend=0) > 0
