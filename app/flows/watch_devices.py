"""Alarms for silence and wrong clocks, which the gateway only records.

A device is watching only while new measurements of the present arrive from it. A status, a repeat
or old data is no sign of that.
"""

import time

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms.equipment import CLOCK, DISAGREEMENT, OFFSET, SILENT, set_state
from app.devices import traffic
from app.devices.models import StoredAssignment
from app.flows.write_alarms import writing_alarms
from app.patients import service as patients
from app.runtime.database import Row, sql
from app.runtime.settings import settings

_WRONG_BY_S = 60
"""A stated clock is wrong from here. The figure includes the request's time in transit."""
_RIGHT_WITHIN_S = 30
_AGREED_FOR_S = 120


def watch_devices(db: Session) -> None:
    """Raises and ends the alarms. A patient whom a worker holds waits for the next round."""
    rows = _changed(db)
    if not rows:
        return
    mended, now_s = [], time.time()
    free = patients.lock_free(db, {row.patient_id for row in rows})
    with writing_alarms(db, free) as writer:
        listed = StoredAssignment.id.in_([r.assignment_id for r in rows if r.patient_id in free])
        current = sa.select(StoredAssignment).where(listed, StoredAssignment.until_s.is_(None))
        by_id = {worn.id: worn for worn in db.scalars(current)}
        for row in rows:
            if (worn := by_id.get(row.assignment_id)) is None:
                continue
            # A silence begins just after the last signal, which may have ended the one before.
            set_state(writer, worn, SILENT, row.silent, row.heard.timestamp() + 0.001 * row.silent)
            set_state(writer, worn, OFFSET, row.clock_is_off, now_s)
            if row.agrees_again:
                set_state(writer, worn, DISAGREEMENT, False, now_s)
            if row.clock_fault_at is not None:
                set_state(writer, worn, CLOCK, True, row.clock_fault_at.timestamp())
                if row.last_frame_at is not None and row.last_frame_at > row.clock_fault_at:
                    set_state(writer, worn, CLOCK, False, now_s)
                    mended.append((worn.device_id, row.clock_fault_at))
    for device_id, fault_at in sorted(mended):
        traffic.clear_clock_fault(db, device_id, fault_at)


def _changed(db: Session) -> list[Row]:
    """The current assignments whose state and alarms disagree."""
    limits = settings()
    return sql(
        db,
        f"""WITH raised AS (
            SELECT assignment_id, array_agg(split_part(cause, ':', 1)) AS faults FROM alarms
            WHERE open AND active AND window_s = 0 GROUP BY assignment_id
        ), standing_by AS (
            SELECT patient_id, max(until) AS until FROM standbys GROUP BY patient_id
        ), facts AS (
            SELECT a.id AS assignment_id, a.patient_id, t.clock_fault_at, t.last_frame_at,
                coalesce(r.faults, '{{}}') AS faults, s.until AS standby_until,
                -- Signal that is dated before the assignment went to the previous wearer.
                greatest(d.watched_since, CASE WHEN coalesce(t.signal_until_s > a.since_s, true)
                    THEN t.last_signal_at END) AS last_signal_at,
                make_interval(secs => CASE d.mode WHEN 'full' THEN %(stream)s ELSE %(usual)s END)
                    AS patience,
                -- What a device said of its clock lapses if it goes on without saying more.
                CASE WHEN t.clock_stated_at > coalesce(t.last_frame_at, '-infinity')
                    - interval '10 minutes' THEN abs(t.clock_offset_s) ELSE 0 END AS off_by_s
            FROM devices d JOIN traffic t ON t.device_id = d.id
            JOIN assignments a ON a.device_id = d.id AND a.until_s IS NULL
            JOIN patients p ON p.id = a.patient_id AND NOT p.unknown_wearer
            LEFT JOIN raised r ON r.assignment_id = a.id
            LEFT JOIN standing_by s ON s.patient_id = a.patient_id
            WHERE d.token_hash IS NOT NULL
        ), judged AS (
            SELECT assignment_id, patient_id, clock_fault_at, last_frame_at, faults,
                greatest(last_signal_at, CASE WHEN standby_until < now() THEN standby_until END)
                    AS heard,
                -- After a standby, or an outage of the platform, a device gets a moment to return.
                last_signal_at < now() - patience AND ('{SILENT.key}' = ANY(faults)
                    OR greatest(standby_until, pg_postmaster_start_time())
                        < now() - least(patience, '1 minute')) AS silent,
                off_by_s >= CASE WHEN '{OFFSET.key}' = ANY(faults) THEN {_RIGHT_WITHIN_S}
                    ELSE {_WRONG_BY_S} END AS clock_is_off,
                '{DISAGREEMENT.key}' = ANY(faults) AND NOT EXISTS (
                    SELECT FROM disagreements WHERE assignment_id = facts.assignment_id
                    AND last_at > now() - make_interval(secs => {_AGREED_FOR_S})) AS agrees_again
            FROM facts)
        SELECT * FROM judged
        WHERE silent <> ('{SILENT.key}' = ANY(faults)) OR agrees_again
            OR clock_is_off <> ('{OFFSET.key}' = ANY(faults))
            OR (clock_fault_at IS NOT NULL
                AND (last_frame_at > clock_fault_at OR '{CLOCK.key}' <> ALL(faults)))
        LIMIT 500""",
        usual=float(limits.silent_after_s),
        stream=float(min(limits.silent_stream_after_s, limits.silent_after_s)),
    )
