import subprocess
import time
from types import SimpleNamespace

import psycopg
import pytest
import redis
from prometheus_client.parser import text_string_to_metric_families

from app.runtime import database, embedded
from tests.reports.signing import signed
from tests.stack import (
    HEARTLOOM,
    Api,
    Stack,
    ecg_frames,
    environment,
    eventually,
    plain_ecg,
    stamp,
    summary,
)

T = 1_700_000_100


def heartloom(*arguments):
    return subprocess.run(
        [*HEARTLOOM, *arguments], env=environment(), capture_output=True, text=True
    )


def contents(url, only=None):
    with psycopg.connect(url, options="-c timezone=UTC") as connection:
        return {
            name: sorted(row for (row,) in connection.execute(f"SELECT t::text FROM {name} t"))
            for name in only or database.all_tables().tables
        }


def test_metrics_count_alarm_latency_and_queue_age(api, stack):
    def read():
        families = text_string_to_metric_families(api.get(f"{stack.url}/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    before = read()["heartloom_alarm_latency_seconds_count",]
    api.device().send(summary(T, 170))
    eventually(lambda: read()["heartloom_alarm_latency_seconds_count",] == before + 1)
    assert read()["heartloom_queue_age_seconds", "summaries"] == 0
    assert read()["heartloom_queue_attended", "live"] == 1


def test_erasing_a_patient_leaves_only_ids_in_the_audit_log_and_spares_the_next_wearer(api, stack):
    patient = api.patient("Simulated Xanthe")
    handed_on, kept_on, heir = api.device(patient), api.device(patient), api.patient()
    for shirt in (handed_on, kept_on):
        shirt.send(summary(T, 170), *ecg_frames(T + 900, plain_ecg(40, quiet=(30, 36))))
    api.ok("POST", f"/patients/{patient}/notes", {"text": "About Xanthe"})
    api.ok("PATCH", f"/devices/{handed_on.id}", {"patient_id": heir})
    handed_on.send(summary(now := int(time.time()) + 1, 60))
    assignments = [
        row[0] for row in stack.sql("SELECT id FROM assignments WHERE patient_id = %s", patient)
    ]

    api.ok("DELETE", f"/patients/{patient}")
    left = contents(stack.database_url)
    marks = (patient, kept_on.id, "Xanthe", f"{handed_on.id},{T}", f"{handed_on.id},{T + 900}")
    assert [name for name, rows in left.items() if any(m in str(rows) for m in marks)] == [
        "audit_entries"
    ]
    assert "Xanthe" not in str(left["audit_entries"])
    assert not stack.sql("SELECT FROM signal_minutes WHERE assignment_id = ANY(%s)", assignments)
    assert kept_on.post(summary(T)).status_code == 401
    handed_on.patient_id = heir
    assert handed_on.values("heart_rate") == [(now, 60)]


def test_frames_that_keep_killing_workers_are_set_aside_and_their_neighbours_are_not(api, stack):
    fatal, innocent = api.device(), api.device()
    counts = redis.Redis.from_url(embedded.addresses(stack.folder)["HEARTLOOM_REDIS_URL"])
    with psycopg.connect(stack.database_url) as connection:
        first, _ = (
            connection.execute(
                """INSERT INTO inbox (device_id, lane, ruleset_id, received_at, frames)
                VALUES (%s, 1, 1, now(), %s) RETURNING id""",
                (shirt.id, summary(T)),
            ).fetchone()[0]
            for shirt in (fatal, innocent)
        )
        for size in (1, 2):  # What workers leave behind when they die, on the batch and then alone.
            counts.set(f"heartloom:attempts:{first}:{size}", 3)
    stack.settle()
    assert (fatal.values("avnn"), innocent.values("avnn")) == ([], [(T, 800)])
    (kept,) = [each for each in api.items("/set-aside") if each["device_id"] == fatal.id]
    api.ok("POST", f"/set-aside/{kept['id']}/retry")
    eventually(lambda: fatal.values("avnn"))


@pytest.fixture(scope="module")
def saved(stack, tmp_path_factory):
    folder = tmp_path_factory.mktemp("backup")
    with Api(stack) as api:
        shirt = api.device(api.patient("Simulated \\N Ünï"))
        shirt.send(summary(T, 170), *ecg_frames(T + 3600, plain_ecg(40, quiet=(30, 36))))
        shirt.send(*ecg_frames(T + 7200, plain_ecg(40)))
        shirt.send(*ecg_frames(recent := int(time.time()) - 100, plain_ecg(40)))
        api.ok("POST", f"/patients/{shirt.patient_id}/notes", {"text": "Two\nlines\twith \\N"})
        doctor = api.user()
        report = signed(doctor, shirt.patient_id, T + 7200, T + 7240)
        frozen = {part: doctor.get(f"{report}/{part}").text for part in ("content", "document")}
        assert 'class="strip"' in frozen["document"]
    steady = [
        "patients",
        "notes",
        "summaries",
        "observations",
        "signal_minutes",
        "rulesets",
        "users",
    ]
    expected = contents(stack.database_url, steady)
    assert heartloom("backup", folder / "b.zip", "--data-dir", stack.folder).returncode == 0
    done = heartloom("restore", folder / "b.zip", "--data-dir", folder / "data")
    assert done.returncode == 0, done.stderr
    return SimpleNamespace(
        folder=folder, shirt=shirt, expected=expected, recent=recent, report=report, frozen=frozen
    )


def test_a_restore_holds_all_that_was_backed_up(saved):
    with embedded.servers(saved.folder / "data", valkey=False) as servers:
        assert contents(servers.env["HEARTLOOM_DATABASE_URL"], saved.expected) == saved.expected


def test_a_restore_refuses_to_overwrite_and_a_damaged_backup_changes_nothing(saved):
    whole, data = saved.folder / "b.zip", ("--data-dir", saved.folder / "data")
    assert "--replace" in heartloom("restore", whole, *data).stderr
    damaged = bytearray(whole.read_bytes())
    damaged[damaged.index(b"observations.tsv") + 60] ^= 0xFF
    (saved.folder / "damaged.zip").write_bytes(damaged)
    assert (
        "damaged" in heartloom("restore", saved.folder / "damaged.zip", *data, "--replace").stderr
    )
    test_a_restore_holds_all_that_was_backed_up(saved)


def test_a_restored_platform_goes_on_and_retention_keeps_evidence_and_recent_signal(saved):
    with (
        Stack(saved.folder, raw_retention_days=1, requests_per_minute=400) as stack,
        Api(stack) as api,
    ):
        shirt = saved.shirt
        shirt.api = api
        assert shirt.send(summary(T, 170), summary(T + 300)) == {"accepted": 1, "duplicates": 1}
        api.device().send(summary(T, 170))

        def held(start):
            path = f"/patients/{shirt.patient_id}/signal"
            found = api.ok("GET", path, start=stamp(start), end=stamp(start + 1))
            return None not in found["inputs"][0]["samples"][0]

        eventually(lambda: not stack.sql("SELECT FROM signal_minutes WHERE start_s = %s", T + 7200))
        assert [held(T + 3600), held(T + 7200), held(saved.recent)] == [True, False, True]
        assert shirt.values("heart_rate", start=stamp(T + 7200), end=stamp(T + 7300))
        assert {p: api.get(f"{saved.report}/{p}").text for p in saved.frozen} == saved.frozen
        assert not api.ok("GET", saved.report)["outdated"]

        answers = (shirt.post(summary(T, 170)) for _ in range(900))
        refused = next(answer for answer in answers if answer.status_code != 202)
        assert (refused.status_code, "400 requests" in refused.json()["detail"]) == (429, True)
        assert api.get("/me").status_code == 200
