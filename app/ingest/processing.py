"""decode -> store -> analyse -> observations -> RFSM -> actions, for one batch of parcels."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from uuid import UUID

from sqlalchemy.orm import Session

from app.alarms import from_patterns, latency, lifecycle
from app.devices import commands, status, streams
from app.devices.commands import Wanted
from app.devices.streams import Stream
from app.observations import measuring, minutes, windows
from app.observations.measuring import Arrival
from app.observations.windows import Observed
from app.patients import service as patients
from app.protocol import frames
from app.protocol.frames import Status, Summary, Waveform
from app.rulesets import compiled, matching
from app.runtime import broker
from app.runtime.database import after_commit
from app.sensors.spec import LONG_S, SHORT_S


@dataclass(frozen=True, slots=True)
class Claimed:
    id: int
    device_id: UUID
    ruleset_id: int
    received_at: datetime
    frames: bytes


@dataclass(frozen=True)
class Locked:
    active_ruleset_id: int
    streams: Mapping[UUID, Sequence[Stream]]
    """By device; their patients are locked."""


def prepare(db: Session, parcels: Sequence[Claimed]) -> Locked:
    active = compiled.hold_active(db)
    worn = streams.of_devices(db, {parcel.device_id for parcel in parcels})
    present = patients.lock(db, {stream.patient_id for stream in worn})
    by_device: dict[UUID, list[Stream]] = defaultdict(list)
    for stream in worn:
        if stream.patient_id in present:
            by_device[stream.device_id].append(stream)
    return Locked(active, by_device)


def process(db: Session, locked: Locked, parcels: Sequence[Claimed]) -> None:
    for ruleset_id, own in groupby(parcels, lambda parcel: parcel.ruleset_id):
        arrivals, statuses = _decode(locked, list(own))
        patient_ids = {a.stream.patient_id for a in arrivals} | {s[0].patient_id for s in statuses}
        rules = compiled.for_patients(db, ruleset_id, patient_ids)

        changes = measuring.measure(db, arrivals)
        fired = matching.match(db, changes, ruleset_id, rules)
        windows.save(db, changes)

        desk = lifecycle.Desk(db, patient_ids)
        from_patterns.update(desk, fired, changes.written, rules)
        status.record(db, desk, statuses)
        # Late data from before a reassignment: no later window will come to clear its alarms.
        over = {s.id for worn in locked.streams.values() for s in worn if not s.is_current}
        for alarm in [a for a in desk.open.values() if a.active and a.assignment_id in over]:
            desk.end(alarm, lifecycle.REASSIGNED)
        desk.finish()
        if desk.calling:
            accepted = {a.stream.patient_id: a.received_s for a in reversed(arrivals)}
            times = [accepted[a.patient_id] for a in desk.calling if a.patient_id in accepted]
            after_commit(db, latency.record, *times)
        if ruleset_id != locked.active_ruleset_id:
            lifecycle.end_orphans(db, locked.active_ruleset_id, list(patient_ids))

        waves = [(a.stream, a.start_s, a.end_s) for a in arrivals if isinstance(a.frame, Waveform)]
        if waves:
            commands.fulfil(db, waves)
        commands.ask(
            db, [w for w in _wanted(fired, changes.written, desk) if not w.stream.uploaded]
        )
        if patient_ids:
            after_commit(db, broker.announce, "data", *patient_ids)


def _decode(
    locked: Locked, parcels: Sequence[Claimed]
) -> tuple[list[Arrival], list[tuple[Stream, Status, bool]]]:
    """Gives each frame to whoever wore the device when it was measured."""
    arrivals, statuses = [], []
    for parcel in parcels:
        received_s = parcel.received_at.timestamp()
        worn = locked.streams.get(parcel.device_id, ())
        for frame in map(frames.decode, frames.split(parcel.frames)):
            for stream in worn:
                if isinstance(frame, Waveform):
                    low, high = minutes.seconds_of(frame, stream.inputs[frame.input].rate_hz)
                    low, high = max(low, stream.since_s), min(high, stream.until_s)
                    if low < high:
                        arrivals.append(Arrival(stream, frame, low, high, received_s))
                elif not stream.since_s <= frame.time < stream.until_s:
                    continue
                elif isinstance(frame, Summary):
                    end_s = frame.time + LONG_S
                    arrivals.append(Arrival(stream, frame, frame.time, end_s, received_s))
                else:
                    statuses.append((stream, frame, received_s - frame.time > windows.LATE_S))
    return arrivals, statuses


def _wanted(
    fired: Sequence[matching.Hit], written: Sequence[Observed], desk: lifecycle.Desk
) -> Iterator[Wanted]:
    partial = {window.key for window in written if window.partial}
    for hit in fired:
        # The rest of a partial window is still to be measured, and will come unasked.
        key = (hit.stream.id, hit.rule.window_s, hit.start_s)
        if "request_raw" in hit.rule.pattern.actions and key not in partial:
            end_s = hit.start_s + hit.rule.window_s
            yield Wanted(hit.stream, hit.start_s, end_s, f"pattern {hit.rule.name}")
    # Only raw signal can clear an alarm on rhythm, so it is asked for while one is active.
    watched = {
        alarm.assignment_id: alarm.last_match.timestamp()
        for alarm in desk.open.values()
        if alarm.active and alarm.window_s == SHORT_S
    }
    for window in written:
        if window.source != "summary":
            continue
        end_s = window.start_s + LONG_S
        if "heart_rate" not in window.measured:
            yield Wanted(window.stream, window.start_s, end_s, "the summary measured nothing")
        elif end_s > watched.get(window.stream.id, end_s):
            yield Wanted(window.stream, window.start_s, end_s, "an alarm is active")
