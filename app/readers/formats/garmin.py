"""The RR intervals in a .fit activity, which a watch logs if HRV logging is on."""

import warnings
from datetime import datetime
from pathlib import Path
from typing import Any

import fitdecode
import numpy as np

from app.readers._source import Intervals, Request, Start, check_whole, explained, rates_only
from app.readers._text.intervals import to_beats

_LEAST_GAP_S = 5
"""Intervals reach the file a few seconds after their beats."""


class _Beats:
    """Intervals have no times of their own, so they are placed by the records between them."""

    def __init__(self) -> None:
        self.start: datetime | None = None
        self.rr_s: list[float] = []
        self.ends_s: list[float] = []
        self._now: datetime | None = None

    def take(self, message: Any) -> None:
        if message.name in ("record", "event"):
            at = message.get_value("timestamp", fallback=None)
            self._now = at if isinstance(at, datetime) else self._now
        elif message.name == "hrv":
            listed = message.get_value("time", fallback=None)
            for rr_s in listed if isinstance(listed, tuple) else [listed]:
                if rr_s and rr_s < 65.535:
                    self._add(float(rr_s))

    def _add(self, rr_s: float) -> None:
        if not self.rr_s:
            self.start = self._now
        last_s = self.ends_s[-1] if self.ends_s else 0.0
        now_s = (self._now - self.start).total_seconds() if self._now and self.start else 0.0
        self.rr_s.append(rr_s)
        self.ends_s.append(rr_s + (now_s if now_s > last_s + rr_s + _LEAST_GAP_S else last_s))


def read(path: Path, request: Request) -> Intervals:
    check_whole(path)
    beats = _Beats()
    with explained(path, "a FIT file"), warnings.catch_warnings(action="ignore"):
        try:
            with fitdecode.FitReader(path, check_crc=fitdecode.CrcCheck.RAISE) as frames:
                for frame in frames:
                    if frame.frame_type == fitdecode.FIT_FRAME_DATA:
                        beats.take(frame)
        except fitdecode.FitError:
            if not beats.rr_s:
                raise
            request.notes.append("The file is cut short or damaged; what is there was read.")
    if not beats.rr_s:
        raise rates_only(path.name, "turn on HRV logging in the watch, and wear a chest strap")
    return to_beats(np.array(beats.rr_s), "s", np.array(beats.ends_s), Start(beats.start), request)
