"""Making a patient's power-saving shirts stream for a few minutes."""

import time
from datetime import datetime, timedelta
from uuid import UUID

from sqlalchemy.orm import Session

from app.api.errors import Conflict
from app.api.fields import Span
from app.commands import service as commands
from app.devices import service as devices
from app.patients.staff import Person
from app.runtime import clock

_LEAD_IN_S = 10


def start(db: Session, patient_id: UUID, minutes: float, by: Person) -> datetime:
    until = clock.now() + timedelta(minutes=minutes)
    device_ids = devices.stream_until(db, patient_id, until, by)
    if not device_ids:
        raise Conflict("this patient has no device that saves power; the others stream already")
    # A node learns its mode from the answer to a frame. This gives it a frame to send.
    for device_id in device_ids:
        now_s = time.time()
        commands.ask_for_patient(db, patient_id, Span(now_s - _LEAD_IN_S, now_s), device_id, by)
    return until
