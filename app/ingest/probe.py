"""A parcel of no device, which goes the way of frames to show that the way is open."""

from collections.abc import Sequence
from datetime import datetime
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.ingest.inbox import Claimed
from app.ingest.lanes import Lane
from app.ingest.models import PassedProbe
from app.protocol import frames
from app.rulesets.compiled import ACTIVE_SQL
from app.runtime import broker, clock
from app.runtime.database import after_commit, sql

NO_DEVICE = UUID(int=0)


def enqueue(db: Session) -> None:
    """In the lane of live signal, so that it is as late as a patient's frames are."""
    sql(
        db,
        f"""INSERT INTO inbox (device_id, lane, frames, ruleset_id, received_at)
        VALUES (%(device_id)s, {Lane.STREAM:d}, %(frames)s, {ACTIVE_SQL}, now())""",
        device_id=NO_DEVICE,
        frames=frames.encode(frames.Status(int(clock.now().timestamp()), 100)),
    )
    after_commit(db, broker.wake, "live")


def note_passed(db: Session, parcels: Sequence[Claimed]) -> None:
    """Call it in the transaction that processed these parcels."""
    for parcel in parcels:
        if parcel.device_id == NO_DEVICE:
            db.add(PassedProbe(id=parcel.id, received_at=parcel.received_at))


def take_passed(db: Session) -> datetime | None:
    """When the newest probe that has passed since the last call was accepted."""
    return max(db.scalars(sa.delete(PassedProbe).returning(PassedProbe.received_at)), default=None)
