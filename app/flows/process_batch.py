"""One batch of parcels, from frames to stored signal, windows, matches, alarms and commands."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from uuid import UUID

from sqlalchemy.orm import Session

from app.alarm_rules import technical
from app.alarms import equipment, from_patterns, latency, lifecycle
from app.commands import service as commands
from app.commands.service import Wanted
from app.devices import assignments, status
from app.devices.assignments import Assignment
from app.devices.status import StatusReport
from app.flows.write_alarms import writing_alarms
from app.ingest.inbox import Claimed
from app.observations import measuring, minutes, windows
from app.observations.measuring import Arrival
from app.observations.windows import Observed
from app.patients import service as patients
from app.patients import standby
from app.protocol import frames
from app.protocol.frames import Status, Summary, Waveform
from app.rulesets import compiled, matching
from app.runtime import broker
from app.runtime.database import after_commit
from app.sensors.spec import LONG_S, SHORT_S


@dataclass(frozen=True)
class Locked:
    active_ruleset_id: int
    assignments: Mapping[UUID, Sequence[Assignment]]
    """By device; their patients are locked."""


def prepare(db: Session, parcels: Sequence[Claimed]) -> Locked:
    active = compiled.hold_active(db)
    worn = assignments.of_devices(db, {parcel.device_id for parcel in parcels})
    present = patients.lock(db, {assignment.patient_id for assignment in worn})
    by_device: dict[UUID, list[Assignment]] = defaultdict(list)
    for assignment in worn:
        if assignment.patient_id in present:
            by_device[assignment.device_id].append(assignment)
    return Locked(active, by_device)


def process(db: Session, locked: Locked, parcels: Sequence[Claimed]) -> None:
    for ruleset_id, own in groupby(parcels, lambda parcel: parcel.ruleset_id):
        arrivals, statuses = _decode(locked, list(own))
        patient_ids = {a.assignment.patient_id for a in arrivals} | {
            s.assignment.patient_id for s in statuses
        }
        rules = compiled.for_patients(db, ruleset_id, patient_ids)

        changes = measuring.measure(db, arrivals)
        fired = matching.match(db, changes, ruleset_id, rules)
        windows.save(db, changes)
        standby.end_where_heartbeats_returned(db, patient_ids)

        with writing_alarms(db, patient_ids) as writer:
            from_patterns.update(writer, fired, changes.written, rules)
            for report, is_latest in status.record(db, statuses):
                equipment.follow_status(writer, report, is_latest)
            _end_alarms_of_past_assignments(writer, locked)
        if writer.calling:
            accepted = {a.assignment.patient_id: a.received_s for a in reversed(arrivals)}
            times = [accepted[a.patient_id] for a in writer.calling if a.patient_id in accepted]
            after_commit(db, latency.record, *times)
        if ruleset_id != locked.active_ruleset_id:
            with writing_alarms(db) as orphans:
                lifecycle.end_orphans(orphans, locked.active_ruleset_id, list(patient_ids))

        waves = [
            (a.assignment, a.start_s, a.end_s) for a in arrivals if isinstance(a.frame, Waveform)
        ]
        if waves:
            commands.fulfil(db, waves)
        commands.ask(
            db, [w for w in _wanted(fired, changes.written, writer) if not w.assignment.uploaded]
        )
        if patient_ids:
            after_commit(db, broker.announce, "data", *patient_ids)


def _end_alarms_of_past_assignments(writer: lifecycle.AlarmWriter, locked: Locked) -> None:
    """Late data from before a reassignment raises alarms that no later window will clear."""
    over = {a.id for worn in locked.assignments.values() for a in worn if not a.is_current}
    for alarm in [a for a in writer.open.values() if a.active and a.assignment_id in over]:
        writer.end(alarm, lifecycle.REASSIGNED)


def _decode(locked: Locked, parcels: Sequence[Claimed]) -> tuple[list[Arrival], list[StatusReport]]:
    """Gives each frame to whoever wore the device when it was measured."""
    arrivals, statuses = [], []
    for parcel in parcels:
        received_s = parcel.received_at.timestamp()
        worn = locked.assignments.get(parcel.device_id, ())
        for frame in map(frames.decode, frames.split(parcel.frames)):
            for assignment in worn:
                if isinstance(frame, Waveform):
                    low, high = minutes.seconds_of(frame, assignment.inputs[frame.input].rate_hz)
                    low, high = max(low, assignment.since_s), min(high, assignment.until_s)
                    if low < high:
                        arrivals.append(Arrival(assignment, frame, low, high, received_s))
                elif not assignment.since_s <= frame.time < assignment.until_s:
                    continue
                elif isinstance(frame, Summary):
                    end_s = frame.time + LONG_S
                    arrivals.append(Arrival(assignment, frame, frame.time, end_s, received_s))
                elif isinstance(frame, Status):
                    late = received_s - frame.time > windows.LATE_S
                    statuses.append(StatusReport(assignment, frame, late))
    return arrivals, statuses


def _wanted(
    fired: Sequence[matching.Hit], written: Sequence[Observed], writer: lifecycle.AlarmWriter
) -> Iterator[Wanted]:
    partial = {window.key for window in written if window.partial}
    for hit in fired:
        key = (hit.assignment.id, hit.rule.window_s, hit.start_s)
        if hit.rule.asks_for_raw(key in partial):
            end_s = hit.start_s + hit.rule.window_s
            yield Wanted(hit.assignment, hit.start_s, end_s, f"pattern {hit.rule.name}")
    # Only raw signal can clear an alarm on rhythm, so it is asked for while one is active.
    watched = {
        alarm.assignment_id: alarm.last_match.timestamp()
        for alarm in writer.open.values()
        if alarm.active and alarm.window_s == SHORT_S
    }
    for window in written:
        if window.source != "summary":
            continue
        end_s = window.start_s + LONG_S
        if technical.is_unmeasured(window.measured, window.source):
            yield Wanted(window.assignment, window.start_s, end_s, "the summary measured nothing")
        elif end_s > watched.get(window.assignment.id, end_s):
            yield Wanted(window.assignment, window.start_s, end_s, "an alarm is active")
