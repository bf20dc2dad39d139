"""A worker's part of an upload: read the file, and hand its signal to ingest in one commit."""

import logging
import time
import zipfile
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import groupby, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import UUID, uuid4

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.devices import streams
from app.devices.models import Assignment, Device, Traffic
from app.devices.streams import Stream
from app.exchange import _framing, uploads
from app.exchange.models import Upload, UploadPiece
from app.ingest import accepting, checking
from app.ingest.models import Parcel
from app.observations import marks, minutes, windows
from app.observations.windows import Changes, Observed
from app.readers.reading import ReadError, Recording, read_recording
from app.rulesets import compiled, matching
from app.runtime import broker, database
from app.sensors.spec import BLOCK_S, LONG_S, SHORT_S, Analysis, Beats, Input, Span
from app.signals._arrays import FloatArray

_MOST_ATTEMPTS = 3
_BODY_SAMPLES = checking.MAX_REQUEST_SAMPLES // 8
_PIECE = "SELECT content FROM upload_pieces WHERE upload_id = %s AND position = %s"
_log = logging.getLogger(__name__)


def read_next() -> bool:
    """Reads the oldest upload that no other worker has, and says whether there was one."""
    with database.transaction() as db:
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
                _store(db, upload, _read(db, upload))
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
        for name, pieces in groupby(db.execute(listed).all(), lambda piece: piece[0]):
            paths.append(Path(folder, name))
            with paths[-1].open("wb") as file:
                for _, position in pieces:
                    rows = database.driver(db).execute(_PIECE, (upload.id, position), binary=True)
                    file.writelines(content for (content,) in rows)
        chosen = paths[0]
        if len(paths) > 1:
            chosen = Path(folder, f"{uuid4()}.zip")
            with zipfile.ZipFile(chosen, "w") as archive:
                for path in paths:
                    archive.write(path, path.name)
        options = {k: v for k, v in upload.options.items() if k not in ("method", "options")}
        return read_recording(chosen, **options, progress=_reporter(upload.id))


def _store(db: Session, upload: Upload, recording: Recording) -> None:
    notes = list(recording.notes)
    start = _start(db, upload, recording, notes)
    end = start + timedelta(seconds=recording.duration_s)
    tracks = _framing.digitise(recording, notes)
    first = tracks[0].spec if 0 in tracks else recording.sensor.inputs[0]
    stream = _enrol(db, upload, recording.sensor.kind, first)
    if recording.beat_times_s is not None and recording.rr_ms is not None:
        _store_beats(db, stream, recording.beat_times_s + start.timestamp(), recording.rr_ms)
    else:
        sender = checking.Sender(stream.device_id, stream.kind, first.rate_hz, stream.method, True)
        minute = sum(BLOCK_S * t.spec.rate_hz * len(t.counts) for t in tracks.values())
        bodies = _framing.by_minute(tracks, start, end.timestamp())
        while body := b"".join(islice(bodies, int(_BODY_SAMPLES // minute) + 1)):
            accepting.accept_from(db, sender, body)
    queued = sa.select(sa.func.count()).where(Parcel.device_id == stream.device_id)
    upload.parcels = db.scalars(queued).one()
    upload.state, upload.device_id, upload.start, upload.end = "read", stream.device_id, start, end
    upload.calibrated, upload.notes = recording.calibrated, list(map(uploads.in_field_names, notes))


def _start(db: Session, upload: Upload, recording: Recording, notes: list[str]) -> datetime:
    if recording.start_doubt:
        raise ReadError(recording.start_doubt)
    latest = upload.created_at - timedelta(seconds=recording.duration_s)
    if recording.start is None:
        # Placed by guess among a device's data, it would pass for the patient's present state.
        if any(not stream.uploaded for stream in streams.of_patient(db, upload.patient_id)):
            raise ReadError("the file has no date, and this patient has live data: give --start")
        notes.append("The file has no date, so it was placed to end when it was uploaded.")
        return latest.replace(second=0, microsecond=0)
    began = f"the recording began at {recording.start.isoformat(timespec='seconds')}"
    if recording.start.timestamp() < checking.YEAR_2000_S:
        raise ReadError(f"{began}, and nothing before 2000 is stored: give another --start")
    if recording.start > latest + timedelta(seconds=checking.AHEAD_S):
        raise ReadError(f"{began}, so it would end in the future: check --start and --timezone")
    return recording.start


def _enrol(db: Session, upload: Upload, kind: str, first: Input) -> Stream:
    # Not through the devices' service: that locks the patient, and their alarms would wait.
    device = Device(
        kind=kind,
        label=upload.name,
        sample_rate_hz=first.rate_hz,
        counts_per_mv=first.counts_per_unit,
        mode="full",
        method=upload.options["method"],
        options=upload.options.get("options", {}),
        uploaded=True,
    )
    db.add(device)
    db.flush()
    db.add(Assignment(device_id=device.id, patient_id=upload.patient_id))
    db.add(Traffic(device_id=device.id))
    db.flush()
    return streams.of_devices(db, [device.id])[0]


def _store_beats(db: Session, stream: Stream, times_s: FloatArray, rr_ms: FloatArray) -> None:
    """An RR list has no frames. Its results are stored and matched as a pipeline's are."""
    from app.readers import beat_list

    found = beat_list.analyse(times_s, rr_ms)
    pieces: dict[int, list[Span]] = defaultdict(list)
    for e in found.episodes:
        for at in range(minutes.floor_minute(e.start_s), int(np.ceil(e.end_s)), BLOCK_S):
            pieces[at].append(Span(e.kind, max(e.start_s - at, 0), min(e.end_s - at, BLOCK_S)))
    analysed = []
    for at in {*pieces, *map(minutes.floor_minute, times_s.tolist())}:
        own = slice(*times_s.searchsorted((at, at + BLOCK_S)))
        beats = Beats(times_s[own] - at, found.beats.nn_ms[own], found.beats.labels[own])
        analysed.append((stream, at, Analysis(episodes=pieces[at], beats=beats)))
    marks.save(db, analysed)

    changes = Changes(
        [
            Observed(stream, length, int(w.start_s), "raw", w.values, w.quality, w.reason, w.detail)
            for length, listed in ((SHORT_S, found.windows), (LONG_S, found.summaries))
            for w in listed
        ]
    )
    ruleset_id = compiled.active_id(db)
    rules = compiled.for_patients(db, ruleset_id, [stream.patient_id])
    matching.match(db, changes, ruleset_id, rules)
    windows.save(db, changes)
