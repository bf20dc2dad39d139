"""What a person can say about a recording."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from app.signals._arrays import FloatArray

Action = Literal[
    "relabel",
    "add_beat",
    "delete",
    "mark_artefact",
    "confirm_episode",
    "reject_episode",
    "retype_episode",
    "add_episode",
]
Symbol = Literal["N", "S", "V", "Q", "/"]
Kind = Literal[
    "vf",
    "asystole",
    "vt",
    "pause",
    "af",
    "svt",
    "ventricular_run",
    "bradycardia",
    "tachycardia",
    "bigeminy",
    "trigeminy",
    "paced",
]
"""The episodes that a person can decide on, gravest first."""

ON_BEATS = ("relabel", "add_beat", "delete")
SAME_BEAT_S = 0.12
"""Another lead or engine may time a beat this differently."""


@dataclass(frozen=True, eq=False)
class Correction:
    """It names beats and episodes by their times, so that it holds for any later analysis."""

    number: int
    """From 1. A higher one was made later, and outranks it."""
    action: Action
    start_s: float
    end_s: float
    times_s: FloatArray = field(default_factory=lambda: np.empty(0))
    label: str | None = None
    """For the beats; with a rejected run, what its beats become."""
    kind: str | None = None
    new_kind: str | None = None

    @property
    def denies(self) -> str | None:
        """The kind of episode that it says is not there."""
        return self.kind if self.action in ("reject_episode", "retype_episode") else None

    @property
    def asserts(self) -> str | None:
        """The kind of episode that it says is there."""
        return self.kind if self.action in ("confirm_episode", "add_episode") else self.new_kind
