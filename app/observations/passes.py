"""Runs the pipelines on due minutes, and stores their beats, breaths and episodes.

A live pass gives provisional results from one window on. A final pass replaces the whole minute's.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic_core import from_json, to_json
from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.observations import annotations, due, minutes, screens, windows
from app.observations.arrivals import neighbours
from app.observations.due import Due, Work
from app.observations.minutes import Signal
from app.observations.windows import Changes, Observed
from app.sensors.spec import BLOCK_S, SHORT_S, Analysis, Window

_TAIL_BYTES = 600
"""A live pass folds in a longer tail, so that the row stays small enough to be updated in place."""
_STORAGE_S = 0.001
_UNTRIED_S = 0.01
_pipeline_s: dict[Work, float] = {}


def cost_s(work: Work) -> float:
    """About how much CPU time one such pass has lately taken in this process."""
    return _pipeline_s.get(work, _UNTRIED_S) + _STORAGE_S


def run(db: Session, listed: Sequence[Due]) -> Changes:
    """Gives the 10 s windows that changed, for the caller to match and save."""
    changes = Changes()
    if not listed:
        return changes
    jobs = list(neighbours(listed))
    spans = [(job[0].assignment, job[0].start_s, job[-1].end_s) for job in jobs]
    signals = minutes.load(db, list(map(_signal_read, jobs)))
    wanted = [
        (w, a + _from_s(job[0]) - SHORT_S, b) for (w, a, b), job in zip(spans, jobs, strict=True)
    ]
    analysed: list[tuple[Assignment, int, annotations.Minute]] = []
    for job, signal, annotated, earlier, stored in zip(
        jobs,
        signals,
        annotations.load(db, spans),
        annotations.memories(db, spans),
        windows.load(db, wanted, [SHORT_S]),
        strict=True,
    ):
        for each in job:
            worn, start_s, from_s = each.assignment, each.start_s, _from_s(each)
            before_s = max((at for at in annotated if at < start_s), default=None)
            memory = earlier if before_s is None else annotated[before_s].memory
            if memory is None and not each.final and start_s in annotated:
                memory = annotated[start_s].memory
            found = _analyse(
                signal, each, memory, stored.get((SHORT_S, start_s + from_s - SHORT_S))
            )
            minute = annotations.Minute.of(found, worn.sensor.version)
            if from_s:
                minute = minute.after(annotated.get(start_s), from_s)
            annotated[start_s] = replace(minute, memory=found.memory or memory)
            analysed.append((worn, start_s, annotated[start_s]))
            short = dict(_short_windows(worn, start_s, found.windows, signal.held(start_s)))
            for offset in range(from_s, BLOCK_S, SHORT_S):
                old = stored.get((SHORT_S, start_s + offset))
                if offset in short:
                    changes.put(short[offset], old, each.received_s)
                elif old is not None:
                    changes.replaced.append(old)
            signal.fold(start_s, 0 if each.final else _TAIL_BYTES)
    minutes.save(db, signals)
    annotations.save(db, analysed)
    due.finish(db, listed)
    return changes


def _is_partial(each: Due) -> bool:
    """Only a pipeline with a screen has a cheaper live pass. The others do the whole minute."""
    return not each.final and screens.exist_for(each.assignment.kind)


def _live_from_s(each: Due) -> int | None:
    return each.live_from_s if _is_partial(each) else None


def _from_s(each: Due) -> int:
    return _live_from_s(each) or 0


def _signal_read(job: Sequence[Due]) -> minutes.Range:
    reads = [minutes.with_margins(d.assignment, d.start_s, d.start_s, _live_from_s(d)) for d in job]
    return job[0].assignment, min(low for _, low, _ in reads), reads[-1][2]


def _analyse(signal: Signal, each: Due, memory: bytes | None, before: Observed | None) -> Analysis:
    if not signal.held(each.start_s):
        return Analysis()
    started_s = time.process_time()
    block = signal.block(each.start_s, memory, _live_from_s(each))
    if before and not before.partial and not each.urgent and _is_partial(each):
        block = replace(block, previous=before.as_window())
    found = each.assignment.sensor.analyse(block)
    # A first call loads or compiles code, and must not pass for the usual cost.
    usual_s = _pipeline_s.get(each.work, _UNTRIED_S)
    _pipeline_s[each.work] = 0.8 * usual_s + 0.2 * min(time.process_time() - started_s, 5 * usual_s)
    return found


def _short_windows(
    assignment: Assignment, start_s: int, found: Sequence[Window], held: Sequence[int]
) -> Iterator[tuple[int, Observed]]:
    by_offset = {round(window.start_s): window for window in found}
    for offset in range(0, BLOCK_S, SHORT_S):
        seconds = [bits >> offset & (1 << SHORT_S) - 1 for bits in held]
        window = by_offset.get(offset)
        if window is None and any(seconds) and not assignment.uploaded:
            # The device is not silent, so without this nothing would ever raise an alarm.
            lead_off = {"lead_off_s": max(bits.bit_count() for bits in seconds), "unreadable_s": 0}
            window = Window(offset, lead_off, 0.0, "the device marked every sample as missing")
        if window is not None:
            observed = Observed(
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
                engine_version=assignment.sensor.version,
            )
            yield offset, observed


def _as_stored(detail: Mapping[str, Any] | None) -> Any:
    return from_json(to_json(detail, inf_nan_mode="null")) if detail else None
