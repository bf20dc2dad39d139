"""Assignments, each with what the pipelines need to know of its device."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from uuid import UUID

from sqlalchemy.orm import Session

from app.runtime.database import as_json, sql
from app.sensors.registry import SENSORS
from app.sensors.spec import Input, Sensor

_NO_END_S = 2**40
_SELECT = f"""SELECT a.id, a.device_id, a.patient_id, a.since_s,
    coalesce(a.until_s, {_NO_END_S}) AS until_s,
    d.kind, d.sample_rate_hz, d.counts_per_mv, d.method, d.options, d.uploaded
    FROM assignments a JOIN devices d ON d.id = a.device_id"""


@dataclass(eq=False)
class Assignment:
    """One device on one patient, from `since_s` up to `until_s`. A copy, which writes nothing."""

    id: int
    device_id: UUID
    patient_id: UUID
    since_s: int
    until_s: int
    kind: str
    sample_rate_hz: float
    counts_per_mv: float
    method: str
    options: Mapping[str, Any]
    uploaded: bool

    @property
    def sensor(self) -> Sensor:
        return SENSORS[self.kind]

    @property
    def is_current(self) -> bool:
        return self.until_s == _NO_END_S

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        first, *rest = self.sensor.inputs
        own = replace(first, rate_hz=self.sample_rate_hz, counts_per_unit=self.counts_per_mv)
        return (own, *rest)


def of_devices(db: Session, device_ids: Iterable[UUID]) -> list[Assignment]:
    where = "a.device_id = ANY(ARRAY(SELECT json_array_elements_text(%(ids)s::json)::uuid))"
    rows = sql(db, f"{_SELECT} WHERE {where}", ids=as_json(list(device_ids)))
    return [Assignment(**row._asdict()) for row in rows]


def by_ids(db: Session, assignment_ids: Iterable[int]) -> list[Assignment]:
    where = "a.id = ANY(ARRAY(SELECT json_array_elements_text(%(ids)s::json)::bigint))"
    rows = sql(db, f"{_SELECT} WHERE {where}", ids=as_json(list(assignment_ids)))
    return [Assignment(**row._asdict()) for row in rows]


def of_patient(db: Session, patient_id: UUID, device_id: UUID | None = None) -> list[Assignment]:
    rows = sql(db, f"{_SELECT} WHERE a.patient_id = %(id)s ORDER BY a.id", id=patient_id)
    return [Assignment(**row._asdict()) for row in rows if device_id in (None, row.device_id)]


def following(db: Session, after_id: int, count: int) -> list[Assignment]:
    page = "WHERE a.id > %(after)s ORDER BY a.id LIMIT %(count)s"
    return [
        Assignment(**row._asdict())
        for row in sql(db, f"{_SELECT} {page}", after=after_id, count=count)
    ]
