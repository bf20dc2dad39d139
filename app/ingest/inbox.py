"""Parcels of accepted frames, from their wait for a worker to their removal."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.ingest.lanes import Lane
from app.ingest.models import Parcel, Receipt, SetAside, StoredSummary
from app.runtime import clock
from app.runtime.database import as_json, binary_sql, sql


@dataclass(frozen=True, slots=True)
class Claimed:
    id: int
    device_id: UUID
    ruleset_id: int
    received_at: datetime
    frames: bytes


def waiting_lanes(db: Session, lanes: Sequence[Lane]) -> list[Lane]:
    """Those of the lanes that hold a parcel, in the order given."""
    probes = (
        f"(SELECT id FROM inbox WHERE lane = {lane:d} ORDER BY id LIMIT 1) AS lane_{lane:d}"
        for lane in lanes
    )
    (firsts,) = sql(db, f"SELECT {', '.join(probes)}")
    return [lane for lane in lanes if getattr(firsts, f"lane_{lane:d}") is not None]


def claim(db: Session, lane: Lane, most: int, passed_over: Collection[UUID] = ()) -> list[Claimed]:
    """Locks the lane's oldest parcels that no other worker has, but for those of these devices."""
    others = "AND device_id NOT IN (SELECT json_array_elements_text(%(devices)s::json)::uuid)"
    rows = binary_sql(
        db,
        f"""SELECT id, device_id, ruleset_id, received_at, frames FROM inbox
        WHERE lane = {lane:d} {others if passed_over else ""}
        ORDER BY id LIMIT %(most)s FOR UPDATE SKIP LOCKED""",
        most=most,
        devices=as_json(list(passed_over)),
    )
    return [Claimed(*row) for row in rows]


def delete(db: Session, parcel_ids: Sequence[int]) -> None:
    listed = "{" + ",".join(map(str, parcel_ids)) + "}"
    sql(db, "DELETE FROM inbox WHERE id = ANY(%(ids)s::bigint[])", ids=listed)


def count_of_device(db: Session, device_id: UUID) -> int:
    return db.scalars(sa.select(sa.func.count()).where(Parcel.device_id == device_id)).one()


def delete_of_device(db: Session, device_id: UUID) -> None:
    db.execute(sa.delete(Parcel).where(Parcel.device_id == device_id))


def forget_accepted(db: Session, assignment: Assignment) -> None:
    """Deletes the summaries, receipts and set-aside frames that date from the assignment."""
    device_id, since_s, until_s = assignment.device_id, assignment.since_s, assignment.until_s
    for table in (StoredSummary, Receipt):
        during = table.start_s.between(since_s, until_s - 1)
        db.execute(sa.delete(table).where(table.device_id == device_id, during))
    for kept in db.scalars(sa.select(SetAside).filter_by(device_id=device_id)).all():
        if since_s <= int.from_bytes(kept.frame[4:8], "little") < until_s:
            db.delete(kept)


def queue_age_s(db: Session, lane: int) -> float:
    """How long the lane's first parcel has waited."""
    first = sa.select(Parcel.received_at).where(Parcel.lane == lane).order_by(Parcel.id).limit(1)
    oldest = db.scalar(first)
    return 0.0 if oldest is None else max(0.0, (clock.now() - oldest).total_seconds())
