"""The number that rises whenever a correction or a reanalysis changes a patient's results."""

from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.review.models import Revision
from app.runtime import broker
from app.runtime.database import after_commit, scalar


def current(db: Session, patient_id: UUID) -> int:
    return db.scalar(sa.select(Revision.number).filter_by(patient_id=patient_id)) or 0


def advance(db: Session, patient_id: UUID) -> int:
    """Hold the patient's lock."""
    after_commit(db, broker.announce, "data", patient_id)
    statement = """INSERT INTO revisions AS r (patient_id, number) VALUES (%(id)s, 1)
        ON CONFLICT (patient_id) DO UPDATE SET number = r.number + 1 RETURNING number"""
    return int(scalar(db, statement, id=patient_id))
