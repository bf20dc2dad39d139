"""Requests for raw signal. What is already held is never asked for."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.errors import Conflict, NotFound
from app.api.fields import Span
from app.audit import service as audit
from app.commands.models import Command
from app.commands.schemas import CommandOut, RawRequestOut
from app.devices import assignments
from app.devices.assignments import Assignment
from app.devices.models import Device, StoredAssignment
from app.observations import minutes
from app.patients import service as patients
from app.patients.staff import Person
from app.runtime import broker, clock
from app.runtime.database import after_commit, as_json, sql

LIFETIME = "24 hours"
"""A node keeps a day of signal."""


@dataclass(frozen=True)
class Wanted:
    assignment: Assignment
    start_s: int
    end_s: int
    cause: str


def ask(db: Session, wanted: Sequence[Wanted], *, again: bool = False) -> list[UUID]:
    """Asks for the parts that are not held. With `again`, even if they were declined before."""
    spans = [
        (w.assignment, max(w.start_s, w.assignment.since_s), min(w.end_s, w.assignment.until_s))
        for w in wanted
    ]
    rows = {
        (want.assignment.id, start_s, end_s): want
        for want, gaps in zip(wanted, minutes.missing(db, spans), strict=True)
        for start_s, end_s in gaps
    }
    if not rows:
        return []
    after_commit(db, broker.announce, "command", *{w.assignment.device_id for w in rows.values()})
    asked = sql(
        db,
        f"""INSERT INTO commands (assignment_id, start_s, end_s, cause, state, expires_at)
        SELECT w.*, 'open', now() + interval '{LIFETIME}'
        FROM (SELECT (r->>0)::bigint a, (r->>1)::bigint s, (r->>2)::bigint e, r->>3
              FROM json_array_elements(%(rows)s::json) r) w
        WHERE %(again)s OR NOT EXISTS (
            SELECT FROM commands c WHERE c.assignment_id = w.a AND c.end_s >= w.e
            AND c.start_s BETWEEN w.s - 3600 AND w.s OFFSET 0)
        ON CONFLICT (assignment_id, start_s, end_s)
        DO UPDATE SET state = 'open', answer = NULL, expires_at = excluded.expires_at
        RETURNING id""",
        rows=as_json([(*key, want.cause) for key, want in rows.items()]),
        again=again,
    )
    return [row.id for row in asked]


def ask_for_patient(
    db: Session, patient_id: UUID, span: Span, device_id: UUID | None, by: Person
) -> Sequence[Command]:
    patients.lock(db, [patient_id])
    start_s, end_s = math.floor(span.start_s), math.ceil(min(span.end_s, clock.now().timestamp()))
    worn = [
        assignment
        for assignment in assignments.of_patient(db, patient_id, device_id)
        if assignment.since_s < end_s
        and start_s < assignment.until_s
        and db.get_one(Device, assignment.device_id).token_hash is not None
    ]
    if not worn or start_s >= end_s:
        raise Conflict("no device that can still answer was on this patient at that time")
    asked = ask(db, [Wanted(s, start_s, end_s, f"asked by {by.name}") for s in worn], again=True)
    audit.changed(db, by, "asked for raw signal", patient_id)
    return db.scalars(sa.select(Command).where(Command.id.in_(asked))).all()


def fulfil(db: Session, received: Iterable[tuple[Assignment, int, int]]) -> None:
    """Closes the commands that these spans of signal have completed."""
    spans = list(received)
    by_id = {assignment.id: assignment for assignment, _, _ in spans}
    waiting = sql(
        db,
        f"""SELECT DISTINCT c.* FROM {minutes.RANGES}, LATERAL (
            SELECT id, assignment_id, start_s, end_s FROM commands
            WHERE assignment_id = r.assignment AND start_s BETWEEN r.low - 3600 AND r.high
              AND end_s > r.low AND state <> 'fulfilled' OFFSET 0) c""",
        ranges=minutes.ranges(spans),
    )
    gaps = minutes.missing(
        db, [(by_id[row.assignment_id], row.start_s, row.end_s) for row in waiting]
    )
    if done := [row.id for row, gap in zip(waiting, gaps, strict=True) if not gap]:
        sql(db, "UPDATE commands SET state = 'fulfilled' WHERE id = ANY(%(ids)s)", ids=done)


def open_for(device_id: UUID) -> sa.Select[Command]:
    return _of_device(device_id).where(Command.state == "open", Command.expires_at > sa.func.now())


def decline(db: Session, device_id: UUID, command_id: UUID, reason: str) -> Command:
    query = _of_device(device_id).where(Command.id == command_id)
    command = db.scalar(query.with_for_update(of=Command))
    if command is None:
        raise NotFound(f"this device has no command {command_id}")
    if command.state == "open":
        command.state, command.answer = "declined", reason
    return command


def expire(db: Session) -> None:
    sql(
        db,
        """UPDATE commands SET state = 'expired' WHERE id IN (
            SELECT id FROM commands WHERE state = 'open' AND expires_at < now()
            FOR UPDATE SKIP LOCKED)""",
    )


def for_device(command: Command) -> CommandOut:
    return CommandOut(id=command.id, start=clock.at(command.start_s), end=clock.at(command.end_s))


def for_staff(command: Command) -> RawRequestOut:
    return RawRequestOut(
        **dict(for_device(command)), state=command.state, cause=command.cause, answer=command.answer
    )


def _of_device(device_id: UUID) -> sa.Select[Command]:
    return sa.select(Command).join(StoredAssignment).where(StoredAssignment.device_id == device_id)
