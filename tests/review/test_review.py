import io
import zipfile

import numpy as np
import pytest
import wfdb

from tests.review.recorded import FS, Review, T, with_wide_beats, written
from tests.stack import ecg_frames, eventually, plain_ecg, seconds, stamp

LENGTH_S = 320
WHOLE = (T, T + LENGTH_S)
ECG, WIDE_S = with_wide_beats(LENGTH_S)


@pytest.fixture
def review(api, tmp_path):
    own = Review(api, api.patient())
    own.recording = own.upload(written(tmp_path, II=ECG, V5=-0.5 * ECG))
    return own


def exported(review, folder, **params):
    answer = review.api.get(f"{review.path}/export/signal", params={"format": "wfdb", **params})
    zipfile.ZipFile(io.BytesIO(answer.raise_for_status().content)).extractall(folder)
    name = str(next(folder.glob("ecg_*.hea")).with_suffix(""))
    return wfdb.rdrecord(name), wfdb.rdann(name, "atr")


def test_a_relabelled_group_changes_every_count_and_undoing_it_restores_them(review, tmp_path):
    before, windows = review.get(), review.items("windows")
    assert before["beats"]["V"] == len(WIDE_S)
    group = review.items("review/groups")[0]
    members = review.get("review/beats", group=group["id"])
    times_s = members["start_s"] + np.array(members["times_ms"]) / 1000
    assert times_s - T == pytest.approx(WIDE_S, abs=0.05)

    made = review.correct("relabel", group=group["id"], span=WHOLE, label="S")
    assert (made["beat_count"], made["made_by"]) == (len(WIDE_S), "(bootstrap token)")
    assert review.get()["beats"] == before["beats"] | {"V": 0, "S": len(WIDE_S)}
    assert review.get("review/beats", group=group["id"])["labels"] == ""
    assert review.post("delete", group=group["id"], span=WHOLE).status_code == 409
    assert sum(review.values("ventricular_beats").values()) == 0
    assert sum(review.values("supraventricular_beats", 300).values()) == len(WIDE_S)
    assert exported(review, tmp_path)[1].symbol.count("S") == len(WIDE_S)
    strip = review.get("signal", start=stamp(T + 7), end=stamp(T + 9))
    assert (strip["beat_labels"], strip["machine_labels"]) == ("NS", "NV")

    assert review.undo(made).json()["undone_by"] == "(bootstrap token)"
    assert (review.get()["beats"], review.items("windows")) == (before["beats"], windows)
    assert [each["id"] for each in review.items("corrections") if each["undone_at"]] == [made["id"]]
    logged = {e["action"] for e in review.api.items("/audit", patient_id=review.patient_id)}
    assert {"corrected recording", "undid correction", "read review"} <= logged


def test_corrections_reach_hrv_episodes_and_the_timeline_and_survive_reanalysis(review):
    assert T in review.values("sdnn", 300)
    review.correct("add_episode", kind="af", span=(T + 100, T + 200))
    review.correct("mark_artefact", span=(T + 220, T + 240))
    review.correct("delete", beats_s=[T + 2, T + 2.8, T + 3.6])
    review.correct("relabel", beats_s=[T + 10], label="V")

    def seen():
        timeline = review.get("timeline", start=stamp(T), end=stamp(T + 400))
        listed = [(e["kind"], e["status"]) for e in review.items("episodes")]
        assert [mark["kind"] for mark in timeline["episodes"]] == [kind for kind, _ in listed]
        assert listed == [("pause", "found"), ("af", "added"), ("artefact", "added")]
        assert review.values("af_burden")[T + 150] == 100
        assert T + 220 not in review.values("heart_rate")
        assert T not in review.values("sdnn", 300)
        report = review.get("report", start=stamp(T), end=stamp(T + LENGTH_S))["holter"]["figures"]
        assert review.get()["hrv"]["sdnn"] is report["hrv"]["values"]["sdnn"] is None
        return review.get()["beats"], review.items("windows")

    corrected = seen()
    review.reanalyse()
    assert seen() == corrected


def test_two_reviewers_do_not_overwrite_each_other(review, api):
    other = Review(api.user("admin"), review.patient_id)
    group = review.items("review/groups")[0]["id"]
    theirs = other.correct("relabel", revision=0, beats_s=[T + 10], label="V")
    for refused in (
        review.post("delete", 0, [T + 10]),
        review.post("mark_artefact", 0, span=(T + 5, T + 15)),
        review.post("relabel", 0, [T + 9.2, T + 10], label="Q"),
    ):
        assert refused.status_code == 409
        assert other.api.username in refused.json()["detail"]
    review.correct("relabel", revision=0, beats_s=[T + 10.8], label="S")
    review.correct("relabel", revision=theirs["revision"], beats_s=[T + 10], label="S")

    seen = review.get()["revision"]
    other.reanalyse()
    assert review.post("relabel", seen, group=group, span=WHOLE, label="N").status_code == 409


def test_a_correction_of_what_is_not_there_is_refused_with_its_cause(review):
    for action, fields, cause in (
        ("relabel", {"beats_s": [T + 10.4], "label": "V"}, "there is no beat at"),
        ("relabel", {"beats_s": [T + 10]}, "needs label"),
        ("delete", {"beats_s": [T + 10], "kind": "vt"}, "takes no kind"),
        ("delete", {"beats_s": [T - 9000]}, "no analysed signal"),
        ("delete", {"beats_s": [T + 10], "revision": 99}, "no revision 99"),
        ("add_beat", {"beats_s": [T + 10.05], "label": "N"}, "already a beat"),
        ("add_beat", {"beats_s": [T + LENGTH_S + 5], "label": "N"}, "no signal"),
        ("reject_episode", {"span": WHOLE, "kind": "vt"}, "there is no vt"),
        ("mark_artefact", {"span": (T + 9, T + 5)}, "end must be after start"),
        ("mark_artefact", {"span": (T + 9000, T + 9010)}, "no analysed signal"),
    ):
        answer = review.post(action, **fields)
        assert (answer.status_code, cause in answer.json()["detail"]) == (422, True), answer.text
    assert review.items("corrections") == []

    added = review.correct("add_beat", beats_s=[T + 10.4], label="N")
    relabelled = review.correct("relabel", beats_s=[T + 10.4], label="V")
    assert [review.undo(c).status_code for c in (added, relabelled, added)] == [409, 200, 200]
    stranger = Review(review.api, review.api.patient())
    assert stranger.undo(added).status_code == 404


def test_every_lead_is_kept_and_a_cleaner_one_can_be_analysed(api, tmp_path):
    noisy = ECG + np.random.default_rng(3).normal(0, 0.9, len(ECG)) * (
        np.arange(len(ECG)) > 40 * FS
    )
    noisy[100 * FS : 240 * FS] = np.nan
    review = Review(api, api.patient())
    recording = review.upload(written(tmp_path, start_s=T + 0.5, II=noisy, V5=ECG))
    assert "ECG: II, V5 were read, and II chosen for analysis." in recording["notes"]
    (source,) = review.get()["sources"]
    assert ([lead["name"] for lead in source["leads"]], source["cleaner_lead"]) == (
        ["II", "V5"],
        "V5",
    )
    review.correct("relabel", beats_s=[T + 10.5], label="S")

    lead = f"{review.path}/uploads/{recording['id']}/lead"
    assert "II, V5" in api.put(lead, json={"lead": "V9"}).json()["detail"]
    review.finished(api.ok("PUT", lead, {"lead": "V5"}))
    now = review.get()
    assert (now["beats"]["V"], now["beats"]["S"]) == (len(WIDE_S), 1)
    assert (now["sources"][0]["cleaner_lead"], round(now["analysed_s"] / 10)) == (None, 32)
    strip = review.get("signal", start=stamp(T + 1), end=stamp(T + 3))
    own = slice(FS // 2, FS // 2 + 2 * FS)
    assert strip["inputs"][0]["samples"][0] == pytest.approx(ECG[own], abs=0.002)
    assert [(each["name"], each["analysed"]) for each in strip["leads"]] == [
        ("II", False),
        ("V5", True),
    ]
    assert strip["leads"][0]["samples"] == pytest.approx(noisy[own], abs=0.003)
    record, _ = exported(review, tmp_path, all_leads=True)
    assert record.sig_name == ["ECG", "II"]
    np.testing.assert_allclose(record.p_signal[FS // 2 :, 1], noisy, atol=0.003)


def test_leads_that_cannot_be_kept_are_named(api, tmp_path):
    x = plain_ecg(12)
    leads = {f"ECG{n}": x for n in range(1, 15)} | {"ECG2": x * np.nan}
    review = Review(api, api.patient())
    notes = " ".join(review.upload(written(tmp_path, **leads))["notes"])
    assert "Left out: ECG13, ECG14" in notes
    assert "Left out: ECG2" in notes
    assert len(review.get()["sources"][0]["leads"]) == 11


def test_a_second_lead_uploaded_on_its_own_counts_once(review, tmp_path):
    alone = review.get()
    second = review.upload((tmp_path / "holter.hea", tmp_path / "holter.dat"), channel="V5")
    both = review.get()
    assert (both["beats"], both["held_s"]) == (alone["beats"], LENGTH_S)
    assert [source["left_out_s"] for source in both["sources"]] == [0, LENGTH_S]
    assert review.get(device_id=second["device_id"])["held_s"] == LENGTH_S


def test_a_false_alarms_episode_can_be_rejected_and_the_alarm_stays_as_it_was(api):
    shirt = api.device()
    review, x = Review(api, shirt.patient_id), plain_ecg(100, quiet=(40, 47))
    shirt.send(*ecg_frames(T, x[: 70 * FS]))
    (alarm,) = (each for each in shirt.alarms() if each["pattern"] == "asystole")
    offered = api.ok("GET", f"/alarms/{alarm['id']}/episodes")
    (episode,) = offered["items"]
    span = seconds(episode["start"]), seconds(episode["end"])
    review.correct("reject_episode", revision=offered["revision"], kind="asystole", span=span)

    def told():
        history = api.items(f"/alarms/{alarm['id']}/history")
        return shirt.alarms(), history, review.items("matches")

    # Later signal has the corrected minute analysed again.
    shirt.send(*ecg_frames(T + 70, x[70 * FS :]))
    before = told()
    for _ in ("as it arrived", "reanalysed"):
        assert max(review.values("longest_pause_s").values()) < 1
        assert api.ok("GET", f"/alarms/{alarm['id']}/episodes")["items"] == []
        review.reanalyse()
    assert told() == before


def test_a_reanalysis_finds_what_an_older_engine_missed_and_raises_no_alarm(api):
    shirt = api.device()
    review, own = Review(api, shirt.patient_id), "(SELECT id FROM assignments WHERE device_id = %s)"
    api.activate({"name": "never", "when": {"heart_rate": {"gt": 290}}, "actions": ["finding"]})
    shirt.send(*ecg_frames(T, plain_ecg(300, quiet=(40, 47))))
    api.ok("POST", "/rulesets/1/activate")
    older = "UPDATE analysed_minutes SET episodes = NULL, engine_version = 1 WHERE assignment_id ="
    api.stack.sql(f"{older} {own}", shirt.id)
    api.stack.sql(
        f"UPDATE observations SET engine_version = 1 WHERE assignment_id = {own}", shirt.id
    )
    # As retention does. That minute and those beside it keep their results.
    gone = f"DELETE FROM signal_minutes WHERE start_s = {T + 180} AND assignment_id = {own}"
    api.stack.sql(gone, shirt.id)
    before = review.get()
    assert (before["episodes"], before["sources"][0]["outdated"]) == ([], True)

    assert review.reanalyse()["minutes"] == 2
    after = review.get()
    assert [episode["kind"] for episode in after["episodes"]][:1] == ["asystole"]
    assert after["beats"] == before["beats"]
    assert [alarm for alarm in shirt.alarms() if alarm["pattern"]] == []
    assert all(window["late"] for window in review.items("windows"))


@pytest.mark.parametrize("removed", ["the upload", "the patient"])
def test_all_of_a_review_goes_with(removed, review):
    sql = review.api.stack.sql
    ((own,),) = sql("SELECT id FROM assignments WHERE patient_id = %s", review.patient_id)
    review.correct("delete", beats_s=[T + 10])
    review.reanalyse(device_id=review.recording["device_id"])

    def left():
        tables = ("corrections", "leads", "lead_minutes", "shape_sets", "shape_minutes")
        found = [sql(f"SELECT FROM {table} WHERE assignment_id = {own}") for table in tables]
        found.append(sql("SELECT FROM reanalyses WHERE patient_id = %s", review.patient_id))
        return [bool(rows) for rows in found]

    eventually(lambda: all(left()))
    suffix = f"/uploads/{review.recording['id']}" if removed == "the upload" else ""
    review.api.ok("DELETE", review.path + suffix)
    assert not any(left())
