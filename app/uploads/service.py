"""Accepting, listing and removing uploads. A worker reads them later, in `importing`."""

import hashlib
import re
from collections.abc import Mapping
from typing import BinaryIO
from uuid import UUID, uuid4

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from app.api.errors import Conflict, Invalid, NotFound
from app.audit import service as audit
from app.ingest.lanes import Lane
from app.ingest.models import Parcel, SetAside
from app.patients.staff import Person
from app.readers import reading
from app.readers.overview import check_choices
from app.runtime import broker
from app.runtime.database import after_commit, as_json, scalar, sql
from app.sensors.registry import by_name
from app.uploads.models import Upload
from app.uploads.schemas import UploadIn, UploadOut

_PIECE_BYTES = 4 << 20
_READING_SHARE = 0.25


def accept(
    db: Session, patient_id: UUID, files: Mapping[str, BinaryIO], given: UploadIn, by: Person
) -> UploadOut:
    """Keeps the files for a worker, unless the patient already has them."""
    try:
        sensor = by_name(given.sensor)
        check_choices(sensor, given.method, given.options or {})
        reading.given_start(given.start, given.timezone)
    except ValueError as error:
        raise Invalid(in_field_names(str(error))) from None
    options = given.model_dump(exclude_none=True) | {"sensor": sensor.name}
    contents = sorted(map(_sha256, files.values()))
    identity = as_json([contents, sensor.name, given.channel, given.record])
    digest = hashlib.sha256(identity.encode()).digest()

    same = Upload.patient_id == patient_id, Upload.digest == digest
    db.execute(sa.delete(Upload).where(*same, Upload.state == "failed"))
    row = {"id": uuid4(), "patient_id": patient_id, "digest": digest, "options": options}
    row |= {"name": ", ".join(files)[:200], "uploaded_by": by.name}
    db.execute(insert(Upload).values(row).on_conflict_do_nothing())
    upload = db.scalars(sa.select(Upload).where(*same)).one()
    if upload.id != row["id"]:
        if upload.options != options:
            raise Conflict(
                "this file is already stored, read with other options; remove that upload first",
                upload_id=str(upload.id),
            )
        return get(db, patient_id, upload.id).model_copy(update={"duplicate": True})

    position = 0
    for name, file in files.items():
        file.seek(0)
        while content := file.read(_PIECE_BYTES):
            position += 1
            sql(
                db,
                """INSERT INTO upload_pieces (upload_id, position, file_name, content)
                VALUES (%(id)s, %(position)s, %(name)s, %(content)b)""",
                id=upload.id,
                position=position,
                name=name,
                content=content,
            )
    audit.changed(db, by, "uploaded recording", patient_id, str(upload.id))
    after_commit(db, broker.wake, "bulk")
    return shown(upload, 0, 0)


def _sha256(file: BinaryIO) -> str:
    digest = hashlib.sha256()
    while content := file.read(_PIECE_BYTES):
        digest.update(content)
    return digest.hexdigest()


def listing(patient_id: UUID) -> sa.Select[Upload, int, int]:
    """Uploads with their waiting parcels and set-aside frames, as `shown` takes them."""
    waiting = sa.select(sa.func.count()).where(
        Parcel.lane == int(Lane.BULK), Parcel.device_id == Upload.device_id
    )
    stuck = sa.select(sa.func.count()).where(SetAside.device_id == Upload.device_id)
    query = sa.select(Upload, waiting.scalar_subquery(), stuck.scalar_subquery())
    return query.where(Upload.patient_id == patient_id)


def get(db: Session, patient_id: UUID, upload_id: UUID) -> UploadOut:
    row = db.execute(listing(patient_id).where(Upload.id == upload_id)).first()
    if row is None:
        raise NotFound(f"this patient has no upload {upload_id}")
    return shown(*row)


def shown(upload: Upload, waiting: int, stuck: int) -> UploadOut:
    state, progress, error = upload.state, _READING_SHARE * upload.share_read, upload.error
    if upload.state == "read":
        state = "analysing" if waiting else "failed" if stuck else "done"
        progress = 1 - (1 - _READING_SHARE) * min(1, waiting / max(upload.parcels, 1))
        if stuck:
            error = f"{stuck} frames could not be analysed; they are kept for an admin to retry"
    elif upload.state == "waiting" and upload.attempts:
        state = "reading"
    derived = {"state": state, "progress": round(progress, 3), "error": error}
    return UploadOut.model_validate(vars(upload) | derived)


def claim_for_removal(db: Session, patient_id: UUID, upload_id: UUID) -> UUID | None:
    """Keeps workers off the upload, and gives the id of its device if it has been read."""
    get(db, patient_id, upload_id)
    if not claim(db, upload_id):
        raise Conflict("this upload is being read; remove it when that has ended")
    return db.scalar(sa.select(Upload.device_id).where(Upload.id == upload_id))


def delete(db: Session, upload_id: UUID) -> None:
    db.execute(sa.delete(Upload).where(Upload.id == upload_id))


def claim(db: Session, upload_id: UUID) -> bool:
    """Held until the transaction ends. Not a row lock, so that progress can still be written."""
    key = upload_id.int & (2**63 - 1)
    return bool(scalar(db, "SELECT pg_try_advisory_xact_lock(%(key)s::bigint)", key=key))


def is_calibrated(db: Session, device_id: UUID) -> bool:
    return db.scalar(sa.select(Upload.calibrated).where(Upload.device_id == device_id)) is not False


def in_field_names(message: str) -> str:
    """The reader names the command line's options; here they are fields."""
    return re.sub(rf"--({'|'.join(UploadIn.model_fields)})\b", r"`\1`", message).replace("\0", "")
