"""What an episode is."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from app.signals._arrays import BoolArray, FloatArray


class Kind(StrEnum):
    PAUSE = "pause"
    ASYSTOLE = "asystole"
    BRADYCARDIA = "bradycardia"
    TACHYCARDIA = "tachycardia"
    AF = "af"
    VT = "vt"
    VF = "vf"
    UNREADABLE = "unreadable"
    LEAD_OFF = "lead_off"
    SVT = "svt"
    VENTRICULAR_RUN = "ventricular_run"
    BIGEMINY = "bigeminy"
    TRIGEMINY = "trigeminy"
    PACED = "paced"


@dataclass(frozen=True)
class Episode:
    """A stretch of one rhythm or signal fault; `kind` compares equal to its plain name."""

    kind: Kind
    start_s: float
    end_s: float


def covered(times_s: FloatArray, episodes: Iterable[Episode], margin_s: float = 0) -> BoolArray:
    """Which of the rising `times_s` lie in an episode, at least `margin_s` from its ends."""
    inside = np.zeros(len(times_s), bool)
    for episode in episodes:
        first, last = times_s.searchsorted((episode.start_s + margin_s, episode.end_s - margin_s))
        inside[first:last] = True
    return inside
