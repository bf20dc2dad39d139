"""One batch, from frames or due passes to signal, windows, matches, alarms and commands."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from uuid import UUID

from sqlalchemy.orm import Session

from app.alarm_rules import technical
from app.alarm_rules.rules import Rules
from app.alarms import equipment, from_patterns, latency, orphans
from app.alarms.lifecycle import AlarmWriter
from app.commands import service as commands
from app.commands.service import Wanted
from app.devices import assignments, status
from app.devices.assignments import Assignment
from app.devices.status import StatusReport
from app.flows.write_alarms import writing_alarms
from app.ingest.inbox import Claimed
from app.observations import measuring, minutes, passes, storing, windows
from app.observations.arrivals import Arrival, Stretch, neighbours
from app.observations.due import Due
from app.observations.storing import Stored
from app.observations.windows import Observed
from app.patients import service as patients
from app.patients import standby
from app.protocol import frames
from app.protocol.frames import Status, Summary, Waveform
from app.review import remeasuring
from app.rulesets import compiled, matching
from app.runtime import broker
from app.runtime.database import after_commit
from app.sensors.spec import LONG_S, SHORT_S


@dataclass(frozen=True)
class Locked:
    active_ruleset_id: int
    assignments: Mapping[UUID, Sequence[Assignment]]
    """By device; their patients are locked."""
    busy: Set[UUID] = frozenset()
    """The devices that have to wait, because someone else holds a patient of theirs."""


def prepare(db: Session, parcels: Sequence[Claimed]) -> Locked:
    """Locks the parcels' patients, and waits for none: their holder may have been stopped."""
    active = compiled.hold_active(db)
    worn = assignments.of_devices(db, {parcel.device_id for parcel in parcels})
    free = patients.lock_free(db, {assignment.patient_id for assignment in worn})
    busy = {assignment.device_id for assignment in worn if assignment.patient_id not in free}
    return Locked(active, by_device(a for a in worn if a.device_id not in busy), busy)


def by_device(worn: Iterable[Assignment]) -> dict[UUID, list[Assignment]]:
    found: dict[UUID, list[Assignment]] = defaultdict(list)
    for assignment in worn:
        found[assignment.device_id].append(assignment)
    return found


def process(db: Session, locked: Locked, parcels: Sequence[Claimed], spare_s: float) -> None:
    """Stores the frames, and runs the urgent passes and as many others as fit in `spare_s`.

    The rest stay due. With no limit to the time, as in bulk, none waits for further signal.
    """
    for ruleset_id, own in groupby(parcels, lambda parcel: parcel.ruleset_id):
        arrivals, statuses = _decode(locked, list(own))
        patient_ids = {a.assignment.patient_id for a in arrivals} | {
            s.assignment.patient_id for s in statuses
        }
        rules = compiled.for_patients(db, ruleset_id, patient_ids)
        waves = [a for a in arrivals if isinstance(a.frame, Waveform)]
        stored = storing.store(
            db, waves, ruleset_id, partial(_is_grave, rules), in_bulk=spare_s == math.inf
        )
        stored.due = list(_affordable(stored.due, spare_s))
        if waves:
            commands.fulfil(db, [(a.assignment, a.start_s, a.end_s) for a in waves])
        summaries = [a for a in arrivals if isinstance(a.frame, Summary)]
        _act(db, locked, ruleset_id, rules, stored, summaries, statuses)
        if patient_ids:
            after_commit(db, broker.announce, "data", *patient_ids)


def analyse(db: Session, locked: Locked, due: Sequence[Due]) -> None:
    """Runs passes that were left for later, each under the patterns of its last frame."""
    for ruleset_id in sorted({each.ruleset_id for each in due}):
        own = [each for each in due if each.ruleset_id == ruleset_id]
        rules = compiled.for_patients(db, ruleset_id, {d.assignment.patient_id for d in own})
        _act(db, locked, ruleset_id, rules, Stored(own), (), ())
        after_commit(db, broker.announce, "data", *rules)


def _affordable(due: Sequence[Due], spare_s: float) -> Iterator[Due]:
    for each in due:
        if each.urgent or spare_s > 0:
            spare_s -= passes.cost_s(each.work)
            yield each


def _is_grave(rules: Mapping[UUID, Rules], worn: Assignment, measured: Mapping[str, float]) -> bool:
    matched = rules[worn.patient_id].match(measured, SHORT_S)
    return any(rule.raises_alarm and rule.pattern.priority == "high" for rule in matched)


def _act(
    db: Session,
    locked: Locked,
    ruleset_id: int,
    rules: Mapping[UUID, Rules],
    stored: Stored,
    summaries: Sequence[Arrival],
    statuses: Sequence[StatusReport],
) -> None:
    """Measures and matches, and then raises and ends alarms and asks for raw signal."""
    arrivals: list[Stretch] = [*summaries, *stored.due]
    concerned = [
        *(a.assignment for a in arrivals),
        *(s.assignment for s in statuses),
        *stored.disputed,
    ]
    if not (patient_ids := {assignment.patient_id for assignment in concerned}):
        return
    changes = measuring.measure(db, summaries, stored.due)
    fired = matching.match(db, changes, ruleset_id, rules)
    windows.save(db, changes)
    settled = neighbours(each for each in stored.due if each.final)
    remeasuring.follow(db, [(run[0].assignment, run[0].start_s, run[-1].end_s) for run in settled])
    standby.end_where_heartbeats_returned(db, patient_ids)

    with writing_alarms(db, patient_ids) as writer:
        for worn, received_s in stored.disputed.items():
            equipment.note_disagreement(writer, worn, received_s)
        from_patterns.update(writer, fired, changes.written, rules)
        for report, is_latest in status.record(db, statuses):
            equipment.follow_status(writer, report, is_latest)
        _end_alarms_of_past_assignments(writer, locked)
    if writer.calling:
        accepted = {a.assignment.patient_id: a.received_s for a in reversed(arrivals)}
        times = [accepted[a.patient_id] for a in writer.calling if a.patient_id in accepted]
        after_commit(db, latency.record, *times)
    if ruleset_id != locked.active_ruleset_id:
        with writing_alarms(db) as later:
            orphans.end_for_patterns(later, locked.active_ruleset_id, list(patient_ids))
    commands.ask(
        db, [w for w in _wanted(fired, changes.written, writer) if not w.assignment.uploaded]
    )


def _end_alarms_of_past_assignments(writer: AlarmWriter, locked: Locked) -> None:
    """Late data from before a reassignment raises alarms that no later window will clear."""
    over = {a.id for worn in locked.assignments.values() for a in worn if not a.is_current}
    orphans.end_for_past_assignments(writer, over)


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
    fired: Sequence[matching.Hit], written: Sequence[Observed], writer: AlarmWriter
) -> Iterator[Wanted]:
    unfinished = {window.key for window in written if window.partial}
    for hit in fired:
        key = (hit.assignment.id, hit.rule.window_s, hit.start_s)
        if hit.rule.asks_for_raw(key in unfinished):
            end_s = hit.start_s + hit.rule.window_s
            yield Wanted(hit.assignment, hit.start_s, end_s, f"pattern {hit.rule.name}")
    # Only raw signal can clear an alarm on rhythm, so it is asked for while one is active.
    watched = {
        episode.assignment_id: episode.last_s
        for alarm in writer.open.values()
        for episode in alarm.recent_episodes
        if episode.is_going_on and episode.window_s == SHORT_S
    }
    for window in written:
        if window.source != "summary":
            continue
        end_s = window.start_s + LONG_S
        if technical.is_unmeasured(window.measured, window.source):
            yield Wanted(window.assignment, window.start_s, end_s, "the summary measured nothing")
        elif end_s > watched.get(window.assignment.id, end_s):
            yield Wanted(window.assignment, window.start_s, end_s, "an alarm is active")
