"""MWqrs (Wang and others 2015, section 2.2): Wqrs with four states and a check of QRS shape.

Departures from the paper:

- Its Table 1 is the profile `PAPER`. That rejects most real beats of a tall ECG, and hides every
  pause and any rate under 40, so the default is `WEARABLE`.
- Equation 5 adds seconds to volts; `mv_per_s` is the scale between them.
- The complexes seen while learning are reported when learning succeeds, not dropped.
- "Continuous errors" are `errors_to_idle` artifacts running.
- The default also passes over tall T waves, which meet every limit of Table 1.
- Height is measured from the farther of Q and S, so that it does not depend on which way the
  complex leans.
"""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import FloatArray, IntArray
from app.signals.ecg._curve_length import LOOK_AHEAD_S, Complex, ComplexFinder
from app.signals.ecg._lead import as_lead, check_rate

ADJUST_SHIRT = "Adjust your shirt: the heart signal is disturbed."
_LEARNED_AFTER = 5  # "more than 5 likely QRS complex events"
_T_WAVE_WIDER, _T_WAVE_MS = 1.7, 120
_PIECE = 1 << 16


class State(StrEnum):
    INITIAL = "initial"
    IDLE = "idle"
    LEARNING = "learning"
    DETECTION = "detection"


@dataclass(frozen=True)
class Profile:
    """The limits of Table 1, lowest and highest, and the timing of the states."""

    width_ms: tuple[float, float] = (40, 160)
    height_mv: tuple[float, float] = (0.05, 1.5)
    tilt_mv: tuple[float, float] = (0, 1.5)
    rr_ms: tuple[float, float] = (250, 1500)
    learning_s: float = 10
    errors_to_idle: int = 8
    t_wave_ms: float = 0
    """A far wider complex this soon after a beat is its T wave."""


PAPER = Profile()
WEARABLE = Profile(
    width_ms=(15, 175),
    height_mv=(0.05, 10),
    tilt_mv=(0, 4),
    rr_ms=(200, math.inf),
    learning_s=20,
    t_wave_ms=360,
)


class Mwqrs:
    """The detector as a node runs it. With `morphology=False` it is plain Wqrs.

    A beat is reported about a quarter of a second after its R peak; those that end the Learning
    state come together, up to `learning_s` late.
    """

    def __init__(
        self,
        fs: float,
        profile: Profile = WEARABLE,
        *,
        morphology: bool = True,
        mv_per_s: float = 15.0,
        mains_hz: float = 60.0,
    ) -> None:
        check_rate(fs)
        self.state = State.INITIAL
        self.notice: str | None = None
        """`ADJUST_SHIRT` from a run of artifacts until beats are detected again."""
        self.artifacts = 0
        """Complexes rejected so far."""
        self._fs = float(fs)
        self._profile = profile
        self._morphology = morphology
        self._finder = ComplexFinder(self._fs, mv_per_s, mains_hz)
        self._fed = 0
        self._learning: list[int] = []
        self._last_beat = self._last_complex = -math.inf
        self._last_width_ms = math.inf
        self._errors = 0

    def feed(self, chunk_mv: ArrayLike) -> IntArray:
        """The new beats, as sample indices counted from the first sample ever fed."""
        chunk = as_lead(chunk_mv)
        beats: list[int] = []
        for start in range(0, chunk.size, _PIECE):
            for found in self._finder.feed(chunk[start : start + _PIECE]):
                beats += self._step(found)
        self._fed += chunk.size
        if self.state is State.INITIAL and self._fed > 2 * self._fs:
            self.state = State.IDLE
        # A second's grace: a complex that would still count may not have been reported yet.
        self._forget(self._fed - self._fs)
        return np.array(beats, np.int64)

    def finish(self) -> IntArray:
        """At the end of a recording, the beats still held back."""
        end = self._fed
        beats = self.feed(np.full(math.ceil((LOOK_AHEAD_S + 0.05) * self._fs), np.nan))
        return beats[beats < end]

    def _step(self, found: Complex) -> list[int]:
        self._forget(found.r)
        if self._morphology and self._is_t_wave(found):
            return []
        valid = found.r >= 0 and (not self._morphology or self._is_qrs(found))
        self._last_complex = found.r
        if not valid:
            self.artifacts += 1
            self._errors += 1
            if self._errors >= self._profile.errors_to_idle:
                self.state, self.notice, self._learning = State.IDLE, ADJUST_SHIRT, []
            return []
        self._errors, self._last_beat, self._last_width_ms = 0, found.r, found.width_ms
        if self.state is State.DETECTION:
            return [found.r]
        self.state = State.LEARNING
        self._learning.append(found.r)
        if len(self._learning) <= _LEARNED_AFTER:
            return []
        learned = self._learning
        self.state, self.notice, self._learning = State.DETECTION, None, []
        return learned

    def _forget(self, now: float) -> None:
        oldest = now - self._profile.learning_s * self._fs
        if self.state is State.LEARNING and self._learning[0] < oldest:
            self.state, self._learning = State.IDLE, []

    def _is_t_wave(self, found: Complex) -> bool:
        soon = (found.r - self._last_beat) * 1000 / self._fs < self._profile.t_wave_ms
        return soon and found.width_ms > max(_T_WAVE_WIDER * self._last_width_ms, _T_WAVE_MS)

    def _is_qrs(self, found: Complex) -> bool:
        limits = self._profile
        ms = 1000 / self._fs
        # A long interval counts from the last complex of any kind; from the last accepted beat,
        # one pause would reject everything after it.
        return (
            limits.width_ms[0] <= found.width_ms <= limits.width_ms[1]
            and limits.height_mv[0] <= found.height_mv <= limits.height_mv[1]
            and limits.tilt_mv[0] <= found.tilt_mv <= limits.tilt_mv[1]
            and (found.r - self._last_beat) * ms >= limits.rr_ms[0]
            and (
                self.state is not State.DETECTION
                or (found.r - self._last_complex) * ms <= limits.rr_ms[1]
            )
        )


def detect(
    x: FloatArray, fs: float, profile: Profile = WEARABLE, *, morphology: bool = True
) -> IntArray:
    detector = Mwqrs(fs, profile, morphology=morphology)
    beats = np.concatenate((detector.feed(x), detector.finish()))
    beats -= ~np.isfinite(x[beats]) & (beats > 0)  # a missing top sample
    return beats[np.isfinite(x[beats])]
