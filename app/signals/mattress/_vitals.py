"""Heart and breathing rate from one window."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import BoolArray, FloatArray
from app.signals.mattress import _paper
from app.signals.mattress._activity import survey
from app.signals.mattress._breathing import respiratory_rate
from app.signals.mattress._heart import heart_rate
from app.signals.mattress._prepare import WORK_HZ, Spectrum, fill_gaps

_METHODS = ("auto", "smoothing", "wavelet", "eemd")
_LEAST_HZ = 10
LEAST_S = 8


@dataclass(frozen=True)
class Vitals:
    """Rates a minute; None where one could not be measured, and then `reason` says why."""

    heart_rate: float | None = None
    respiratory_rate: float | None = None
    quality: float = 0.0
    """How well the measured waves repeat, from 0 to 1."""
    channel: int | None = None
    """The channel with the most variance (Peng's equation 3). `auto` uses the others too."""
    reason: str | None = None


def vitals(x: ArrayLike, fs: float, method: str = "auto", *, wavelet: str = "all") -> Vitals:
    """Measures one window of channels by samples, or of one channel, in any unit.

    The paper's methods refuse a window with movement in it. `auto` leaves those seconds out, and
    measures if a third of the window, and 8 s, remain.
    """
    x = _checked(x, fs, method, wavelet)
    if not x.size or x.shape[1] < LEAST_S * fs - 1:
        return Vitals(reason=f"too short: a rate needs {LEAST_S} s of signal")
    activity = survey(x, fs)
    usable = activity.still
    if usable.sum() < activity.quiet.sum():
        # Too faint to be sure that anyone is there, but a rhythm would settle it.
        usable = usable | activity.quiet
    if activity.moving.any() and method != "auto":
        return Vitals(reason="movement")
    if usable.sum() < max(LEAST_S, usable.size / 3):
        causes = {
            "samples are missing": ~activity.held,
            "the signal is flat or railed": activity.flat,
            "movement or clipping": activity.moving,
            "nobody is sensed in the bed": activity.quiet,
        }
        return Vitals(reason=max(causes, key=lambda cause: causes[cause].sum()))
    channels = np.flatnonzero(activity.working[:, usable].mean(axis=1) >= 0.9)
    if not channels.size:
        return Vitals(reason="samples are missing")
    return measure(x, fs, usable, channels.tolist(), method, wavelet)


def measure(
    x: FloatArray, fs: float, usable: BoolArray, channels: list[int], method: str, wavelet: str
) -> Vitals:
    """The rates in the seconds that are `usable`, of which there must be some."""
    first, last = np.flatnonzero(usable)[[0, -1]]
    end = None if last == usable.size - 1 else int((last + 1) * fs)
    x, usable = x[channels, int(first * fs) : end], usable[first : last + 1]
    if not usable.all():
        x = np.where(_each_sample(usable, fs, x.shape[1]), x, np.nan)
    x = fill_gaps(x)
    # Scaled, so that no unit is small or large enough to matter.
    spectrum = Spectrum(x / (np.ptp(x) or 1.0), fs)
    body = spectrum.terms[:, : np.searchsorted(spectrum.hz, 25)]
    strongest = int(np.argmax(np.vecdot(body, body)))

    still = _each_sample(usable, WORK_HZ, round(spectrum.seconds * WORK_HZ))
    heart = heart_rate(spectrum, still)
    breathing = respiratory_rate(spectrum, still, heart)
    if method != "auto" and (heart or breathing):
        # Peaks can be counted in any noise, and the paper has no test for that. Its methods give
        # their own rates, but only for a rhythm that `auto` finds to be there.
        counted = _paper.rates(spectrum.wave(spectrum.terms[strongest]), method, wavelet)
        heart, breathing = heart and counted[0], breathing and counted[1]

    absent = [name for name, rate in (("heartbeat", heart), ("breathing", breathing)) if not rate]
    return Vitals(
        heart.per_minute if heart else None,
        breathing.per_minute if breathing else None,
        min((rate.quality for rate in (heart, breathing) if rate), default=0.0),
        channels[strongest],
        f"no regular {' or '.join(absent)} stands out from the noise" if absent else None,
    )


def _each_sample(seconds: BoolArray, fs: float, samples: int) -> BoolArray:
    return seconds[np.minimum((np.arange(samples) / fs).astype(np.int64), seconds.size - 1)]


def _checked(x: ArrayLike, fs: float, method: str, wavelet: str) -> FloatArray:
    if method not in _METHODS:
        raise ValueError(f"there is no method {method!r}; choose from {', '.join(_METHODS)}")
    if wavelet not in (choices := ("all", *_paper.WAVELETS)):
        raise ValueError(f"there is no wavelet {wavelet!r}; choose from {', '.join(choices)}")
    if not _LEAST_HZ <= fs < math.inf:
        raise ValueError(
            f"a sample rate of {fs} Hz cannot hold a heartbeat; {_LEAST_HZ} Hz is needed"
        )
    array = np.atleast_2d(np.asarray(x, dtype=np.float64))
    if array.ndim > 2 or len(array) > max(array.shape[1], LEAST_S * fs):
        raise ValueError(f"the signal must be channels by samples, not of shape {array.shape}")
    return array
