"""A worker's part of an upload: claim it, read its files, and record how that went."""

import logging
import time
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import UUID, uuid4

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.readers.reading import ReadError, Recording, read_recording
from app.runtime import broker, database
from app.uploads import service as uploads
from app.uploads.models import Upload, UploadPiece

_MOST_ATTEMPTS = 3
_PIECE = "SELECT content FROM upload_pieces WHERE upload_id = %(id)s AND position = %(position)s"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stored:
    """Where a recording went."""

    device_id: UUID
    start: datetime
    end: datetime
    parcels: int
    notes: Sequence[str]


def read_next(store: Callable[[Session, Upload, Recording], Stored]) -> bool:
    """Reads the oldest upload that no other worker has, and says whether there was one.

    `store` runs in the same transaction, and may refuse the recording with a ReadError.
    """
    with database.transaction("long") as db:
        waiting = sa.select(Upload.id).where(Upload.state == "waiting").order_by(Upload.created_at)
        claimed = next(
            (each for each in db.scalars(waiting).all() if uploads.claim(db, each)), None
        )
        upload = db.get(Upload, claimed) if claimed else None
        if upload is None or upload.state != "waiting":
            return upload is not None
        # Committed at once, so that a file that kills its worker is not tried for ever.
        _record(upload.id, attempts=upload.attempts + 1)
        try:
            if upload.attempts >= _MOST_ATTEMPTS:
                raise ReadError("the worker stopped each time it read this file: split it")
            with db.begin_nested():
                recording = _read(db, upload)
                _mark_read(upload, recording, store(db, upload, recording))
        except database.UNAVAILABLE:
            raise
        except ReadError as error:
            upload.state, upload.error = "failed", uploads.in_field_names(str(error))
        except Exception:
            _log.exception("upload %s could not be read", claimed)
            upload.state, upload.error = "failed", "an unexpected fault; it has been logged"
        db.execute(sa.delete(UploadPiece).where(UploadPiece.upload_id == upload.id))
        database.after_commit(db, broker.announce, "data", upload.patient_id)
    return True


def _mark_read(upload: Upload, recording: Recording, stored: Stored) -> None:
    upload.state, upload.device_id, upload.parcels = "read", stored.device_id, stored.parcels
    upload.start, upload.end, upload.calibrated = stored.start, stored.end, recording.calibrated
    upload.notes = list(map(uploads.in_field_names, stored.notes))


def _record(upload_id: UUID, **values: float) -> None:
    with database.transaction() as db:
        db.execute(sa.update(Upload).where(Upload.id == upload_id).values(values))


def _reporter(upload_id: UUID) -> Callable[[float], None]:
    due = 0.0

    def report(share: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + 0.5
            _record(upload_id, share_read=share)
            broker.report_for_work("bulk")

    return report


def _read(db: Session, upload: Upload) -> Recording:
    listed = sa.select(UploadPiece.file_name, UploadPiece.position)
    listed = listed.where(UploadPiece.upload_id == upload.id).order_by(UploadPiece.position)
    with TemporaryDirectory(prefix="heartloom-") as folder:
        paths = []
        for name, pieces in groupby(db.execute(listed).all(), lambda piece: piece.file_name):
            paths.append(Path(folder, name))
            with paths[-1].open("wb") as file:
                for piece in pieces:
                    rows = database.binary_sql(db, _PIECE, id=upload.id, position=piece.position)
                    file.writelines(row.content for row in rows)
        chosen = paths[0]
        if len(paths) > 1:
            chosen = Path(folder, f"{uuid4()}.zip")
            with zipfile.ZipFile(chosen, "w") as archive:
                for path in paths:
                    archive.write(path, path.name)
        options = {k: v for k, v in upload.options.items() if k not in ("method", "options")}
        return read_recording(chosen, **options, progress=_reporter(upload.id), all_leads=True)
