"""Keeps an upload's other ECG leads, and judges how much of each can be read."""

from datetime import datetime

import numpy as np
from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.observations import leads
from app.readers.reading import Recording
from app.sensors.spec import Trace
from app.uploads import framing

_EXCERPTS, _EXCERPT_S = 30, 20


def keep(
    db: Session, assignment: Assignment, recording: Recording, start: datetime, notes: list[str]
) -> set[int]:
    """Gives the minutes in which any lead has a sample. Each lead is stored for all of them."""
    if len(recording.leads) < 2:
        for name in recording.leads:
            leads.add(db, assignment, 0, name, assignment.counts_per_mv, None)
        return set()
    held = set[int]().union(*(framing.minutes_held(t, start) for t in recording.leads.values()))
    for position, (name, trace) in enumerate(recording.leads.items()):
        gain = assignment.counts_per_mv
        if position:
            track = framing.digitise_lead(trace, assignment.inputs[0], name, notes)
            leads.save(db, assignment, position, framing.whole_minutes(track, start, held))
            gain = track.spec.counts_per_unit
            del track
        leads.add(db, assignment, position, name, gain, _clean_share(trace))
    return held


def _clean_share(trace: Trace) -> float:
    """The engine's signal quality over excerpts from all through the lead, the same for each."""
    from app.signals import rhythm

    x, length = trace.x[0], round(_EXCERPT_S * trace.fs)
    count = min(_EXCERPTS, max(1, len(x) // length))
    starts = np.linspace(0, max(len(x) - length, 0), count).astype(int)
    excerpts = (np.asarray(x[at : at + length], np.float64) for at in starts)
    good_s = sum(rhythm.analyse(excerpt, trace.fs).quality.sum() for excerpt in excerpts)
    return round(min(float(good_s * trace.fs / (count * min(length, len(x)))), 1.0), 3)
