"""Frames that could not be processed. They block nothing, and nothing of them is lost."""

import logging
from datetime import datetime
from uuid import UUID

from sqlalchemy.orm import Session

from app.api.errors import NotFound
from app.audit import service as audit
from app.ingest.lanes import Lane
from app.ingest.models import Parcel, SetAside
from app.ingest.probe import NO_DEVICE
from app.patients.staff import Person
from app.rulesets import compiled
from app.runtime import broker
from app.runtime.database import after_commit

_log = logging.getLogger(__name__)


def keep(
    db: Session, device_id: UUID, received_at: datetime, frame: bytes, error: Exception
) -> None:
    if device_id == NO_DEVICE:
        _log.error("the heartbeat's probe failed", exc_info=error)
        return
    _log.error("set aside a frame of device %s", device_id, exc_info=error)
    text = f"{type(error).__name__}: {error}".replace("\0", "")[:500]
    db.add(SetAside(device_id=device_id, received_at=received_at, frame=frame, error=text))
    db.flush()


def retry(db: Session, frame_id: int, by: Person) -> None:
    kept = db.get(SetAside, frame_id, with_for_update=True)
    if kept is None:
        raise NotFound(f"no frame {frame_id} is set aside")
    db.delete(kept)
    db.add(
        Parcel(
            device_id=kept.device_id,
            lane=Lane.BULK,
            ruleset_id=compiled.active_id(db),
            received_at=kept.received_at,
            frames=kept.frame,
        )
    )
    audit.changed(db, by, "retried frame", subject=str(frame_id))
    after_commit(db, broker.wake, "bulk")
