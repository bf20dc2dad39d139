import time
from types import SimpleNamespace

import numpy as np
import psycopg
import pytest
import redis
from hypothesis import given, settings
from hypothesis import strategies as st

from app.flows import run_due_passes
from app.observations import due
from app.observations.due import Work
from app.protocol import frames
from app.runtime import embedded
from app.sensors.ecg import SENSOR
from app.sensors.recording import analyse_recording
from app.sensors.spec import Trace
from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_rhythm import Event, Heart
from tests.stack import Api, ecg_frames, eventually, plain_ecg, seconds, stamp, summary

T = 1_700_000_100  # On the five-minute grid.
FS = 128


def body(length_s, *events):
    return Shirt(Heart(seed=3, ectopic_share=0.03, events=events)).read(0, length_s)[0][0]


def signal(shirt, start_s, end_s, **options):
    path = f"/patients/{shirt.patient_id}/signal"
    return shirt.api.ok("GET", path, start=stamp(start_s), end=stamp(end_s), **options)


def counts_shown(shirt, start_s, end_s, **options):
    samples = signal(shirt, start_s, end_s, **options)["inputs"][0]["samples"][0]
    return [None if mv is None else round(mv * 200) for mv in samples]


def stream(shirt, parts):
    """A request for each, with no pass hurried."""
    for part in parts:
        assert shirt.post(part).status_code == 202
    waiting = "SELECT FROM inbox WHERE device_id = %s"
    eventually(lambda: not shirt.api.stack.sql(waiting, shirt.id))


def active(shirt):
    return {alarm["pattern"] for alarm in shirt.alarms() if alarm["active"]}


@pytest.fixture(scope="module")
def eventful():
    events = (Event("pause", 70, 7), Event("vt", 112, 14, 180), Event("dropout", 150, 4))
    counts = body(200, *events)
    x = np.where(counts == frames.MISSING, np.nan, counts / 200)
    whole = analyse_recording(SENSOR, {"ecg": Trace(x[None], FS, 23)})
    assert {"asystole", "vt"} <= {episode.kind for episode in whole.episodes}
    return SimpleNamespace(counts=counts, whole=whole)


@st.composite
def deliveries(draw):
    """Requests that cover 200 s: spans of samples, each with whether the workers get to finish."""
    edges = {0, 200 * FS, *draw(st.lists(st.integers(1, 200 * FS - 1), max_size=8))}
    first_s = draw(st.integers(0, 175))
    edges |= {FS * second for second in range(first_s, first_s + 25)}
    spans = list(zip(sorted(edges), sorted(edges)[1:], strict=False))
    spans += [
        (a, min(a + 3000, 200 * FS)) for a, _ in draw(st.lists(st.sampled_from(spans), max_size=2))
    ]
    spans = draw(st.permutations(spans)) if draw(st.booleans()) else spans
    pauses = draw(st.sets(st.integers(0, len(spans)), max_size=3))
    return [(*span, n in pauses) for n, span in enumerate(spans)]


@pytest.mark.slow
@settings(max_examples=8)
@given(deliveries())
def test_any_framing_and_order_give_what_the_whole_recording_gives(stack, eventful, requests):
    with Api(stack) as api:
        shirt, whole = api.device(), eventful.whole
        for first, last, pause in requests:
            second, offset_us = divmod(round(first / FS * 1e6), 10**6)
            samples = eventful.counts[None, first:last]
            frame = frames.encode(frames.Waveform(T + 23 + second, offset_us, 0, False, samples))
            shirt.send(frame) if pause else stream(shirt, [frame])
        stack.settle()
        shown, windows = signal(shirt, T, T + 300), shirt.read("windows")

    assert shown["beats_s"] == pytest.approx(whole.beats.times_s, abs=1e-3)
    assert shown["beat_labels"] == whole.beats.labels
    assert sorted(
        (e["kind"], seconds(e["start"]) - T, seconds(e["end"]) - T) for e in shown["episodes"]
    ) == [
        (e.kind, pytest.approx(e.start_s, abs=0.011), pytest.approx(e.end_s, abs=0.011))
        for e in sorted(whole.episodes, key=lambda e: (e.kind, e.start_s))
    ]
    for length_s, expected in ((10, whole.windows), (300, whole.summaries)):
        assert [
            (seconds(w["time"]) - T, w["measured"], w["reason"])
            for w in windows
            if w["window_s"] == length_s
        ] == [(w.start_s, pytest.approx(w.values, rel=1e-3, abs=1e-3), w.reason) for w in expected]


def test_a_stream_that_stops_in_mid_window_is_analysed_to_its_end_unasked(api):
    shirt, x = api.device(), plain_ecg(24)
    stream(shirt, ecg_frames(T, x, 1))
    assert counts_shown(shirt, T, T + 24) == np.round(x * 200).tolist()
    eventually(lambda: len(signal(shirt, T, T + 24)["beats_s"]) >= 29)
    assert [at - T for at, _ in shirt.values("heart_rate", window_s=10)] == [0, 10, 20]


def test_the_screen_brings_an_arrest_forward_from_the_end_of_its_window(api):
    shirt = api.device()
    parts = ecg_frames(T, plain_ecg(37, quiet=(31, 37)), 1)
    shirt.send(*parts[:30])
    for part in parts[30:]:
        stream(shirt, [part])
    assert "asystole" in active(shirt)


def test_vf_after_a_fast_clock_is_corrected_alarms_and_both_signals_are_kept(api):
    shirt, now = api.device(), int(time.time())
    calm, vf = body(300), body(120, Event("vf", 20, 100))[: 40 * FS]
    shirt.send(*ecg_frames(now - 60, calm / 200))
    stream(shirt, ecg_frames(now - 40, vf / 200, 2))
    api.stack.settle()

    assert any("vf" in name or "fibrillation" in name for name in active(shirt) if name)
    assert counts_shown(shirt, now - 40, now) == vf.tolist()
    assert counts_shown(shirt, now - 60, now - 40) == calm[: 20 * FS].tolist()
    assert counts_shown(shirt, now - 40, now + 240, disputed=True) == calm[20 * FS :].tolist()
    assert max(seconds(window["time"]) for window in shirt.read("windows")) < now
    assert shirt.read("disagreements")


def test_disagreeing_signal_is_kept_aside_unless_it_shows_an_arrest(api):
    shirt, stored, calm = api.device(), body(120), np.round(plain_ecg(20, bpm=90) * 200)
    shirt.send(*ecg_frames(T, stored / 200))
    shirt.send(*ecg_frames(T + 300, stored / 200))
    shirt.send(*ecg_frames(T + 330, calm / 200))
    assert counts_shown(shirt, T + 300, T + 420) == stored.tolist()
    assert counts_shown(shirt, T + 330, T + 350, disputed=True) == calm.tolist()
    assert not [alarm for alarm in shirt.alarms() if alarm["pattern"]]

    vf = body(40, Event("vf", 5, 35))
    stream(shirt, ecg_frames(T + 50, vf / 200, 2))
    api.stack.settle()
    assert "high" in {alarm["priority"] for alarm in shirt.alarms()}
    assert "vf" in {episode["kind"] for episode in shirt.read("episodes")}
    assert counts_shown(shirt, T + 50, T + 90) == vf.tolist()
    assert counts_shown(shirt, T + 50, T + 90, disputed=True) == stored[50 * FS : 90 * FS].tolist()


def test_a_held_patient_delays_nobody_else_and_a_little_old_signal_is_not_bulk(api, stack):
    held, other = api.device(), api.device()
    with psycopg.connect(stack.database_url) as holder:
        holder.execute("SELECT FROM patients WHERE id = %s FOR NO KEY UPDATE", [held.patient_id])
        held.post(*ecg_frames(T, plain_ecg(60)))
        held.post(*ecg_frames(T + 60, plain_ecg(70)))
        lanes = stack.sql("SELECT lane FROM inbox WHERE device_id = %s ORDER BY id", held.id)
        assert lanes == [(2,), (4,)]
        stack.sql(  # More than one claim takes.
            """INSERT INTO inbox (device_id, lane, ruleset_id, received_at, frames)
            SELECT %s, 2, 1, now(), %s FROM generate_series(1, 600)""",
            held.id,
            summary(T - 3000),
        )
        other.post(*ecg_frames(T, plain_ecg(36, quiet=(30, 36))))
        eventually(lambda: "asystole" in active(other), 20)
        assert held.read("windows") == []
    stack.settle()
    assert len(held.read("windows", window_s=10)) == 13


def owe_final_pass(connection, shirt, overdue_s):
    return connection.execute(
        """INSERT INTO due_minutes
            (assignment_id, start_s, patient_id, kind, final_at, ruleset_id, received_at)
        SELECT id, %s, patient_id, 'ecg-shirt', now() - make_interval(secs => %s), 1, now()
        FROM assignments WHERE device_id = %s RETURNING assignment_id""",
        [T, overdue_s, shirt.id],
    ).fetchone()[0]


def test_a_banner_says_when_the_final_pass_is_behind(api, stack):
    shirt = api.device()
    with (
        psycopg.connect(stack.database_url) as holder,
        psycopg.connect(stack.database_url, autocommit=True) as writer,
    ):
        holder.execute("SELECT FROM patients WHERE id = %s FOR NO KEY UPDATE", [shirt.patient_id])
        worn = owe_final_pass(writer, shirt, 21)
        assert not [each for each in api.ok("GET", "/status")["problems"] if "behind" in each]
        writer.execute(
            "UPDATE due_minutes SET final_at = now() - interval '90 s' WHERE assignment_id = %s",
            [worn],
        )
        (problem,) = [each for each in api.ok("GET", "/status")["problems"] if "behind" in each]
        assert "still screened for arrests" in problem
    stack.settle()
    assert not [each for each in api.ok("GET", "/status")["problems"] if "behind" in each]


def test_a_minute_that_keeps_killing_workers_is_set_aside_and_can_be_retried(api, stack):
    shirt = api.device()
    shirt.send(*ecg_frames(T, plain_ecg(30)))
    stack.sql("DELETE FROM observations WHERE patient_id = %s", shirt.patient_id)
    deaths = redis.Redis.from_url(embedded.addresses(stack.folder)["HEARTLOOM_REDIS_URL"])
    with psycopg.connect(stack.database_url) as connection:
        deaths.set(f"heartloom:attempts:{owe_final_pass(connection, shirt, 1)}@{T}:1", 3)
    stack.settle()
    (kept,) = [each for each in api.items("/set-aside") if each["device_id"] == shirt.id]
    api.ok("POST", f"/set-aside/{kept['id']}/retry")
    stack.settle()
    assert len(shirt.values("heart_rate", window_s=10)) == 3


def test_sensors_share_the_time_and_final_passes_yield_but_never_stop(monkeypatch):
    costs_s = {
        Work("ecg-shirt", final=False): 0.08,
        Work("mattress", final=False): 0.4,
        Work("ecg-shirt", final=True): 0.08,
    }
    used_s = dict.fromkeys(costs_s, 0.0)

    def run(work):
        used_s[work] += costs_s[work]
        return True

    monkeypatch.setattr(run_due_passes, "_run", run)
    clock = SimpleNamespace(monotonic=lambda: sum(used_s.values()))
    monkeypatch.setattr(run_due_passes, "time", clock)
    for _ in range(1000):
        run_due_passes.run_slice(list(costs_s))
    shirts_s, mattresses_s, final_s = used_s.values()
    assert mattresses_s == pytest.approx(shirts_s, rel=0.02)
    assert 0.05 * shirts_s < final_s < 0.25 * shirts_s


def test_a_live_pass_that_is_only_just_due_lets_final_passes_go_first(monkeypatch):
    def waiting(*rows):
        named = [SimpleNamespace(kind=k, live_for_s=s, final=final) for k, s, final in rows]
        monkeypatch.setattr(due, "sql", lambda *_: named)
        return due.waiting(None)

    fresh, old, not_yet = ("mattress", 0.5, False), ("pvdf", 3, False), ("ecg-shirt", -1, True)
    assert waiting(fresh, old) == [("mattress", False), ("pvdf", False)]
    assert waiting(fresh, old, not_yet) == [("pvdf", False), ("ecg-shirt", True)]


def test_results_keep_the_version_of_the_engine_that_made_them(api, stack):
    shirt = api.device()
    shirt.send(summary(T - 3000), *ecg_frames(T, plain_ecg(40, quiet=(30, 36))))
    earlier = SENSOR.version - 1
    for table in ("observations", "analysed_minutes"):
        stack.sql(
            f"""UPDATE {table} SET engine_version = %s
            WHERE assignment_id = (SELECT id FROM assignments WHERE device_id = %s)""",
            earlier,
            shirt.id,
        )
    shirt.send(*ecg_frames(T + 600, plain_ecg(40, quiet=(30, 36))))
    versions = [window["engine_version"] for window in shirt.read("windows", window_s=300)]
    assert versions == [None, earlier, SENSOR.version]
    arrests = [each for each in shirt.read("episodes") if each["kind"] == "asystole"]
    assert [each["engine_version"] for each in arrests] == [earlier, SENSOR.version]
    assert signal(shirt, T, T + 40)["engine_version"] == earlier


def test_a_device_can_state_its_clock(api, stack):
    shirt = api.device()

    def post(stated):
        return shirt.request("POST", "/ingest", {"X-Device-Time": stated}, content=summary(T))

    assert post(f"{time.time() - 3600:.3f}").status_code == 202
    shirt.send(summary(T + 300))
    ((offset_s,),) = stack.sql("SELECT clock_offset_s FROM traffic WHERE device_id = %s", shirt.id)
    assert offset_s == pytest.approx(-3600, abs=30)
    for stated in ("noon", "nan", "1700000000000"):
        refused = post(stated)
        assert (refused.status_code, "X-Device-Time" in refused.json()["detail"]) == (422, True)
