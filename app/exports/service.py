"""A patient's stored signal, observations and episodes as files."""

import math
import re
import shutil
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Literal
from uuid import UUID

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.errors import Invalid, NotFound
from app.api.fields import Span
from app.devices import assignments
from app.devices.assignments import Assignment
from app.devices.models import Device, StoredAssignment
from app.observations import annotations, leads, minutes, reading
from app.observations.models import Lead, Observation
from app.protocol.codec import MISSING
from app.readers.excerpt import Excerpt, Track
from app.readers.formats import sheets
from app.review import records, strips
from app.runtime import clock
from app.sensors import spec
from app.sensors.registry import METRICS
from app.uploads import service as uploads

Format = Literal["csv", "edf", "wfdb"]

_MOST_SAMPLES = 70_000_000
_LOADED_S = 1800


def signal(
    db: Session,
    assignment: Assignment,
    span: Span,
    form: Format,
    input_name: str | None,
    out: IO[bytes],
    all_leads: bool = False,
) -> str:
    """Writes what is held of the span, and gives a name for the file."""
    names = [each.name for each in assignment.inputs]
    if input_name not in (None, *names):
        raise Invalid(f"input: this device has only {', '.join(names)}")
    listed = leads.of(db, assignment) if all_leads and form != "csv" and not input_name else []
    excerpt = _excerpt(db, assignment, span, [lead for lead in listed if not lead.analysed])
    if input_name:
        excerpt = replace(excerpt, tracks=[excerpt.tracks[names.index(input_name)]])
    name = f"{assignment.sensor.name}_{excerpt.start:%Y%m%dT%H%M%SZ}"
    with TemporaryDirectory(prefix="heartloom-") as folder:
        target = Path(folder, name)
        if form == "wfdb":
            from app.readers.formats import physionet

            physionet.write(excerpt, target)
            with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for part in sorted(Path(folder).iterdir()):
                    archive.write(part, part.name)
            return f"{name}.zip"
        if form == "edf":
            from app.readers.formats import edf

            edf.write(excerpt, target)
        else:
            sheets.write(excerpt, excerpt.tracks[0], target)
        with target.open("rb") as written:
            shutil.copyfileobj(written, out)
    return f"{name}.{form}"


def observations(
    db: Session, patient_id: UUID, span: Span, window_s: int | None, out: IO[bytes]
) -> str:
    """A row for each window, and a column for each metric that any of them measured."""
    within = reading.within(patient_id, span, window_s)
    keys = sa.select(sa.func.jsonb_object_keys(Observation.measured)).where(within).distinct()
    measured = set(db.scalars(keys))
    metrics = [metric for name, metric in METRICS.items() if name in measured]
    query = (
        sa.select(Observation, Device.id, Device.label)
        .join(StoredAssignment, StoredAssignment.id == Observation.assignment_id)
        .join(Device)
        .where(within)
        .order_by(*reading.WINDOW_ORDER)
    )
    header = ["time", "window_s", *(f"{m.name} [{m.unit}]" if m.unit else m.name for m in metrics)]
    header += ["quality", "artifact", "reason", "source", "device_id", "device"]
    rows = (
        [
            *(clock.at(o.start_s).isoformat(), o.window_s),
            *(o.measured.get(metric.name) for metric in metrics),
            *(o.quality, int(o.artifact), o.reason, o.source, device_id, label),
        ]
        for o, device_id, label in db.execute(query.execution_options(yield_per=2000))
    )
    out.writelines(sheets.table(header, rows))
    return "observations.csv"


def episodes(db: Session, patient_id: UUID, span: Span, out: IO[bytes]) -> str:
    rows = (
        (
            e.start.isoformat(),
            e.end.isoformat(),
            (e.end - e.start).total_seconds(),
            e.kind,
            e.device_id,
        )
        for e in strips.episodes(db, assignments.of_patient(db, patient_id), span)
    )
    out.writelines(sheets.table(("start", "end", "length [s]", "kind", "device_id"), rows))
    return "episodes.csv"


def _excerpt(db: Session, assignment: Assignment, span: Span, others: Sequence[Lead]) -> Excerpt:
    asked = math.floor(span.start_s), math.ceil(span.end_s)
    (held,) = minutes.held_runs(db, [(assignment, *asked)])
    if not held:
        raise NotFound("no raw signal is held in this period")
    # A second that is only partly filled does not count as held.
    low, high = held[0][0], min(held[-1][1] + 1, asked[1])
    per_second = sum(each.rate_hz * len(each.channels) for each in assignment.inputs)
    per_second += len(others) * assignment.sample_rate_hz
    if (high - low) * per_second > _MOST_SAMPLES:
        hours = math.floor(_MOST_SAMPLES / per_second / 360) / 10
        raise Invalid(f"one file holds up to {hours:g} hours of this device: give start and end")

    parts: list[list[minutes.Counts]] = [[] for _ in assignment.inputs]
    for at in range(low, high, _LOADED_S):
        until = min(at + _LOADED_S, high)
        (loaded,) = minutes.load(db, [(assignment, at, until)])
        for position, own in enumerate(parts):
            own.append(loaded.counts(position, at, until))
    tracks = []
    for each, own in zip(assignment.inputs, parts, strict=True):
        # The recording's end, without the rest of its last second.
        last = np.flatnonzero((own[-1] != MISSING).any(axis=0)).max(initial=-1)
        own[-1] = own[-1][:, : max(last + 1, own[-1].shape[1] - math.ceil(2 * each.rate_hz), 1)]
        tracks.append(Track(each, np.hstack(own)))
        own.clear()
    if others:
        signals, length = leads.load(db, (assignment, low, high)), tracks[0].counts.shape[1]
        tracks += (_lead(lead, signals.pop(lead.position), low, high, length) for lead in others)
    if not uploads.is_calibrated(db, assignment.device_id):
        tracks = [replace(track, spec=replace(track.spec, unit="a.u.")) for track in tracks]

    (annotated,) = annotations.load(db, [(assignment, low, high)])
    breaths_s = annotations.breaths_of(annotated)
    record = records.corrected(db, assignment, Span(low, high))
    return Excerpt(
        clock.at(low),
        tracks,
        spec.Beats(record.times_s - low, record.nn_ms, "".join(record.labels.tolist())),
        breaths_s[slice(*breaths_s.searchsorted((low, high)))] - low,
        [spec.Span(e.kind, e.start_s - low, e.end_s - low) for e in record.episodes],
    )


def _lead(lead: Lead, signal: minutes.Signal, low: int, high: int, length: int) -> Track:
    # Both formats take short names in ASCII. The analysed lead is always called ECG.
    name = re.sub(r"[^ -~]", "_", lead.name)[:16]
    name = f"ECG {lead.position + 1}" if name.upper() == "ECG" else name
    first = signal.assignment.inputs[0]
    described = replace(first, label=name, channels=(name,), counts_per_unit=lead.counts_per_mv)
    return Track(described, signal.counts(0, low, high)[:, :length])
