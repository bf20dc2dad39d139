"""What an episode is."""

from dataclasses import dataclass
from enum import StrEnum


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


@dataclass(frozen=True)
class Episode:
    """A stretch of one rhythm or signal fault; `kind` compares equal to its plain name."""

    kind: Kind
    start_s: float
    end_s: float
