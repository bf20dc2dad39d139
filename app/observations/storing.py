"""Stores waveforms, screens them for arrests, and decides when each minute is to be analysed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.observations import disputes, due, minutes, screens
from app.observations.arrivals import Arrival, neighbours
from app.observations.disputes import Dispute
from app.observations.due import Due, Need
from app.observations.minutes import Piece, Signal, floor_minute
from app.protocol.frames import Waveform
from app.sensors.spec import BLOCK_S, SHORT_S

_STOPPED_S = 2.5
"""A stream that sends nothing for this long gets a live pass, though its window is incomplete."""
_GIVEN_UP_S = 5
"""After this and one and a half frames of silence, a minute no longer waits for its margin."""
_LONG_S = 20
"""With this much new signal a live pass saves too little, and the final one runs at once."""
_LOOK_BACK_S = 6
"""An arrest is recognised some seconds after its onset, which may lie in the window before."""
_AHEAD_S = 10
"""Signal that is dated further than this beyond its arrival comes from a fast clock."""
_PRESENT_S = 120
_FURTHEST_AHEAD_S = 900


@dataclass
class Stored:
    due: list[Due] = field(default_factory=list)
    """The passes that are due at once, oldest minute first."""
    disputed: dict[Assignment, float] = field(default_factory=dict)
    """Those whose signal disagreed with what was stored, and when it was received."""


@dataclass
class _Job:
    """Neighbouring waveforms of one assignment."""

    signal: Signal
    arrivals: list[Arrival]
    begins: bool
    """Nothing is stored just before or after it."""
    pieces: list[Piece] = field(default_factory=list)
    dispute: Dispute | None = None


def store(
    db: Session,
    waves: Sequence[Arrival],
    ruleset_id: int,
    is_grave: disputes.IsGrave,
    *,
    in_bulk: bool,
) -> Stored:
    """In bulk nothing is screened and nothing waits: every final pass is due at once."""
    if not waves:
        return Stored()
    order = {id(arrival): n for n, arrival in enumerate(waves)}
    groups = list(neighbours(waves))
    signals = minutes.load(db, [_reach(group) for group in groups])
    # In order of arrival again: where frames overlap, the first one's samples win.
    jobs = [
        _Job(signal, sorted(group, key=lambda each: order[id(each)]), not signal.minutes)
        for signal, group in zip(signals, groups, strict=True)
    ]
    for job in jobs:
        _add(job)
    minutes.save(db, signals)
    stored, needs = Stored(), {}
    for job in jobs:
        revised: list[Piece] = []
        if job.dispute:
            stored.disputed[job.signal.assignment] = job.arrivals[-1].received_s
            revised = job.dispute.displaced + disputes.settle(db, job.dispute, is_grave)
        if job.pieces:
            for need in _needs(job, revised, in_bulk):
                needs[need.assignment.id, need.start_s] = need
    stored.due = due.note(db, list(needs.values()), ruleset_id)
    return stored


def _reach(group: Sequence[Arrival]) -> minutes.Range:
    """The minutes that can see these frames, and what shows whether their margins are complete."""
    worn, sensor = group[0].assignment, group[0].assignment.sensor
    end_s = max(each.end_s for each in group)
    high_s = end_s + sensor.before_s + BLOCK_S + sensor.after_s
    if any(map(_is_of_the_present, group)):
        high_s += _FURTHEST_AHEAD_S
    return worn, group[0].start_s - max(sensor.after_s, screens.WARM_UP_S), high_s


def _is_of_the_present(arrival: Arrival) -> bool:
    now_s = arrival.received_s
    return arrival.start_s <= now_s + _AHEAD_S and arrival.end_s >= now_s - _PRESENT_S


def _add(job: _Job) -> None:
    signal = job.signal
    # One clock dated a whole request, also the part that does not reach beyond its arrival.
    early = {each.received_s for each in job.arrivals if each.end_s > each.received_s + _AHEAD_S}
    for arrival in job.arrivals:
        assert isinstance(arrival.frame, Waveform)
        for piece in signal.cut(arrival.frame):
            if signal.clashes(piece):
                job.dispute = job.dispute or Dispute(signal.assignment)
                if signal.minutes[piece.start_s, piece.input].ahead and _is_of_the_present(arrival):
                    job.dispute.withdraw_ahead(signal, piece)
                else:
                    job.dispute.refuse(piece, signal.clashes(piece))
            minute = signal.add(piece)
            minute.ahead |= arrival.received_s in early
            job.pieces.append(piece)


def _needs(job: _Job, revised: Sequence[Piece], in_bulk: bool) -> Iterator[Need]:
    """One for each minute that can see a new or revised sample."""
    signal, worn, sensor = job.signal, job.signal.assignment, job.signal.assignment.sensor
    spans = [signal.seconds(piece) for piece in job.pieces]
    low_s, high_s = min(low for low, _ in spans), max(high for _, high in spans)
    at_once = in_bulk or job.begins or bool(revised) or high_s - low_s >= _LONG_S
    suspect = not in_bulk and _is_suspect(job)
    received_s = max(arrival.received_s for arrival in job.arrivals)
    newest_s = _newest_s(signal)

    own = {piece.start_s for piece in revised}
    seeing = {
        start_s
        for low, high in (*spans, *map(signal.seconds, revised))
        for start_s in range(
            floor_minute(low - sensor.after_s), math.ceil(high + sensor.before_s), BLOCK_S
        )
    }
    for start_s in seeing:
        if start_s not in own and not signal.held(start_s):
            continue
        end_s = start_s + BLOCK_S
        complete = at_once or newest_s >= end_s + sensor.after_s
        need = Need(worn, start_s, received_s, 0 if complete else _GIVEN_UP_S)
        need.final_in_s += 0 if complete else 1.5 * (high_s - low_s)
        need.urgent = start_s in own
        from_s = max(low_s - _LOOK_BACK_S * suspect, high_s - BLOCK_S, start_s)
        if not in_bulk and from_s < (to_s := min(high_s, end_s)):
            need.live_from_s = int(from_s - start_s) // SHORT_S * SHORT_S
            need.live_in_s = 0 if suspect or not _may_wait(worn, from_s, to_s) else _STOPPED_S
            need.urgent |= suspect
        yield need


def _is_suspect(job: _Job) -> bool:
    """Whether the device or the screen thinks that an arrest may be going on."""
    watched = [piece for piece in job.pieces if piece.input == 0]
    screened = bool(watched) and screens.exist_for(job.signal.assignment.kind)
    if screened and screens.suspects_arrest(job.signal, watched):
        return True
    return any(isinstance(each.frame, Waveform) and each.frame.urgent for each in job.arrivals)


def _may_wait(worn: Assignment, from_s: float, to_s: float) -> bool:
    """Whether this signal can wait for the rest of its window.

    With no screen, only a pass can find an arrest. Intervals never show one.
    """
    completes_window = (to_s + 0.1) // SHORT_S > (from_s + 0.1) // SHORT_S
    is_watched = screens.exist_for(worn.kind) or worn.sensor.sends_intervals
    return is_watched and not completes_window and to_s - from_s < _STOPPED_S


def _newest_s(signal: Signal) -> float:
    """Up to when every input that is in use has come."""
    newest: dict[int, float] = {}
    for (start_s, index), minute in signal.minutes.items():
        end_s = start_s + (minute.filled + 0.5) / signal.assignment.inputs[index].rate_hz
        newest[index] = max(newest.get(index, 0), end_s if minute.filled else 0)
    return min(newest.values())
