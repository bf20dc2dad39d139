"""Every patient's present state, in order of urgency."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms import ranking
from app.alarms.models import Alarm
from app.notifications import cover
from app.patients.duplicates import name_key
from app.patients.models import Patient, Standby
from app.patients.presence import ON_THE_WARD
from app.patients.schemas import Identity, StandbyOut
from app.patients.service import matches
from app.patients.staff import Person
from app.runtime import clock
from app.runtime.database import Row, as_json, sql
from app.sensors.registry import SENSORS
from app.sensors.spec import BLOCK_S, LONG_S, SHORT_S
from app.ward.present import TREND_POINTS, VITALS, Present
from app.ward.schemas import Bed, LastWearer, OpenAlarm, WornDevice

_LISTED = "(SELECT json_array_elements_text(%(ids)s::json)::uuid AS id) p"
_LASTS_S = 3
"""An episode that ends this close to its window's end counts as going on."""
_WITH_RHYTHM = [
    kind for kind, s in SENSORS.items() if s.inputs[0].name == "ecg" or s.sends_intervals
]


def beds(
    db: Session,
    person: Person,
    search: str = "",
    only: UUID | None = None,
    anyone: bool = False,
    team_id: UUID | None = None,
) -> list[Bed]:
    wanted = [person.sees(Patient.id), sa.true() if anyone else ON_THE_WARD]
    if search:
        wanted.append(matches(search))
    if only:
        wanted.append(Patient.id == only)
    if team_id:
        wanted.append(Patient.team_id == team_id)
    columns = (getattr(Patient, name) for name in Identity.model_fields)
    patients = db.execute(sa.select(*columns, ON_THE_WARD.label("on_ward")).where(*wanted)).all()
    ids = [patient.id for patient in patients]
    recent, alarms, devices = _recent(db, ids), _alarms(db, ids), _devices(db, ids)
    running = db.scalars(sa.select(Standby).where(Standby.until > clock.now()))
    standbys = {each.patient_id: StandbyOut.model_validate(each) for each in running}
    untold = cover.untold(db, ids)
    last_wearers = _last_wearers(db, [patient.id for patient in patients if patient.unknown_wearer])
    names = Counter(name_key(patient.name) for patient in patients if not patient.unknown_wearer)
    found = []
    for patient in patients:
        own, worn, standby = alarms[patient.id], devices[patient.id], standbys.get(patient.id)
        present = Present(recent[patient.id], all(device.mode == "full" for device in worn))
        no_rate = present.no_rate(own, absence_expected=bool(standby or patient.unknown_wearer))
        found.append(
            Bed(
                **patient._asdict(),
                namesake=names[name_key(patient.name)] > 1,
                nobody_told=patient.id in untold,
                last_wearer=last_wearers.get(patient.id),
                standby=standby,
                vitals=present.vitals(),
                reason=no_rate.text if no_rate else None,
                no_rate=no_rate,
                no_hrv=present.no_hrv(),
                rhythm=None if no_rate else present.rhythm(),
                trend=present.trend(),
                alarms=[_shown(alarm) for alarm in own],
                devices=worn,
            )
        )
    return sorted(found, key=order)


def order(bed: Bed) -> tuple[int, str, str]:
    return -bed.alarms[0].urgency if bed.alarms else 0, bed.name.casefold()[:100], str(bed.id)


def _recent(db: Session, ids: Sequence[UUID]) -> dict[UUID, list[Row]]:
    """Each patient's last windows. A short one of beats has the `episodes` that last to its end."""
    values = ", ".join(f"(measured->'{name}')::float8 AS {name}" for name in VITALS)
    rows = sql(
        db,
        f"""SELECT p.id, o.*, CASE WHEN o.window_s = {SHORT_S} AND EXISTS (
                SELECT FROM assignments a JOIN devices d ON d.id = a.device_id
                WHERE a.id = o.assignment_id AND d.kind = ANY(%(kinds)s))
            THEN ARRAY(SELECT DISTINCT e->>0 FROM analysed_minutes m,
                    jsonb_array_elements(m.episodes) e
                WHERE m.assignment_id = o.assignment_id
                    AND m.start_s = (o.end_s - 1) / {BLOCK_S} * {BLOCK_S}
                    AND m.start_s + (e->1)::float8 < o.end_s AND m.start_s + (e->2)::float8
                        > o.end_s - CASE WHEN o.partial THEN {SHORT_S} ELSE {_LASTS_S} END)
            END AS episodes
        FROM {_LISTED}, (VALUES ({SHORT_S}, 4), ({LONG_S}, {TREND_POINTS})) w (s, count), LATERAL (
            SELECT assignment_id, window_s, start_s + window_s AS end_s, partial, reason, {values}
            FROM observations WHERE patient_id = p.id AND window_s = w.s
            ORDER BY start_s DESC LIMIT w.count) o
        ORDER BY o.partial AND o.window_s = {LONG_S}, o.end_s DESC, o.window_s""",
        ids=as_json(ids),
        kinds=_WITH_RHYTHM,
    )
    found = defaultdict(list)
    for row in rows:
        found[row.id].append(row)
    return found


def _alarms(db: Session, ids: Sequence[UUID]) -> dict[UUID, list[Alarm]]:
    listed = sa.text(f"patient_id IN (SELECT id FROM {_LISTED.replace('%(ids)s', '(:ids)')})")
    query = sa.select(Alarm).where(Alarm.open, listed.bindparams(ids=as_json(ids)))
    found = defaultdict(list)
    for alarm in db.scalars(query.order_by(*map(sa.desc, ranking.ORDER))):
        found[alarm.patient_id].append(alarm)
    return found


def _shown(alarm: Alarm) -> OpenAlarm:
    own = {name: getattr(alarm, name, None) for name in OpenAlarm.model_fields}
    return OpenAlarm.model_validate(own | {"technical": alarm.pattern is None})


def _last_wearers(db: Session, ids: Sequence[UUID]) -> dict[UUID, LastWearer]:
    """Where to look first when an unassigned device alarms."""
    if not ids:
        return {}
    rows = sql(
        db,
        f"""SELECT p.id AS unknown_id, w.id, w.name, w.place
        FROM {_LISTED} JOIN patients u USING (id) JOIN assignments a ON a.patient_id = p.id
        JOIN assignments b ON b.device_id = a.device_id AND b.until_s = a.since_s
        JOIN patients w ON w.id = b.patient_id AND w.team_id = u.team_id AND NOT w.unknown_wearer
        ORDER BY b.id""",
        ids=as_json(ids),
    )
    return {row.unknown_id: LastWearer.model_validate(row) for row in rows}


def _devices(db: Session, ids: Sequence[UUID]) -> dict[UUID, list[WornDevice]]:
    rows = sql(
        db,
        f"""SELECT a.patient_id, d.id, d.kind, d.mode, t.last_frame_at, a.battery_percent,
            CASE WHEN d.live_until > now() THEN d.live_until END AS live_until,
            s.device_id IS NOT NULL AS paired
        FROM {_LISTED} JOIN assignments a ON a.patient_id = p.id AND a.until_s IS NULL
        JOIN devices d ON d.id = a.device_id AND d.token_hash IS NOT NULL
        JOIN traffic t ON t.device_id = d.id
        LEFT JOIN pairings s ON s.patient_id = p.id AND s.device_id = d.id ORDER BY a.id""",
        ids=as_json(ids),
    )
    found = defaultdict(list)
    for row in rows:
        kind = SENSORS[row.kind]
        has_ecg = kind.inputs[0].name == "ecg"
        # A strap with ECG is enrolled as a shirt, but staff must know what to look for.
        label = "ECG strap" if row.paired and has_ecg else kind.label
        device = WornDevice(**row._asdict(), label=label, unwatched=kind.unwatched, has_ecg=has_ecg)
        found[row.patient_id].append(device)
    return found
