import csv
import io
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psycopg
import pytest
import wfdb
from numpy.testing import assert_allclose

from app.readers.reading import read_recording
from simulators.bodies.ecg_rhythm import Event
from simulators.scenarios import catalogue
from tests.readers.files import ecg_mv, rr_ms, save, strap, timed, watch
from tests.stack import ecg_frames, eventually, seconds
from tests.uploads.uploading import ended, post, upload

START = "2024-03-01T20:00:00+00:00"


def eventful_mv():
    """Four minutes with 8 s of asystole, a 70 s gap and one lost sample."""
    x = ecg_mv(128, 240, (Event("pause", 40, 8),))
    x[110 * 128 : 180 * 128] = x[5000] = np.nan
    return x


@pytest.fixture
def holter(tmp_path):
    wfdb.wrsamp(
        *("holter", 128, ["mV"], ["II"], eventful_mv()[:, None]),
        fmt=["212"],
        adc_gain=[200],
        baseline=[0],
        write_dir=str(tmp_path),
    )
    return tmp_path / "holter.hea", tmp_path / "holter.dat"


def download(api, patient_id, what, **params):
    answer = api.get(f"/patients/{patient_id}/export/{what}", params=params)
    assert answer.status_code == 200, answer.text
    return answer


def table(answer):
    return list(csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig"))))


def test_upload_gives_what_live_data_gives_and_pages_nobody(api, holter):
    patient_id, live = api.patient(), api.device(mode="full")
    done = upload(api, patient_id, *holter, start=START)
    live.send(*ecg_frames(int(seconds(START)), eventful_mv()))

    def found(whose):
        episodes = api.items(f"/patients/{whose}/episodes")
        rates = api.items(f"/patients/{whose}/observations", metric="heart_rate", window_s=10)
        return [(e["kind"], e["start"], e["end"]) for e in episodes], rates

    assert (done["state"], done["progress"]) == ("done", 1)
    assert seconds(done["end"]) - seconds(done["start"]) == 240
    assert found(patient_id) == found(live.patient_id)
    assert "asystole" in [kind for kind, *_ in found(patient_id)[0]]
    assert "asystole" in [alarm["pattern"] for alarm in live.alarms()]
    assert api.items("/alarms", patient_id=patient_id) == []


@pytest.mark.parametrize("form", ["csv", "edf", "wfdb"])
def test_export_of_an_upload_is_the_recording_again(api, holter, tmp_path, form):
    patient_id = api.patient()
    upload(api, patient_id, *holter, start="2024-03-01T21:00:17+01:00")
    answer = download(api, patient_id, "signal", format=form)
    path = tmp_path / answer.headers["content-disposition"].split('"')[1]
    path.write_bytes(answer.content)
    recording = read_recording(path)
    assert recording.start.isoformat() == "2024-03-01T20:00:17+00:00"
    assert_allclose(recording.traces["ecg"].x[0], eventful_mv(), atol=1e-9)
    assert form == "wfdb" or b"asystole" in answer.content
    actions = api.stack.sql("SELECT action FROM audit_entries WHERE patient_id = %s", patient_id)
    assert {("uploaded recording",), ("exported raw signal",)} <= set(actions)


def test_watch_ecg_keeps_every_sample_at_its_odd_rate(api, tmp_path):
    patient_id = api.patient()
    x = ecg_mv(512, 30) + np.random.default_rng(0).normal(0, 0.003, 15_360)
    done = upload(api, patient_id, save(tmp_path / "=cmd.csv", watch(x)))
    assert seconds(done["start"]) == seconds("2024-03-01T13:14:40Z")
    stored = [
        float(r["ECG [mV]"]) for r in table(download(api, patient_id, "signal", format="csv"))
    ]
    assert_allclose(stored, x, atol=1e-4)
    rows = table(download(api, patient_id, "observations", window_s=10))
    assert [float(row["heart_rate [/min]"]) for row in rows] == pytest.approx([72] * 3, abs=4)


def test_garment_file_fills_both_inputs(api, tmp_path):
    scenario = next(s for s in catalogue().values() if s.kind == "worker-garment")
    ecg, belt = scenario.build(1).read(0, 120)
    rows = (f"{mv},{n}" for mv, n in zip(ecg[0] / 200, belt[0].repeat(2) * 50.0, strict=True))
    path = save(tmp_path / "a.csv", ["ECG [mV],Resp", *rows])
    patient_id = api.patient()
    done = upload(api, patient_id, path, sensor="garment", fs=200)
    assert "resampled from 200 to 100 Hz" in " ".join(done["notes"])
    assert 0 <= time.time() - seconds(done["end"]) < 500
    rates = api.items(f"/patients/{patient_id}/observations", metric="respiratory_rate")
    assert rates and all(8 < each["value"] < 30 for each in rates)


def test_rr_list_asks_for_a_zone_and_then_gives_rate_hrv_and_af(api, tmp_path):
    patient_id = api.patient()
    path = save(tmp_path / "strap.csv", strap(rr_ms(1200, (Event("af", 700, 400, 95),))))
    assert "`timezone`" in upload(api, patient_id, path)["error"]
    done = upload(api, patient_id, path, timezone="Europe/Berlin")
    assert seconds(done["start"]) == seconds("2024-03-01T19:12:44Z")
    assert len(api.items(f"/patients/{patient_id}/uploads")) == 1
    row = table(download(api, patient_id, "observations", window_s=300))[1]
    assert float(row["heart_rate [/min]"]) == pytest.approx(66, abs=2)
    assert 5 < float(row["sdnn [ms]"]) < 60
    (af,) = (row for row in table(download(api, patient_id, "episodes")) if row["kind"] == "af")
    assert float(af["length [s]"]) == pytest.approx(400, abs=40)
    assert api.items("/alarms", patient_id=patient_id) == []
    assert api.get(f"/patients/{patient_id}/export/signal").status_code == 404


def test_same_file_sent_four_times_at_once_is_stored_once(api, holter):
    patient_id = api.patient()
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: post(api, patient_id, *holter, start=START), range(4)))
    assert sorted(answer.status_code for answer in answers) == [200, 200, 200, 202]
    (upload_id,) = {answer.json()["id"] for answer in answers}
    ended(api, patient_id, upload_id)
    assert post(api, patient_id, *holter[::-1], start=START).json()["duplicate"]
    assert post(api, patient_id, *holter, start=START, fs=250).status_code == 409
    assert len(api.items("/devices", patient_id=patient_id)) == 1


def test_removed_upload_leaves_nothing_and_can_be_sent_again(api, holter):
    patient_id = api.patient()
    done = upload(api, patient_id, *holter, start=START)
    api.ok("DELETE", f"/patients/{patient_id}/uploads/{done['id']}")
    assert api.items(f"/patients/{patient_id}/windows") == []
    assert api.items("/devices", patient_id=patient_id) == []
    assert not api.stack.sql("SELECT 1 FROM receipts WHERE device_id = %s", done["device_id"])
    assert upload(api, patient_id, *holter, start=START)["state"] == "done"


def test_worker_cut_off_in_mid_import_loses_nothing_and_stores_once(api, holter):
    patient_id = api.patient()
    blocked = "SELECT pid FROM pg_locks WHERE relation = 'receipts'::regclass AND NOT granted"
    with psycopg.connect(api.stack.database_url) as holder:
        holder.execute("LOCK receipts")
        upload_id = post(api, patient_id, *holter, start=START).json()["id"]
        ((pid,),) = eventually(lambda: api.stack.sql(blocked), 400)
        assert api.ok("GET", f"/patients/{patient_id}/uploads/{upload_id}")["state"] == "reading"
        api.stack.sql("SELECT pg_terminate_backend(%s, 10000)", pid)
    assert ended(api, patient_id, upload_id)["state"] == "done"
    assert api.stack.sql("SELECT attempts FROM uploads WHERE id = %s", upload_id) == [(2,)]
    assert not api.stack.sql("SELECT 1 FROM upload_pieces WHERE upload_id = %s", upload_id)
    assert len(api.items("/devices", patient_id=patient_id)) == 1


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"channel": "V5"}, "`channel`: there is no 'V5'"),
        ({"start": "1999-01-01T00:00Z"}, "before 2000"),
        ({"start": "2150-01-01T00:00Z"}, "future"),
        ({}, "live data: give `start`"),
    ],
)
def test_file_that_cannot_be_placed_fails_with_the_cause(api, tmp_path, fields, cause):
    patient_id = api.device().patient_id
    failed = upload(api, patient_id, save(tmp_path / "a.csv", timed(ecg_mv(), 256)), **fields)
    assert (failed["state"], failed["device_id"]) == ("failed", None)
    assert cause in failed["error"]


@pytest.mark.parametrize(
    "fields",
    [
        {"fs": "-1"},
        {"sensor": "hat"},
        {"timezone": "Mars"},
        {"start": "2024-03-01T20:00"},
        {"x": 1},
    ],
)
def test_bad_field_is_refused_at_once(api, holter, fields):
    answer = post(api, api.patient(), *holter, **fields)
    assert answer.status_code == 422
    assert next(iter(fields)) in answer.json()["detail"]


def test_file_over_the_usual_body_limit_is_read_whole(api, tmp_path):
    lines = timed(ecg_mv(), 256)
    path = save(tmp_path / "a.csv", lines[:2000] + ["# " + "x" * 999] * 9000 + lines[2000:])
    done = upload(api, api.patient(), path)
    assert seconds(done["end"]) - seconds(done["start"]) == 12


def test_device_label_stays_text_in_a_spreadsheet(api):
    device = api.device(label="=2+2", mode="full")
    device.send(*ecg_frames(int(seconds(START)), ecg_mv(128, 20)))
    assert {row["device"] for row in table(download(api, device.patient_id, "observations"))} == {
        "'=2+2"
    }
