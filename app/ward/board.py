"""Every patient's present state, in order of urgency."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms.models import URGENCY
from app.patients.models import Patient, Standby
from app.patients.schemas import Identity, StandbyOut
from app.patients.service import matches
from app.patients.staff import Person
from app.runtime import clock
from app.runtime.database import Row, as_json, sql
from app.sensors.spec import LONG_S, SHORT_S
from app.ward.schemas import Bed, OpenAlarm, Vital, WornDevice

VITALS = ("heart_rate", "respiratory_rate", "sdnn", "rmssd", "pulse_wave_velocity")
_TREND_POINTS = 24
_STALE_AFTER_S = {SHORT_S: 60, LONG_S: 2 * LONG_S}
_LISTED = """(SELECT n - 1 AS n, id::uuid
    FROM json_array_elements_text(%(ids)s::json) WITH ORDINALITY t (id, n)) p"""
SENDING_S = 2 * LONG_S + 60
"""An unassigned device that was heard within this time may be on somebody."""
ON_THE_WARD = sa.text(f"""(EXISTS (SELECT FROM alarms WHERE patient_id = patients.id AND open)
    OR CASE WHEN patients.unknown_wearer THEN EXISTS (
        SELECT FROM assignments a JOIN traffic t USING (device_id)
        WHERE a.patient_id = patients.id AND a.until_s IS NULL AND t.last_frame_at
            > greatest(patients.created_at, now() - make_interval(secs => {SENDING_S})))
    ELSE patients.discharged_at IS NULL AND (
        SELECT bool_and(d.uploaded) FROM assignments a JOIN devices d ON d.id = a.device_id
        WHERE a.patient_id = patients.id) IS NOT TRUE END)""")
"""Not the discharged, nor those with only recordings; but an open alarm is never out of sight."""


def beds(
    db: Session, person: Person, search: str = "", only: UUID | None = None, anyone: bool = False
) -> list[Bed]:
    query = sa.select(*(getattr(Patient, name) for name in Identity.model_fields))
    query = query.where(person.sees(Patient.id), sa.true() if anyone else ON_THE_WARD)
    if search:
        query = query.where(matches(search))
    patients = db.execute(query.where(Patient.id == only) if only else query).all()
    running = db.scalars(sa.select(Standby).where(Standby.until > clock.now()))
    standbys = {each.patient_id: StandbyOut.model_validate(each) for each in running}
    ids = as_json([patient.id for patient in patients])
    recent, alarms, devices = _recent(db, ids), _alarms(db, ids), _devices(db, ids)
    first_slot = int(time.time()) // LONG_S - _TREND_POINTS + 1
    found = [
        Bed(
            **patient._asdict(),
            standby=standbys.get(patient.id),
            vitals=_vitals(recent[n], all(device.mode == "full" for device in devices[n])),
            reason=_reason(recent[n]),
            trend=_trend(recent[n], first_slot),
            alarms=sorted(alarms[n], key=_urgency, reverse=True),
            devices=devices[n],
        )
        for n, patient in enumerate(patients)
    ]
    return sorted(found, key=order)


def order(bed: Bed) -> tuple[int, str, str]:
    return -_urgency(bed.alarms[0]) if bed.alarms else 0, bed.name.casefold()[:100], str(bed.id)


def _urgency(alarm: OpenAlarm) -> int:
    if alarm.shelved:
        return URGENCY[alarm.priority]
    return 4 * URGENCY[alarm.priority] + 2 * (not alarm.acknowledged) + alarm.active


def _recent(db: Session, ids: str) -> dict[int, list[Row]]:
    """Each patient's last windows, the latest end first, with a column for each of VITALS."""
    values = ", ".join(f"(measured->'{name}')::float8 AS {name}" for name in VITALS)
    rows = sql(
        db,
        f"""SELECT p.n, o.* FROM {_LISTED},
        (VALUES ({SHORT_S}, 4), ({LONG_S}, {_TREND_POINTS})) w (s, count), LATERAL (
            SELECT window_s, start_s + window_s AS end_s, partial, reason, {values}
            FROM observations WHERE patient_id = p.id AND window_s = w.s
            ORDER BY start_s DESC LIMIT w.count) o
        ORDER BY p.n, o.partial AND o.window_s = {LONG_S}, o.end_s DESC, o.window_s""",
        ids=ids,
    )
    found: dict[int, list[Any]] = defaultdict(list)
    for row in rows:
        found[row.n].append(row)
    return found


def _vitals(recent: Sequence[Row], streaming: bool) -> dict[str, Vital]:
    vitals, now = {}, time.time()
    for name in VITALS:
        latest = next((row for row in recent if getattr(row, name) is not None), None)
        if latest is None:
            continue
        end_s = min(latest.end_s, now) if latest.partial else latest.end_s
        # After a burst of raw signal from a shirt that saves power, the next value is a summary.
        allowed_s = _STALE_AFTER_S[latest.window_s if streaming else LONG_S]
        vitals[name] = Vital(
            value=round(getattr(latest, name), 1),
            time=clock.at(end_s),
            stale_at=clock.at(end_s + allowed_s),
        )
    return vitals


def _reason(recent: Sequence[Row]) -> str | None:
    newest = next((row for row in recent if not row.partial), None)
    if newest is None or newest.heart_rate is not None:
        return None
    return newest.reason or "not measured"


def _trend(recent: Sequence[Row], first_slot: int) -> list[float | None]:
    trend: list[float | None] = [None] * _TREND_POINTS
    for row in recent:
        slot = row.end_s // LONG_S - 1 - first_slot
        if row.window_s == LONG_S and row.heart_rate is not None and 0 <= slot < _TREND_POINTS:
            trend[slot] = round(row.heart_rate, 1)
    return trend


def _alarms(db: Session, ids: str) -> dict[int, list[OpenAlarm]]:
    rows = sql(
        db,
        f"""SELECT p.n, a.id, title, pattern IS NULL AS technical, priority, since, active,
            acknowledged_at IS NOT NULL AS acknowledged,
            coalesce(shelved_until > now(), false) AS shelved, late
        FROM {_LISTED} JOIN alarms a ON a.patient_id = p.id AND a.open""",
        ids=ids,
    )
    return _grouped(rows, OpenAlarm)


def _devices(db: Session, ids: str) -> dict[int, list[WornDevice]]:
    rows = sql(
        db,
        f"""SELECT p.n, d.id, d.kind, d.mode, t.last_frame_at, a.battery_percent
        FROM {_LISTED} JOIN assignments a ON a.patient_id = p.id AND a.until_s IS NULL
        JOIN devices d ON d.id = a.device_id AND d.token_hash IS NOT NULL
        JOIN traffic t ON t.device_id = d.id ORDER BY a.id""",
        ids=ids,
    )
    return _grouped(rows, WornDevice)


def _grouped(rows: Sequence[Row], model: Any) -> dict[int, list[Any]]:
    found: dict[int, list[Any]] = defaultdict(list)
    for row in rows:
        found[row.n].append(model.model_validate(row._asdict()))
    return found
