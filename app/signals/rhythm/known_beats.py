"""Parts of the engine for beats that are already found, as a reviewer has them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.signals._arrays import FloatArray
from app.signals.rhythm import _ectopy, _shapes
from app.signals.rhythm._band import BandFilter
from app.signals.rhythm._beats import Beats
from app.signals.rhythm._episode import Episode
from app.signals.rhythm._network import Tensor

SHAPE_POINTS = _shapes.POINTS
_RULED_OUT = -9.0


class Waves(NamedTuple):
    """A row for each beat, and SHAPE_POINTS columns in all."""

    before: Tensor
    qrs: Tensor
    """Without the baseline's level and tilt."""
    after: Tensor


def waves(x: FloatArray, fs: float, times_s: FloatArray) -> Waves:
    """Millivolts, sampled around the middle of each QRS."""
    found = _shapes.measure(BandFilter(fs)(x), times_s)
    after_qrs = _shapes.QRS_AT + _shapes.QRS_POINTS
    return Waves(found.points[:, : _shapes.QRS_AT], found.qrs, found.points[:, after_qrs:])


def patterns(times_s: FloatArray, labels: NDArray[np.str_], rr_s: FloatArray) -> list[Episode]:
    """Runs, VT, bigeminy, trigeminy, pacing and SVT, with every label taken as certain."""
    text, unused = "".join(labels.tolist()), np.zeros(len(labels), np.float32)
    chances = np.where(labels[:, None] == np.array(list("NSV/")), 0, _RULED_OUT).astype(np.float32)
    beats = Beats(times_s, unused.astype(float), chances, unused.astype(float), unused)
    return [
        *_ectopy.ventricular(beats, text, rr_s),
        *_ectopy.paced(beats),
        *_ectopy.supraventricular(times_s, text, rr_s, None),
    ]
