"""From summaries and due minutes to observations, with the five-minute windows that they touch.

The outcome depends on what is stored, and never on the order in which it came.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.observations import annotations, minutes, passes, windows
from app.observations.arrivals import Arrival, Stretch, neighbours
from app.observations.due import Due
from app.observations.windows import Changes, Observed
from app.protocol import frames
from app.protocol.frames import Summary
from app.runtime.database import sql
from app.sensors import rollup
from app.sensors.spec import BLOCK_S, LONG_S, SHORT_S, Beats

_COVERING_WINDOWS = LONG_S // SHORT_S - 1
"""Whole 10 s windows that supersede a summary; one off the 10 s grid holds no more than this."""
_SAME_WINDOW_S = LONG_S - 30
"""A summary this near to a window of the clock's grid takes its place."""


@dataclass
class _Job:
    """Neighbouring summaries and settled minutes of one assignment."""

    assignment: Assignment
    low_s: int
    high_s: int
    received_s: float
    summaries: list[Arrival]
    has_minutes: bool


def measure(db: Session, summaries: Sequence[Arrival], due: Sequence[Due]) -> Changes:
    """Runs the passes, and stores annotations. The caller matches and saves the observations."""
    changes = passes.run(db, due)
    settling: list[Stretch] = [*summaries, *(each for each in due if each.final)]
    jobs = [
        _Job(
            group[0].assignment,
            group[0].start_s,
            max(each.end_s for each in group),
            max(each.received_s for each in group),
            [each for each in group if isinstance(each, Arrival)],
            any(isinstance(each, Due) for each in group),
        )
        for group in neighbours(settling)
    ]
    alone = [job for job in jobs if not job.has_minutes]
    near = _near_raw_signal(db, alone)
    for job in (job for job, is_near in zip(alone, near, strict=True) if not is_near):
        for each in job.summaries:
            assert isinstance(each.frame, Summary)
            changes.put(windows.from_summary(job.assignment, each.frame), None, each.received_s)
    mixed = [job for job in jobs if job.has_minutes]
    mixed += (job for job, is_near in zip(alone, near, strict=True) if is_near)
    if mixed:
        _revise(db, mixed, changes)
    return changes


def _near_raw_signal(db: Session, jobs: Sequence[_Job]) -> list[bool]:
    if not jobs:
        return []
    rows = sql(
        db,
        f"""SELECT EXISTS (SELECT FROM analysed_minutes WHERE assignment_id = r.assignment
            AND start_s > r.low - {LONG_S + BLOCK_S} AND start_s < r.high + {LONG_S} OFFSET 0)
        AS near FROM {minutes.RANGES} ORDER BY r.n""",
        ranges=minutes.ranges((job.assignment, job.low_s, job.high_s) for job in jobs),
    )
    return [row.near for row in rows]


def _revise(db: Session, jobs: Sequence[_Job], changes: Changes) -> None:
    """Works out every five-minute window that the jobs touch, from raw signal and summaries."""
    unsaved: dict[int, dict[int, Observed | None]] = defaultdict(dict)
    for listed, is_kept in ((changes.replaced, False), (changes.written, True)):
        for window in (window for window in listed if window.window_s == SHORT_S):
            unsaved[window.assignment.id][window.start_s] = window if is_kept else None
    sent = _stored_summaries(db, jobs)
    plans = [_long_starts(job, own) for job, own in zip(jobs, sent, strict=True)]
    spans = [
        (job.assignment, min([job.low_s, *plan]), max([job.high_s, *(s + LONG_S for s in plan)]))
        for job, plan in zip(jobs, plans, strict=True)
    ]
    loaded = zip(windows.load(db, spans), annotations.load(db, spans), strict=True)
    for job, summaries, plan, (stored, annotated) in zip(jobs, sent, plans, loaded, strict=True):
        saved = {start: each for (length, start), each in stored.items() if length == SHORT_S}
        short = {at: each for at, each in (saved | unsaved[job.assignment.id]).items() if each}
        beats, kept = annotations.beats_of(annotated), set()
        for start in plan:
            if long := _long_window(job.assignment, start, summaries.get(start), short, beats):
                changes.put(long, stored.get((LONG_S, start)), job.received_s)
                kept.add(start)
        changes.replaced += (
            old
            for (length, start), old in stored.items()
            if length == LONG_S and job.low_s - LONG_S < start < job.high_s and start not in kept
        )


def _stored_summaries(db: Session, jobs: Sequence[_Job]) -> list[dict[int, bytes]]:
    found: list[dict[int, bytes]] = [{} for _ in jobs]
    rows = sql(
        db,
        f"""SELECT r.n, s.* FROM {minutes.RANGES}, LATERAL (
            SELECT start_s, frame FROM summaries WHERE device_id = r.device
            AND start_s > r.low - {2 * LONG_S} AND start_s < r.high + {LONG_S} OFFSET 0) s""",
        ranges=minutes.ranges((job.assignment, job.low_s, job.high_s) for job in jobs),
    )
    for row in rows:
        assignment = jobs[row.n].assignment
        if assignment.since_s <= row.start_s < assignment.until_s:
            found[row.n][row.start_s] = row.frame
    return found


def _long_starts(job: _Job, summaries: Mapping[int, bytes]) -> list[int]:
    """A summary chooses its own window; elsewhere the windows lie on the clock's grid."""
    sent = sorted(summaries)

    def is_taken(start_s: int) -> bool:
        nearest = bisect_right(sent, start_s - _SAME_WINDOW_S)
        return nearest < len(sent) and sent[nearest] < start_s + _SAME_WINDOW_S

    grid = range(job.low_s // LONG_S * LONG_S, job.high_s, LONG_S)
    own = [start for start in sent if job.low_s - LONG_S < start < job.high_s]
    return own + [start for start in grid if not is_taken(start)]


def _long_window(
    assignment: Assignment,
    start_s: int,
    sent: bytes | None,
    short: Mapping[int, Observed],
    beats: Beats,
) -> Observed | None:
    first = math.ceil((start_s - SHORT_S / 2) / SHORT_S) * SHORT_S
    slots = range(first, first + LONG_S, SHORT_S)
    inside = [short[slot] for slot in slots if slot in short]
    raw = None
    if inside:
        found = rollup.summarise(
            start_s, [each.as_window() for each in inside], beats.times_s, beats.nn_ms
        )
        raw = Observed(
            assignment, LONG_S, start_s, "raw", found.values, found.quality, found.reason
        )
        raw.detail = found.detail or None
        raw.engine_version = min(each.engine_version for each in inside)
    if sent is None:
        if raw:
            raw.partial = slots[-1] not in short or short[slots[-1]].partial
        return raw
    if sum(not each.partial for each in inside) >= _COVERING_WINDOWS:
        return raw
    summary = frames.decode(sent)
    assert isinstance(summary, Summary)
    observed = windows.from_summary(assignment, summary)
    observed.detail = raw.detail if raw else None
    return observed
