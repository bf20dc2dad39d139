"""Deletes old raw signal, if HEARTLOOM_RAW_RETENTION_DAYS is set. Results are always kept."""

import time

from app.runtime import database
from app.runtime.settings import settings

EVIDENCE_S = 600
"""Signal this near to an alarm's start, or to a window that matched for one, is kept."""

_EVERY_S = 3600
_MINUTES_AT_ONCE = 2000


class Sweep:
    """Goes through the assignments once an hour, a little at each call."""

    def __init__(self) -> None:
        self._after_id = self._after_s = 0
        self._due = 0.0

    def step(self) -> bool:
        """False when there is nothing more to do for now."""
        days = settings().raw_retention_days
        if days is None or time.monotonic() < self._due:
            return False
        with database.transaction() as db:
            last = database.sql(
                db,
                f"""WITH old AS (
                    SELECT m.*, a.id, a.patient_id FROM assignments a
                    JOIN devices d ON d.id = a.device_id, LATERAL (
                        SELECT DISTINCT start_s FROM signal_minutes WHERE assignment_id = a.id
                        AND start_s > CASE a.id WHEN %(assignment)s THEN %(start)s ELSE 0 END
                        AND start_s < %(before)s - 60
                        ORDER BY start_s LIMIT {_MINUTES_AT_ONCE}) m
                    -- An upload's days count from when it was uploaded.
                    WHERE a.id >= %(assignment)s
                      AND NOT (d.uploaded AND d.created_at > to_timestamp(%(before)s))
                    ORDER BY a.id, m.start_s LIMIT {_MINUTES_AT_ONCE}
                ), gone AS (
                    DELETE FROM signal_minutes m USING old o
                    WHERE m.assignment_id = o.id AND m.start_s = o.start_s
                    AND NOT EXISTS (
                        SELECT FROM matches WHERE patient_id = o.patient_id AND NOT technical
                        AND start_s BETWEEN o.start_s - {EVIDENCE_S} AND o.start_s + {EVIDENCE_S}
                        AND fired AND actions ? 'alarm')
                    AND NOT EXISTS (
                        SELECT FROM alarms, LATERAL (VALUES (onset), (since)) t (moment)
                        WHERE patient_id = o.patient_id
                        AND abs(extract(epoch FROM moment) - o.start_s) <= {EVIDENCE_S})
                    RETURNING m.assignment_id, m.start_s
                ), other_leads AS (
                    DELETE FROM lead_minutes l USING gone g
                    WHERE l.assignment_id = g.assignment_id AND l.start_s = g.start_s
                ), disputed AS (
                    DELETE FROM disputed_pieces p USING gone g
                    WHERE p.assignment_id = g.assignment_id AND p.start_s = g.start_s)
                SELECT id, start_s FROM old ORDER BY 1 DESC, 2 DESC LIMIT 1""",
                assignment=self._after_id,
                start=self._after_s,
                before=int(time.time() - days * 86_400),
            )
        self._after_id, self._after_s = (last[0].id, last[0].start_s) if last else (0, 0)
        self._due = 0.0 if last else time.monotonic() + _EVERY_S
        return bool(last)
