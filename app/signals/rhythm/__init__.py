"""Beats, rhythm episodes and signal faults in one lead of ECG."""

import numpy as np
from numpy.typing import ArrayLike

from app.signals.rhythm import _af, _analysis
from app.signals.rhythm._analysis import Rhythm
from app.signals.rhythm._episode import Episode, Kind
from app.signals.rhythm._rates import extremes as extreme_rates

__all__ = ["Episode", "Kind", "Rhythm", "analyse", "extreme_rates", "find_af", "find_episodes"]


def analyse(x: ArrayLike, fs: float) -> Rhythm:
    """Beats (`times_s`), their `labels` and the `episodes` of one lead.

    `x` is in millivolts at `fs` hertz, NaN where missing. Times are seconds from the first sample.
    """
    return _analysis.analyse(x, fs)


def find_episodes(x: ArrayLike, fs: float) -> list[Episode]:
    """Episodes in order of their start. `x` is in millivolts at `fs` hertz, NaN where missing.

    Times are seconds from the first sample. Missing signal is no episode of any kind.
    """
    return analyse(x, fs).episodes


def find_af(beat_times_s: ArrayLike) -> list[Episode]:
    """Atrial fibrillation of 30 s or more, from rising beat times in seconds alone."""
    times_s = np.asarray(beat_times_s, dtype=np.float64)
    if times_s.ndim != 1:
        raise ValueError(f"beat times are one row of seconds, not of shape {times_s.shape}")
    times_s = times_s[np.isfinite(times_s)]
    if (back := np.flatnonzero(np.diff(times_s) < 0)).size:
        earlier, later = times_s[back[0] : back[0] + 2]
        raise ValueError(
            f"beat times must rise, but {later:g} s follows {earlier:g} s; "
            "if these are intervals, pass their cumulative sum"
        )
    return _af.find(times_s)
