"""What each device has sent and when, and whether its clock was refused."""

from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from sqlalchemy.orm import Session

from app.devices.models import Traffic
from app.runtime.database import sql

ADD_SQL = """INSERT INTO traffic AS t
        (device_id, requests, bytes, summaries, samples, clock_fault_at, last_frame_at)
    SELECT (r->>0)::uuid, (r->1)::bigint, (r->2)::bigint, (r->3)::bigint, (r->4)::bigint,
        CASE WHEN (r->5)::bool THEN now() END, CASE WHEN r->1 <> '0' THEN now() END
    FROM jsonb_array_elements(%(traffic)s::jsonb) r
    ON CONFLICT (device_id) DO UPDATE SET requests = t.requests + excluded.requests,
        bytes = t.bytes + excluded.bytes, summaries = t.summaries + excluded.summaries,
        samples = t.samples + excluded.samples,
        clock_fault_at = greatest(t.clock_fault_at, excluded.clock_fault_at),
        last_frame_at = greatest(t.last_frame_at, excluded.last_frame_at)"""
"""Adds the JSON list of `Sent` in the parameter `traffic`.

It is a fragment so that the gateway can store frames and count them in one round trip.
"""


class Sent(NamedTuple):
    """What one device has sent since its last count."""

    device_id: str
    requests: int
    bytes: int
    summaries: int
    samples: int
    clock_fault: bool


def start(db: Session, device_id: UUID) -> None:
    db.add(Traffic(device_id=device_id))


def lock(db: Session, device_id: UUID) -> None:
    """Makes the device's requests take turns until the transaction ends."""
    sql(db, "SELECT FROM traffic WHERE device_id = %(id)s FOR NO KEY UPDATE", id=device_id)


def clear_clock_fault(db: Session, device_id: UUID, fault_at: datetime) -> None:
    """Forgets the fault, unless a later one has replaced it or a request holds the row."""
    sql(
        db,
        """UPDATE traffic SET clock_fault_at = NULL WHERE device_id = (
            SELECT device_id FROM traffic WHERE device_id = %(id)s AND clock_fault_at = %(at)s
            FOR UPDATE SKIP LOCKED)""",
        id=device_id,
        at=fault_at,
    )
