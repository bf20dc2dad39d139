"""The usable stretches of a slow signal, brought down to a working sample rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.signals._arrays import BoolArray, IntArray

_BRIDGE_S = 0.04
_FLAT_S = 2.0


@dataclass(frozen=True)
class Stretch:
    x: NDArray[Any]
    """Real or complex, less its mean, and scaled to at most about 1."""
    fs: float
    start_s: float

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.x) / self.fs


def one_channel(x: Any, fs: float, least_hz: float, what: str) -> NDArray[Any]:
    """`x` as a row of floats, or a ValueError that says why it cannot be a `what`."""
    if not (np.isfinite(fs) and fs >= least_hz):
        raise ValueError(f"a {what} needs a sample rate of {least_hz:g} Hz or more, not {fs:g} Hz")
    row = np.asarray(x, dtype=complex if np.iscomplexobj(x) else float)
    if row.ndim != 1:
        raise ValueError(f"a {what} must be one row of samples, not of shape {row.shape}")
    return row


def runs(mask: BoolArray) -> IntArray:
    """Rows of (first, one past the last) for each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def flat(x: NDArray[Any], fs: float) -> BoolArray:
    """Samples in a run of two seconds or more at one value."""
    same = runs(x[1:] == x[:-1])
    mask = np.zeros(len(x), bool)
    for first, last in same[same[:, 1] - same[:, 0] >= _FLAT_S * fs]:
        mask[first : last + 1] = True
    return mask


def stretches(x: NDArray[Any], fs: float, work_hz: float, least_s: float) -> Iterator[Stretch]:
    """Split at gaps and flat lines; a gap of a few samples is bridged.

    Each stretch is decimated by a whole factor, to between `work_hz` and twice that. A slower
    signal keeps its rate.
    """
    from scipy.signal import resample_poly

    held = np.isfinite(x)
    usable = held & ~flat(x, fs)
    gaps = runs(~held)
    for first, last in gaps[gaps[:, 1] - gaps[:, 0] <= max(1, _BRIDGE_S * fs)]:
        usable[first:last] = first > 0 and last < len(x) and usable[first - 1] and usable[last]
    step = max(1, int(fs / work_hz))
    for first, last in runs(usable):
        if last - first < least_s * fs:
            continue
        piece, known = x[first:last], held[first:last]
        if _is_chatter(piece[known].real) and _is_chatter(piece[known].imag):
            continue
        if not known.all():
            piece = np.interp(np.arange(len(piece)), np.flatnonzero(known), piece[known])
        piece = piece - piece.mean()
        piece /= np.abs(piece).max() or 1.0
        if step > 1:
            piece = resample_poly(piece, 1, step, padtype="reflect")
        yield Stretch(piece, fs / step, first / fs)


def _is_chatter(x: NDArray[Any]) -> bool:
    """Whether this is a flat line on which only a converter's last bits flicker."""
    steps = np.abs(np.diff(x))
    return bool(np.ptp(x) <= 4.5 * steps.min(where=steps > 0, initial=np.inf)) and bool(
        np.mean(steps == 0) > 0.3
    )


def vertex(y: NDArray[Any], at: IntArray) -> NDArray[Any]:
    """Where each row of `y` peaks near its column `at`, finer than a column, by a parabola."""
    rows, inner = np.arange(len(y)), np.clip(at, 1, y.shape[1] - 2)
    before, top, after = (y[rows, inner + k] for k in (-1, 0, 1))
    bend = np.minimum(before - 2 * top + after, -1e-300)
    shift = np.clip(0.5 * (before - after), bend / 2, -bend / 2) / bend
    return np.asarray(np.where(inner == at, at + shift, at))
