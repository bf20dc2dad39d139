"""The one way to change alarms, so that none calls without its contacts being told."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from uuid import UUID

from sqlalchemy.orm import Session

from app.alarms.lifecycle import AlarmWriter
from app.notifications import service as notifications


@contextmanager
def writing_alarms(db: Session, patient_ids: Iterable[UUID] = ()) -> Iterator[AlarmWriter]:
    """A writer that has loaded these patients' open alarms. Hold their locks first.

    On leaving, its changes are saved. However often an alarm called, its contacts are told once.
    """
    writer = AlarmWriter(db, patient_ids)
    yield writer
    writer.save()
    notifications.call(db, {a: kind for a, kind in writer.calling.items() if not a.shelved})
    db.flush()
