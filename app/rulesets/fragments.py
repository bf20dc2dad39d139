"""A stream that arrives in pieces too short for a heart rate, with whole windows missing between.

Each piece is new signal, so the device is not silent, and it has too few windows for "12 of the
last 15". Yet nobody is being watched.
"""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from app.alarm_rules import technical
from app.observations.windows import Observed
from app.runtime.database import as_json, sql
from app.sensors.spec import SHORT_S

_RULE = technical.RULES.by_name[technical.NO_HEART_RATE]
_SPAN_S = (_RULE.pattern.for_windows - 1) * SHORT_S
_MATCH = f"""SELECT FROM matches m WHERE m.assignment_id = a.id AND m.window_s = {SHORT_S}
    AND m.technical AND m.pattern = %(pattern)s"""


def unwatched(
    db: Session, unknown: set[tuple[int, int]], written: Sequence[Observed]
) -> set[tuple[int, int]]:
    """Of the batch's windows with no heart rate, those that end two minutes of nothing better.

    Both are by assignment and start. Call once their matches are stored. It takes three pieces, as
    two may be the edges of one outage. A device that saves power sends pieces by design.
    """
    after_gap = {(own, at_s) for own, at_s in unknown if (own, at_s - SHORT_S) not in unknown}
    if not after_gap:
        return set()
    rows = sql(
        db,
        f"""SELECT a.id, r.at FROM (
            SELECT (r->>0)::bigint AS id, (r->>1)::bigint AS at
            FROM json_array_elements(%(windows)s::json) r) r
        JOIN assignments a ON a.id = r.id JOIN devices d ON d.id = a.device_id AND d.mode = 'full'
        WHERE EXISTS ({_MATCH} AND m.start_s BETWEEN r.at - {2 * _SPAN_S} AND r.at - {_SPAN_S})
        AND EXISTS ({_MATCH} AND m.start_s > r.at - {_SPAN_S} AND m.start_s < r.at - {SHORT_S})
        AND NOT EXISTS (
            SELECT FROM observations o WHERE o.patient_id = a.patient_id AND o.assignment_id = a.id
            AND o.window_s = {SHORT_S} AND o.start_s >= r.at - {_SPAN_S} AND o.start_s < r.at
            AND NOT EXISTS ({_MATCH} AND m.start_s = o.start_s))""",
        windows=as_json(list(after_gap)),
        pattern=_RULE.name,
    )
    found = {(row.id, row.at) for row in rows}
    for window in written if found else ():  # These are not stored yet.
        own, start_s = window.assignment.id, window.start_s
        if window.window_s == SHORT_S and (own, start_s) not in unknown:
            found -= {(own, start_s + later) for later in range(0, _SPAN_S + 1, SHORT_S)}
    return found
