"""Retention and the choice of work, in a transaction that the workers never see."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from sqlalchemy.orm import Session

from app.api.fields import Span
from app.devices import assignments
from app.ingest.lanes import Lane
from app.observations import leads, retention
from app.review import reanalyses
from app.runtime import database
from app.runtime.database import sql
from tests.alarms.conftest import engine  # noqa: F401
from tests.review.recorded import Review, T, written
from tests.stack import Api, plain_ecg


@pytest.fixture(scope="module")
def device_id(stack, tmp_path_factory):
    x = plain_ecg(180)
    with Api(stack) as api:
        files = written(tmp_path_factory.mktemp("leads"), II=x, V1=-x, V5=0.5 * x)
        return Review(api, api.patient()).upload(files)["device_id"]


@pytest.fixture
def db(engine, device_id):  # noqa: F811
    with Session(engine) as session:
        yield session


@pytest.fixture
def worn(db, device_id):
    (assignment,) = assignments.of_devices(db, [device_id])
    return assignment


def test_retention_keeps_and_deletes_the_other_leads_with_the_analysed_one(db, worn, monkeypatch):
    monkeypatch.setattr(retention, "settings", lambda: SimpleNamespace(raw_retention_days=1))
    monkeypatch.setattr(database, "transaction", lambda: nullcontext(db))
    monkeypatch.setattr(retention, "EVIDENCE_S", 30)

    def swept():
        sweep = retention.Sweep()
        sweep._after_id = worn.id
        sweep.step()
        held = "SELECT start_s FROM signal_minutes WHERE assignment_id = %(id)s"
        others = leads.load(db, (worn, T, T + 180)).values()
        return [
            sorted(row.start_s - T for row in sql(db, held, id=worn.id)),
            *(sorted(start_s - T for start_s, _ in lead.minutes) for lead in others),
        ]

    assert swept() == [[0, 60, 120]] * 3, "an upload's days count from when it was uploaded"
    sql(db, "UPDATE devices SET created_at = '2024-01-01' WHERE id = %(id)s", id=worn.device_id)
    # The second minute is the evidence for an alarm.
    sql(
        db,
        f"""INSERT INTO matches (assignment_id, patient_id, window_s, start_s, pattern, ruleset_id,
            actions, measured, fired, technical, held_back, late)
        VALUES (%(id)s, %(patient)s, 10, {T + 60}, 'vt', 1, '["alarm"]', '{{}}', true, false, false,
            false)""",
        id=worn.id,
        patient=worn.patient_id,
    )
    assert swept() == [[60]] * 3
    assert not leads.is_whole(db, worn)


def test_a_reanalysis_gives_way_to_its_patients_live_signal(db, worn):
    by = SimpleNamespace(name="a test")
    job = reanalyses.start(db, worn.patient_id, Span(T, T + 180), None, by)
    own = {"id": worn.id, "device": worn.device_id, "patient": worn.patient_id}

    def is_claimed_with(statement, **values):
        with db.begin_nested() as trial:
            sql(db, statement, **own, **values)
            claimed = reanalyses.claim(db)
            trial.rollback()
        return claimed is not None and claimed.id == job.id

    parcel = """INSERT INTO inbox (device_id, lane, frames, ruleset_id, received_at)
        VALUES (%(device)s, %(lane)s, '', 1, now())"""
    for lane in Lane:
        assert is_claimed_with(parcel, lane=int(lane)) == (lane in (Lane.BULK, Lane.SLOW)), lane
    owed = """INSERT INTO due_minutes
            (assignment_id, start_s, patient_id, kind, live_at, final_at, ruleset_id, received_at)
        VALUES (%(id)s, 0, %(patient)s, 'ecg-shirt', now() + %(wait)s::interval, now(), 1, now())"""
    assert not is_claimed_with(owed, wait="0 s")
    assert is_claimed_with(owed, wait="5 s")
