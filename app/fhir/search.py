"""Finds Observations: each metric of each window, and each minute of ECG."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.api.errors import Refusal
from app.api.fields import Span
from app.devices.assignments import Assignment
from app.fhir import resources
from app.fhir.resources import ECG, VITAL_SIGNS, Resource
from app.observations import minutes, reading
from app.observations.models import Observation, SignalMinute
from app.sensors.registry import METRICS
from app.sensors.spec import BLOCK_S, LONG_S, SHORT_S
from app.uploads import service as uploads

_MOST_WAVEFORMS = 20
_END_OF_TIME_S = 2**32
_DATE = re.compile(
    r"(?P<prefix>eq|ge|gt|le|lt|sa|eb)?(?P<year>\d{4})(?:-(?P<month>\d\d)(?:-(?P<day>\d\d)"
    r"(?:T(?P<time>\d\d:\d\d(?P<seconds>:\d\d(?P<part>\.\d+)?)?)(?P<zone>Z|[-+ ]\d\d:\d\d))?)?)?"
)


class Key(NamedTuple):
    """Names one Observation, and sorts them."""

    start_s: int
    window_s: int
    assignment_id: int
    name: str


@dataclass(frozen=True)
class Query:
    assignments: Sequence[Assignment]
    """Of one patient, unless there are `keys`."""
    names: set[str]
    dates: Sequence[str] = ()
    descending: bool = False
    after: Key | None = None
    keys: set[Key] | None = None
    """Only these, if the search gave ids."""

    def starts(self, window_s: int) -> Span:
        """Where a window of this length may start."""
        bounds = [_bounds(date, window_s) for date in self.dates] + [(0, _END_OF_TIME_S)]
        if self.after:
            at_s = self.after.start_s
            bounds.append((0, at_s + 1) if self.descending else (at_s, _END_OF_TIME_S))
        low = min(max(low for low, _ in bounds), _END_OF_TIME_S)
        return Span(low, max(0, min(high for _, high in bounds)))


def names(codes: Sequence[str], categories: Sequence[str]) -> set[str]:
    """The metrics, and perhaps the ECG, that match every one of these token parameters."""

    def matches(parameter: str, codings: list[tuple[str, str]]) -> bool:
        known = {form for s, c in codings for form in (c, f"{s}|{c}", f"{s}|")}
        return not known.isdisjoint(parameter.split(","))

    return {
        name
        for name in (*METRICS, ECG)
        if all(matches(code, resources.codes(name)) for code in codes)
        and all(matches(c, [(resources.CATEGORIES, resources.category(name))]) for c in categories)
    }


def page(db: Session, query: Query, count: int) -> tuple[list[Resource], Key | None]:
    """Up to `count` Observations in order of time, and the last one's key if more follow."""
    found = dict(_candidates(db, query, count) if query.keys is None else _by_key(db, query))
    keys = sorted(found, reverse=query.descending)
    if query.after:
        keys = [k for k in keys if (k < query.after if query.descending else k > query.after)]
    waveforms = [n for n, key in enumerate(keys) if key.name == ECG]
    count = min([count, *waveforms[_MOST_WAVEFORMS:]])
    by_id = {assignment.id: assignment for assignment in query.assignments}
    shown = [_resource(db, by_id[key.assignment_id], key, found[key]) for key in keys[:count]]
    return shown, keys[count - 1] if len(keys) > count else None


def key_of(observation_id: str) -> Key | None:
    found = re.fullmatch(r"([0-9]{1,18})\.(10|60|300)\.([0-9]{1,10})\.([a-z0-9-]+)", observation_id)
    if not found:
        return None
    return Key(int(found[3]), int(found[2]), int(found[1]), found[4].replace("-", "_"))


def total(db: Session, query: Query) -> int:
    """The number of matches on all pages."""
    query = replace(query, after=None)
    if query.keys is not None:
        return len(list(_by_key(db, query)))
    found = 0
    for select, wanted, window_s in _windows(query):
        counts = [
            sa.func.count()
            if name == "heart_rate" and window_s == LONG_S
            else sa.func.count().filter(Observation.measured.has_key(name))
            for name in wanted
        ]
        found += sum(db.execute(select.with_only_columns(*counts).order_by(None)).one())
    for _, select in _minutes(query):
        found += db.scalars(select.with_only_columns(sa.func.count())).one()
    return found


def _by_key(db: Session, query: Query) -> Iterator[tuple[Key, Observation | None]]:
    by_id = {assignment.id: assignment for assignment in query.assignments}
    for key in query.keys or ():
        assignment, span = by_id.get(key.assignment_id), query.starts(key.window_s)
        if not (
            assignment and key.name in query.names and span.start_s <= key.start_s < span.end_s
        ):
            continue
        named: dict[str, object] = {"assignment_id": assignment.id, "start_s": key.start_s}
        if key.name == ECG:
            is_ecg = key.window_s == BLOCK_S and _has_ecg(assignment)
            if is_ecg and db.get(SignalMinute, named | {"input": 0}) is not None:
                yield key, None
            continue
        named |= {"patient_id": assignment.patient_id, "window_s": key.window_s}
        if (window := db.get(Observation, named)) and key.name in _listed(window):
            yield key, window


def _has_ecg(assignment: Assignment) -> bool:
    return any(each.name == ECG for each in assignment.inputs[:1])


def _listed(window: Observation) -> set[str]:
    # Five minutes with no heart rate are listed as that, so that absence is not read as calm.
    absent = {"heart_rate"} if window.window_s == LONG_S else set()
    return set(window.measured) & set(METRICS) | absent


def _candidates(db: Session, query: Query, count: int) -> Iterator[tuple[Key, Observation | None]]:
    """From each source enough to fill the page, whatever shares the cursor's second."""

    def first(select: sa.Select[Any], *order: Any) -> sa.Select[Any]:
        ordered = select.order_by(*(key.desc() if query.descending else key for key in order))
        return ordered.limit(count + 1 + len(query.assignments))

    for select, wanted, _ in _windows(query):
        for w in db.scalars(first(select, Observation.start_s, Observation.assignment_id)):
            for name in wanted & _listed(w):
                yield Key(w.start_s, w.window_s, w.assignment_id, name), w
    for assignment, held in _minutes(query):
        for start_s in db.scalars(first(held, SignalMinute.start_s)):
            yield Key(start_s, BLOCK_S, assignment.id, ECG), None


def _windows(query: Query) -> Iterator[tuple[sa.Select[Any], set[str], int]]:
    """The windows that match, the metrics wanted of them, and their length."""
    if not query.assignments or not (metrics := query.names - {ECG}):
        return
    patient_id = query.assignments[0].patient_id
    own = Observation.assignment_id.in_([assignment.id for assignment in query.assignments])
    long = sa.select(Observation).where(reading.within(patient_id, query.starts(LONG_S), LONG_S))
    if "heart_rate" not in metrics:
        long = long.where(sa.or_(*map(Observation.measured.has_key, metrics)))
    yield long.where(own), metrics, LONG_S
    for name in metrics.intersection(VITAL_SIGNS):
        uncovered = reading.values(patient_id, name, query.starts(SHORT_S), None)
        short = uncovered.with_only_columns(Observation).where(Observation.window_s == SHORT_S)
        yield short.where(own), {name}, SHORT_S


def _minutes(query: Query) -> Iterator[tuple[Assignment, sa.Select[Any]]]:
    """The starts of the minutes of ECG that match."""
    span = query.starts(BLOCK_S)
    for assignment in query.assignments if ECG in query.names else ():
        if _has_ecg(assignment):
            held = sa.select(SignalMinute.start_s).where(
                SignalMinute.assignment_id == assignment.id,
                SignalMinute.input == 0,
                SignalMinute.start_s.between(math.ceil(span.start_s), math.ceil(span.end_s) - 1),
            )
            yield assignment, held


def _resource(
    db: Session, assignment: Assignment, key: Key, window: Observation | None
) -> Resource:
    if window:
        return resources.measurement(assignment, window, key.name)
    end_s = key.start_s + BLOCK_S
    counts = minutes.load(db, [(assignment, key.start_s, end_s)])[0].counts(0, key.start_s, end_s)
    calibrated = uploads.is_calibrated(db, assignment.device_id)
    return resources.waveform(assignment, key.start_s, counts[0], calibrated)


def _bounds(date: str, window_s: int) -> tuple[float, float]:
    """A date stands for a range as long as its precision, and a window is a range too."""
    found = _DATE.fullmatch(date)
    try:
        if not found:
            raise ValueError(date)
        low_s, high_s = _range_s(found)
    except (ValueError, OverflowError):
        raise Refusal(
            f"date: write {date!r} like ge2024-03-01 or lt2024-03-01T20:00:00+01:00, with one of "
            "the prefixes eq, ge, gt, le, lt, sa and eb"
        ) from None

    def ending_after(at_s: float) -> int:
        return math.floor(at_s - window_s) + 1

    return {
        "eq": (low_s, ending_after(high_s)),
        "ge": (ending_after(low_s), math.inf),
        "gt": (ending_after(high_s), math.inf),
        "le": (0, high_s),
        "lt": (0, low_s),
        "sa": (high_s, math.inf),
        "eb": (0, ending_after(low_s)),
    }[found["prefix"] or "eq"]


def _range_s(found: re.Match[str]) -> tuple[float, float]:
    year, month, day = (int(found[part] or 1) for part in ("year", "month", "day"))
    low = datetime(year, month, day, tzinfo=UTC)
    if found["time"]:
        # A plus sign that was not escaped arrives as a space.
        zone = found["zone"].replace(" ", "+")
        low = datetime.fromisoformat(f"{low.date()}T{found['time']}{zone}")
        high = low + timedelta(seconds=0.001 if found["part"] else 1 if found["seconds"] else 60)
    elif found["day"]:
        high = low + timedelta(days=1)
    elif found["month"]:
        high = (low + timedelta(days=31)).replace(day=1)
    else:
        high = low.replace(year=year + 1)
    return low.timestamp(), high.timestamp()
