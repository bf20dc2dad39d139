"""An uploaded file's way to a device of its own, whose signal waits in the inbox like any other."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np
from sqlalchemy.orm import Session

from app.devices import assignments
from app.devices import service as devices
from app.devices.assignments import Assignment
from app.ingest import accepting, checking, inbox
from app.observations import annotations, minutes, windows
from app.observations.windows import Changes, Observed
from app.readers.reading import ReadError, Recording
from app.rulesets import compiled, matching
from app.sensors.spec import BLOCK_S, LONG_S, SHORT_S, Analysis, Beats, Span
from app.signals._arrays import FloatArray
from app.uploads import framing, importing, leads
from app.uploads.models import Upload

_BODY_SAMPLES = checking.MAX_REQUEST_SAMPLES // 8


def import_next() -> bool:
    """Imports the oldest upload that no other worker has, and says whether there was one."""
    return importing.read_next(_store)


def _store(db: Session, upload: Upload, recording: Recording) -> importing.Stored:
    notes = list(recording.notes)
    start = _start(db, upload, recording, notes)
    end = start + timedelta(seconds=recording.duration_s)
    tracks = framing.digitise(recording, notes)
    first = tracks[0].spec if 0 in tracks else recording.sensor.inputs[0]
    assignment = devices.enrol_recording(
        db,
        upload.patient_id,
        recording.sensor.kind,
        first,
        label=upload.name,
        method=upload.options["method"],
        options=upload.options.get("options", {}),
    )
    if recording.beat_times_s is not None and recording.rr_ms is not None:
        _store_beats(db, assignment, recording.beat_times_s + start.timestamp(), recording.rr_ms)
    else:
        sender = checking.Sender(
            assignment.device_id, assignment.kind, first.rate_hz, assignment.method, True
        )
        minute = sum(BLOCK_S * t.spec.rate_hz * len(t.counts) for t in tracks.values())
        held = leads.keep(db, assignment, recording, start, notes)
        bodies = framing.by_minute(tracks, start, end.timestamp(), held)
        while body := b"".join(islice(bodies, int(_BODY_SAMPLES // minute) + 1)):
            accepting.accept_from(db, sender, body)
    parcels = inbox.count_of_device(db, assignment.device_id)
    return importing.Stored(assignment.device_id, start, end, parcels, notes)


def _start(db: Session, upload: Upload, recording: Recording, notes: list[str]) -> datetime:
    if recording.start_doubt:
        raise ReadError(recording.start_doubt)
    latest = upload.created_at - timedelta(seconds=recording.duration_s)
    if recording.start is None:
        # Placed by guess among a device's data, it would pass for the patient's present state.
        if any(
            not assignment.uploaded for assignment in assignments.of_patient(db, upload.patient_id)
        ):
            raise ReadError("the file has no date, and this patient has live data: give --start")
        notes.append("The file has no date, so it was placed to end when it was uploaded.")
        return latest.replace(second=0, microsecond=0)
    began = f"the recording began at {recording.start.isoformat(timespec='seconds')}"
    if recording.start.timestamp() < checking.YEAR_2000_S:
        raise ReadError(f"{began}, and nothing before 2000 is stored: give another --start")
    if recording.start > latest + timedelta(seconds=checking.AHEAD_S):
        raise ReadError(f"{began}, so it would end in the future: check --start and --timezone")
    # In a named zone, adding a length would count the hours on the clock, which may change.
    return recording.start.astimezone(UTC)


def _store_beats(
    db: Session, assignment: Assignment, times_s: FloatArray, rr_ms: FloatArray
) -> None:
    """An RR list has no frames. Its results are stored and matched as a pipeline's are."""
    from app.readers import beat_list

    found = beat_list.analyse(times_s, rr_ms)
    pieces: dict[int, list[Span]] = defaultdict(list)
    for e in found.episodes:
        for at in range(minutes.floor_minute(e.start_s), int(np.ceil(e.end_s)), BLOCK_S):
            pieces[at].append(Span(e.kind, max(e.start_s - at, 0), min(e.end_s - at, BLOCK_S)))
    analysed, version = [], assignment.sensor.version
    for at in {*pieces, *map(minutes.floor_minute, times_s.tolist())}:
        own = slice(*times_s.searchsorted((at, at + BLOCK_S)))
        beats = Beats(times_s[own] - at, found.beats.nn_ms[own], found.beats.labels[own])
        analysis = Analysis(episodes=pieces[at], beats=beats)
        analysed.append((assignment, at, annotations.Minute.of(analysis, version)))
    annotations.save(db, analysed)

    changes = Changes(
        [
            Observed(
                *(assignment, length, int(w.start_s), "raw"),
                *(w.values, w.quality, w.reason, w.detail),
                engine_version=version,
            )
            for length, listed in ((SHORT_S, found.windows), (LONG_S, found.summaries))
            for w in listed
        ]
    )
    ruleset_id = compiled.active_id(db)
    rules = compiled.for_patients(db, ruleset_id, [assignment.patient_id])
    matching.match(db, changes, ruleset_id, rules)
    windows.save(db, changes)
