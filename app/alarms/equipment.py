"""Alarms that come from a device's state and not from a window."""

import time
from dataclasses import dataclass

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms.lifecycle import Desk, Evidence
from app.devices.models import Assignment
from app.patients import service as patients
from app.runtime import clock
from app.runtime.database import sql
from app.runtime.settings import settings


@dataclass(frozen=True)
class Fault:
    key: str
    title: str
    why: str
    priority: str
    mended: str

    def cause(self, worn: Assignment) -> str:
        return f"{self.key}:{worn.id}"

    def evidence(self, worn: Assignment, at_s: float, late: bool) -> Evidence:
        where = (worn.patient_id, worn.id, self.cause(worn))
        return Evidence(*where, self.title, self.why, self.priority, clock.at(at_s), late=late)


SILENT = Fault(
    "silent",
    "Device silent",
    "The device has sent nothing for too long. The patient is not being watched.",
    "medium",
    "the device was heard again",
)
CLOCK = Fault(
    "clock",
    "Device clock wrong",
    "The device sent data dated in the future or before 2000, which was refused.",
    "low",
    "the device sent data with a plausible time",
)
BATTERY = Fault(
    "battery", "Low battery", "The device's battery is nearly empty.", "low", "it was charged"
)
ADJUST = Fault(
    "adjust",
    "Shirt needs adjusting",
    "The node keeps finding artifacts, and has asked the wearer to adjust the shirt.",
    "low",
    "the node finds beats again",
)
BUTTON = Fault(
    "button", "Call button", "The wearer pressed the button.", "high", "the press is over"
)


def set_state(
    desk: Desk, worn: Assignment, fault: Fault, holds: bool, at_s: float, late: bool = False
) -> None:
    alarm = desk.open.get((worn.patient_id, fault.cause(worn)))
    if holds and not (alarm and alarm.active):
        desk.note(fault.evidence(worn, at_s, late))
    elif not holds and alarm and alarm.active:
        desk.end(alarm, fault.mended, max(clock.at(at_s), alarm.last_match))


def press(desk: Desk, worn: Assignment, at_s: float, late: bool) -> None:
    """A press has no length: its alarm is over at once, and stays until acknowledged."""
    alarm = desk.note(BUTTON.evidence(worn, at_s, late))
    if alarm and alarm.active:
        desk.end(alarm, BUTTON.mended)


def watch(db: Session) -> None:
    """Raises and ends the alarms for silence and wrong clocks, which the gateway only records."""
    limits = settings()
    rows = sql(
        db,
        """SELECT * FROM (
            SELECT a.id, a.patient_id, t.clock_fault_at, t.last_frame_at, h.heard,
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
    if not rows:
        return
    desk = Desk(db, patients.lock(db, {row[1] for row in rows}))
    current = Assignment.id.in_([row[0] for row in rows]) & Assignment.until_s.is_(None)
    assignments = {worn.id: worn for worn in db.scalars(sa.select(Assignment).where(current))}
    mended = []
    for assignment_id, _, fault_at, frame_at, heard, silent, alarmed, settled in rows:
        if (worn := assignments.get(assignment_id)) is None:
            continue
        # A silence begins just after the last frame, which may have ended the one before.
        since_s = heard.timestamp() + 0.001 * silent
        set_state(desk, worn, SILENT, silent and (settled or alarmed), since_s)
        if fault_at is not None:
            set_state(desk, worn, CLOCK, True, fault_at.timestamp())
            if frame_at is not None and frame_at > fault_at:
                set_state(desk, worn, CLOCK, False, time.time())
                mended.append((worn.device_id, fault_at))
    desk.finish()
    for device_id, fault_at in sorted(mended):
        sql(
            db,
            """UPDATE traffic SET clock_fault_at = NULL WHERE device_id = (
                SELECT device_id FROM traffic WHERE device_id = %(id)s AND clock_fault_at = %(at)s
                FOR UPDATE SKIP LOCKED)""",
            id=device_id,
            at=fault_at,
        )
