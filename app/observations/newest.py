"""The last seconds of many patients' signal, cheaply enough to be read every second."""

from collections.abc import Iterable
from dataclasses import dataclass
from uuid import UUID

from sqlalchemy.orm import Session

from app.devices import assignments
from app.devices.assignments import Assignment
from app.observations import minutes
from app.observations.minutes import Counts
from app.runtime.database import as_json, sql
from app.sensors.spec import BLOCK_S, Input

_SAME_TIME_S = 120
"""An ECG is preferred to another sensor unless it is older by more than this."""


@dataclass(frozen=True)
class Newest:
    """The first channel of a device's first input, up to its last stored sample."""

    assignment: Assignment
    first: int
    """The number since 1970 of the first sample."""
    counts: Counts

    @property
    def input(self) -> Input:
        return self.assignment.inputs[0]

    @property
    def start_s(self) -> float:
        return self.first / self.input.rate_hz

    @property
    def end_s(self) -> float:
        return (self.first + len(self.counts)) / self.input.rate_hz


def of_patients(db: Session, patient_ids: Iterable[UUID], seconds: int = 10) -> dict[UUID, Newest]:
    """From the devices that they wear now. A patient with no waveform is left out."""
    rows = sql(
        db,
        """SELECT a.id, m.start_s, length(ltrim(m.held::bit(64)::text, '0')) AS held_s
        FROM assignments a, LATERAL (
            SELECT start_s, held FROM signal_minutes WHERE assignment_id = a.id AND input = 0
            ORDER BY start_s DESC LIMIT 1) m
        WHERE a.patient_id = ANY(ARRAY(SELECT json_array_elements_text(%(ids)s::json)::uuid))
        AND a.until_s IS NULL""",
        ids=as_json(list(patient_ids)),
    )
    latest = {row.id: row for row in rows}

    def merit(worn: Assignment) -> int:
        row = latest[worn.id]
        return int(row.start_s + row.held_s + _SAME_TIME_S * (worn.inputs[0].name == "ecg"))

    chosen = {
        worn.patient_id: worn
        for worn in sorted(assignments.by_ids(db, latest), key=merit)
        if not (worn.uploaded or worn.sensor.sends_intervals)
    }
    spans = [
        (worn, row.start_s + row.held_s - seconds - 1, row.start_s + BLOCK_S)
        for worn in chosen.values()
        for row in [latest[worn.id]]
    ]
    found = {}
    for signal in minutes.load(db, spans):
        worn, rate_hz = signal.assignment, signal.assignment.inputs[0].rate_hz
        start_s = latest[worn.id].start_s
        if minute := signal.minutes.get((start_s, 0)):
            last = minutes.index_at(start_s, rate_hz) + minute.filled
            first = last - round(seconds * rate_hz)
            found[worn.patient_id] = Newest(worn, first, signal.between(0, first, last)[0])
    return found
