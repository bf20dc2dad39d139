"""From summaries and waveforms to observations.

The outcome depends on what is stored, and never on the order in which it came.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import from_json, to_json
from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.observations import annotations, minutes, windows
from app.observations.windows import Changes, Observed
from app.protocol import frames
from app.protocol.frames import Summary, Waveform
from app.runtime.database import sql
from app.sensors import rollup
from app.sensors.spec import BLOCK_S, LONG_S, SHORT_S, Analysis, Beats, Block, Window

_APART_S = 4 * LONG_S
"""Frames this far apart share no window and no margin, and are separate jobs."""
_COVERING_WINDOWS = LONG_S // SHORT_S - 1
"""Whole 10 s windows that supersede a summary; one off the 10 s grid holds no more than this."""
_SAME_WINDOW_S = LONG_S - 30
"""A summary this near to a window of the clock's grid takes its place."""


@dataclass(frozen=True, slots=True)
class Arrival:
    assignment: Assignment
    frame: Summary | Waveform
    start_s: int
    end_s: int
    received_s: float


@dataclass
class _Job:
    """Neighbouring frames of one assignment."""

    assignment: Assignment
    low_s: int
    high_s: int
    received_s: float
    waves: list[Waveform] = field(default_factory=list)
    summaries: list[Arrival] = field(default_factory=list)
    analysed: list[int] = field(default_factory=list)
    short: list[Observed] = field(default_factory=list)


def measure(db: Session, arrivals: Iterable[Arrival]) -> Changes:
    """Stores the signal and its annotations. The caller matches and saves the observations."""
    jobs = list(_jobs(arrivals))
    changes = Changes()
    if with_waves := [job for job in jobs if job.waves]:
        _analyse(db, with_waves)
    alone = [job for job in jobs if job.summaries and not job.analysed]
    near = _near_raw_signal(db, alone)
    for job in (job for job, is_near in zip(alone, near, strict=True) if not is_near):
        for each in job.summaries:
            assert isinstance(each.frame, Summary)
            changes.put(windows.from_summary(job.assignment, each.frame), None, each.received_s)
    mixed = [job for job in jobs if job.analysed]
    mixed += (job for job, is_near in zip(alone, near, strict=True) if is_near)
    if mixed:
        _revise(db, mixed, changes)
    return changes


def _jobs(arrivals: Iterable[Arrival]) -> Iterator[_Job]:
    by_assignment: dict[Assignment, list[tuple[int, Arrival]]] = defaultdict(list)
    for order, arrival in enumerate(arrivals):
        by_assignment[arrival.assignment].append((order, arrival))
    for assignment, listed in by_assignment.items():
        groups: list[list[tuple[int, Arrival]]] = []
        end_s = -_APART_S
        for each in sorted(listed, key=lambda each: each[1].start_s):
            if each[1].start_s >= end_s + _APART_S:
                groups.append([])
            groups[-1].append(each)
            end_s = max(end_s, each[1].end_s)
        for group in groups:
            # In order of arrival again: where frames overlap, the first one's samples win.
            own = [arrival for _, arrival in sorted(group, key=lambda each: each[0])]
            yield _Job(
                assignment,
                min(a.start_s for a in own),
                max(a.end_s for a in own),
                max(a.received_s for a in own),
                [a.frame for a in own if isinstance(a.frame, Waveform)],
                [a for a in own if isinstance(a.frame, Summary)],
            )


def _analyse(db: Session, jobs: Sequence[_Job]) -> None:
    """Merges the waveforms in, and runs the pipeline on every minute that sees a new sample."""
    signals = minutes.load(db, [_with_margins(job) for job in jobs])
    results: list[tuple[Assignment, int, Analysis]] = []
    for job, signal in zip(jobs, signals, strict=True):
        assignment, sensor = job.assignment, job.assignment.sensor
        affected = {
            start
            for wave in job.waves
            for low, high in signal.merge(wave)
            for start in range(
                minutes.floor_minute(low - sensor.after_s), high + sensor.before_s, BLOCK_S
            )
        }
        for start in sorted(affected):
            if held := signal.held(start):
                end = start + BLOCK_S + sensor.after_s
                traces = signal.traces(start - sensor.before_s, end, zero_s=start)
                analysis = sensor.analyse(Block(traces, assignment.method, assignment.options))
                results.append((assignment, start, analysis))
                job.analysed.append(start)
                job.short += _short_windows(assignment, start, analysis.windows, held)
    minutes.save(db, signals)
    annotations.save(db, results)


def _with_margins(job: _Job) -> minutes.Range:
    before, after = job.assignment.sensor.before_s, job.assignment.sensor.after_s
    low = minutes.floor_minute(job.low_s - after) - before
    return job.assignment, low, minutes.floor_minute(job.high_s + before) + BLOCK_S + after


def _short_windows(
    assignment: Assignment, start_s: int, found: Sequence[Window], held: Sequence[int]
) -> Iterator[Observed]:
    by_offset = {round(window.start_s): window for window in found}
    for offset in range(0, BLOCK_S, SHORT_S):
        seconds = [bits >> offset & (1 << SHORT_S) - 1 for bits in held]
        window = by_offset.get(offset)
        if window is None and any(seconds) and not assignment.uploaded:
            # The device is not silent, so without this nothing would ever raise an alarm.
            lead_off = {"lead_off_s": max(bits.bit_count() for bits in seconds), "unreadable_s": 0}
            window = Window(offset, lead_off, 0.0, "the device marked every sample as missing")
        if window is not None:
            yield Observed(
                assignment,
                SHORT_S,
                start_s + offset,
                "raw",
                {k: round(float(v), 4) for k, v in window.values.items() if math.isfinite(v)},
                round(float(window.quality), 3),
                window.reason,
                _as_stored(window.detail),
                partial=not all(bits >> SHORT_S - 1 for bits in seconds if bits)
                or not any(seconds),
            )


def _as_stored(detail: Mapping[str, Any] | None) -> Any:
    return from_json(to_json(detail, inf_nan_mode="null")) if detail else None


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
    for job in jobs:
        if job.analysed:
            job.low_s = min(job.low_s, job.analysed[0])
            job.high_s = max(job.high_s, job.analysed[-1] + BLOCK_S)
    sent = _stored_summaries(db, jobs)
    plans = [_long_starts(job, own) for job, own in zip(jobs, sent, strict=True)]
    spans = [
        (job.assignment, min([job.low_s, *plan]), max([job.high_s, *(s + LONG_S for s in plan)]))
        for job, plan in zip(jobs, plans, strict=True)
    ]
    loaded = zip(windows.load(db, spans), annotations.load(db, spans), strict=True)
    for job, summaries, plan, (stored, annotated) in zip(jobs, sent, plans, loaded, strict=True):
        for window in job.short:
            changes.put(window, stored.get((SHORT_S, window.start_s)), job.received_s)
        short = {start: each for (length, start), each in stored.items() if length == SHORT_S}
        short |= {window.start_s: window for window in job.short}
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
