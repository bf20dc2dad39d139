"""Erasing one patient. Only ids remain, in the audit log."""

from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.accounts.access import Person
from app.audit import service as audit
from app.backtests.models import Backtest
from app.devices import streams
from app.devices.models import Assignment, Device
from app.ingest.models import Receipt, SetAside, StoredSummary
from app.observations.models import Observation
from app.patients import service as patients
from app.patients.models import Patient
from app.runtime import broker
from app.runtime.database import after_commit


def erase(db: Session, patient_id: UUID, by: Person) -> None:
    """Devices on the patient are retired. Frames still waiting are dropped by their worker."""
    own = sa.select(Assignment.device_id).where(Assignment.patient_id == patient_id)
    db.execute(sa.select(Device.id).where(Device.id.in_(own)).with_for_update(key_share=True))
    patients.lock(db, [patient_id])
    worn = streams.of_patient(db, patient_id)
    current = own.where(Assignment.until_s.is_(None))
    db.execute(sa.update(Device).where(Device.id.in_(current)).values(token_hash=None))
    for stream in worn:
        for table in (StoredSummary, Receipt):
            during = table.start_s.between(stream.since_s, stream.until_s - 1)
            db.execute(sa.delete(table).where(table.device_id == stream.device_id, during))
        for kept in db.scalars(sa.select(SetAside).filter_by(device_id=stream.device_id)).all():
            if stream.since_s <= int.from_bytes(kept.frame[4:8], "little") < stream.until_s:
                db.delete(kept)
    db.execute(sa.delete(Observation).where(Observation.patient_id == patient_id))
    db.execute(sa.delete(Patient).where(Patient.id == patient_id))
    unused = ~sa.exists().where(Assignment.device_id == Device.id)
    db.execute(sa.delete(Device).where(Device.id.in_({s.device_id for s in worn}), unused))
    naming = sa.cast(Backtest.result, sa.Text).contains(str(patient_id))
    for backtest in db.scalars(sa.select(Backtest).where(naming).with_for_update()):
        backtest.result = backtest.result | {
            name: [each for each in backtest.result[name] if each["patient_id"] != str(patient_id)]
            for name in ("gained", "lost")
        }
    audit.changed(db, by, "erased patient", patient_id)
    after_commit(db, broker.announce, "data")
