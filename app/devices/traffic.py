"""What each device has sent and when, and what is known of its clock."""

from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from sqlalchemy.orm import Session

from app.devices.models import Traffic
from app.runtime.database import sql

ADD_SQL = """INSERT INTO traffic AS t
        (device_id, requests, bytes, summaries, samples, clock_fault_at, last_frame_at,
        signal_until_s, last_signal_at, clock_offset_s, clock_stated_at)
    SELECT (r->>0)::uuid, (r->1)::bigint, (r->2)::bigint, (r->3)::bigint, (r->4)::bigint,
        CASE WHEN (r->5)::bool THEN now() END, CASE WHEN r->1 <> '0' THEN now() END,
        (r->>6)::bigint, CASE WHEN r->6 <> 'null' THEN now() END,
        (r->>7)::float8, CASE WHEN r->7 <> 'null' THEN now() END
    FROM jsonb_array_elements(%(traffic)s::jsonb) r
    ON CONFLICT (device_id) DO UPDATE SET requests = t.requests + excluded.requests,
        bytes = t.bytes + excluded.bytes, summaries = t.summaries + excluded.summaries,
        samples = t.samples + excluded.samples,
        clock_fault_at = greatest(t.clock_fault_at, excluded.clock_fault_at),
        last_frame_at = greatest(t.last_frame_at, excluded.last_frame_at),
        signal_until_s = greatest(t.signal_until_s, excluded.signal_until_s),
        last_signal_at = CASE WHEN excluded.signal_until_s > coalesce(t.signal_until_s, 0)
            THEN now() ELSE t.last_signal_at END,
        clock_offset_s = coalesce(excluded.clock_offset_s, t.clock_offset_s),
        clock_stated_at = coalesce(excluded.clock_stated_at, t.clock_stated_at)"""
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
    signal_until_s: int | None
    """The end of its newest measurements, if they are new and of the present."""
    clock_offset_s: float | None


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
