"""Alarms for silence and wrong clocks, which the gateway only records."""

import time

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms.equipment import CLOCK, SILENT, set_state
from app.devices import traffic
from app.devices.models import StoredAssignment
from app.flows.write_alarms import writing_alarms
from app.patients import service as patients
from app.runtime.database import Row, sql
from app.runtime.settings import settings


def watch_devices(db: Session) -> None:
    """Raises and ends the alarms of devices that fell silent, returned, or sent a wrong time."""
    rows = _changed(db)
    if not rows:
        return
    mended = []
    with writing_alarms(db, patients.lock(db, {row.patient_id for row in rows})) as writer:
        listed = StoredAssignment.id.in_([row.assignment_id for row in rows])
        current = sa.select(StoredAssignment).where(listed, StoredAssignment.until_s.is_(None))
        by_id = {worn.id: worn for worn in db.scalars(current)}
        for row in rows:
            if (worn := by_id.get(row.assignment_id)) is None:
                continue
            # A silence begins just after the last frame, which may have ended the one before.
            since_s = row.heard.timestamp() + 0.001 * row.silent
            silent = row.silent and (row.settled or row.silent_alarm)
            set_state(writer, worn, SILENT, silent, since_s)
            if row.clock_fault_at is not None:
                set_state(writer, worn, CLOCK, True, row.clock_fault_at.timestamp())
                if row.last_frame_at is not None and row.last_frame_at > row.clock_fault_at:
                    set_state(writer, worn, CLOCK, False, time.time())
                    mended.append((worn.device_id, row.clock_fault_at))
    for device_id, fault_at in sorted(mended):
        traffic.clear_clock_fault(db, device_id, fault_at)


def _changed(db: Session) -> list[Row]:
    """The current assignments with a clock fault, or whose silence and its alarm disagree."""
    limits = settings()
    return sql(
        db,
        """SELECT * FROM (
            SELECT a.id AS assignment_id, a.patient_id, t.clock_fault_at, t.last_frame_at, h.heard,
                h.heard < now() - h.patience AS silent,
                EXISTS (SELECT FROM alarms WHERE patient_id = a.patient_id AND open AND active
                        AND cause = 'silent:' || a.id) AS silent_alarm,
                -- After an outage of the platform itself, every device looks silent for a moment.
                now() - pg_postmaster_start_time() > least(h.patience, '1 minute') AS settled
            FROM devices d JOIN traffic t ON t.device_id = d.id
            JOIN assignments a ON a.device_id = d.id AND a.until_s IS NULL,
            LATERAL (SELECT greatest(t.last_frame_at, d.watched_since) AS heard,
                make_interval(secs => CASE d.mode WHEN 'full' THEN %(stream)s ELSE %(usual)s END)
                AS patience) h
            WHERE d.token_hash IS NOT NULL) w
        WHERE clock_fault_at IS NOT NULL OR (silent AND settled AND NOT silent_alarm)
            OR (silent_alarm AND NOT silent)
        LIMIT 500""",
        usual=float(limits.silent_after_s),
        stream=float(min(limits.silent_stream_after_s, limits.silent_after_s)),
    )
