import operator
from dataclasses import replace

import numpy as np
import pytest

from app.sensors.ecg import SENSOR, pipeline
from app.sensors.recording import analyse_recording
from app.sensors.spec import Block, Trace
from app.signals.rhythm import _analysis, _plain
from app.signals.rhythm._wearer import Wearer
from benchmarks import rhythm_scores
from benchmarks.recordings import records
from benchmarks.rhythm_references import first_channel
from tests.signals.rhythm.drawn import FS, bumps, shirt, steady, story

BOUNDS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


def run(x, fs=FS, method="auto"):
    return analyse_recording(SENSOR, {"ecg": Trace(np.atleast_2d(x), fs)}, method)


def meets(values, when):
    return all(
        metric in values and BOUNDS[bound](values[metric], limit)
        for metric, bounds in when.items()
        for bound, limit in bounds.items()
    )


def fired(values, window_s=10, action="alarm"):
    """The default patterns with this action that a series of windows sets off."""
    return {
        pattern["name"]
        for pattern in SENSOR.patterns
        if pattern["window_s"] == window_s
        and action in pattern["actions"]
        and bytes([1] * pattern.get("for_windows", 1))
        in bytes(meets(each, pattern["when"]) for each in values)
    }


def alarms(results):
    return fired([window.values for window in results.windows])


def rates(results):
    return [window.values.get("heart_rate") for window in results.windows]


@pytest.mark.parametrize("method", SENSOR.methods)
def test_sinus_rhythm_gives_its_rate_and_nothing_else(method):
    results = run(bumps(steady(0, 130), 130), method=method)
    assert rates(results) == pytest.approx([75] * 13, abs=0.5)
    assert (results.episodes, alarms(results)) == ([], set())
    assert results.summaries[0].values["avnn"] == pytest.approx(800, abs=1)


@pytest.mark.parametrize(
    ("event", "alarm"),
    [
        (("pause", 58, 3.5), "pause"),
        (("pause", 56.5, 6), "asystole"),
        (("pause", 45, 200), "asystole"),
        (("rate", 45, 90, 32), "extreme-bradycardia"),
        (("rate", 45, 90, 175), "extreme-tachycardia"),
        (("af", 30, 170, 95), "af"),
        (("vt", 55, 10, 180), "vt"),
        (("vf", 58, 150), "vf"),
    ],
)
def test_an_event_across_minutes_is_one_episode_and_one_alarm(event, alarm):
    results = run(shirt(270, event))
    # The simulated rate changes at once, which is how an SVT begins.
    (episode,) = (e for e in results.episodes if (e.kind, alarm) != ("svt", "extreme-tachycardia"))
    assert episode.kind == alarm.removeprefix("extreme-")
    assert episode.end_s - episode.start_s == pytest.approx(event[2], rel=0.12, abs=1)
    assert alarms(results) == {alarm}


@pytest.mark.parametrize("method", SENSOR.methods)
def test_a_long_asystole_matches_in_every_window_and_has_no_beats(method):
    results = run(shirt(240, ("pause", 45, 300)), method=method)
    assert all(w.values["longest_pause_s"] >= 4 for w in results.windows[4:])
    assert rates(results)[4:] == [None] * 20
    assert results.beats.times_s[-1] == pytest.approx(45, abs=0.1)


@pytest.mark.parametrize(("kind", "alarm"), [("pause", "asystole"), ("vf", "vf")])
@pytest.mark.parametrize("onset_s", [51, 57, 59.5])
def test_an_arrest_alarms_from_an_urgent_burst_within_six_seconds(kind, alarm, onset_s):
    x = shirt(70, (kind, onset_s, 60))
    x[: int(onset_s - 26) * FS] = np.nan
    seen = [alarms(run(x[: end_s * FS])) for end_s in range(int(onset_s) + 1, int(onset_s) + 7)]
    assert seen[-1] == set().union(*seen) == {alarm}


def test_a_window_that_is_still_filling_has_the_right_rate():
    x = shirt(75)
    for end_s in np.arange(59, 72, 0.75):
        results = run(x[: round(end_s * FS)])
        assert rates(results)[-1] == pytest.approx(70, abs=4)
        assert results.episodes == []


@pytest.mark.parametrize("off_s", [1, 3, 8])
def test_a_lead_that_comes_off_and_on_never_alarms_live(off_s):
    x = shirt(50, ("lead_off", 30.3, off_s))
    for end_s in range(31, 38 + off_s):
        assert not alarms(run(x[: end_s * FS])), end_s


def test_too_few_beats_after_a_gap_say_nothing_about_af():
    x = shirt(200, ("af", 0, 300, 95), ("dropout", 80, 95))
    burdens = [window.values.get("af_burden") for window in run(x).windows]
    assert burdens[1:7] == [100] * 6
    assert burdens[-3:] == [None] * 3
    assert [window.values["af_burden"] for window in run(shirt(60)).windows[2:]] == [0] * 4


def test_swapped_leads_give_the_same_beats():
    x = shirt(60)
    np.testing.assert_allclose(run(-x).beats.times_s, run(x).beats.times_s, atol=0.002)


def test_a_gap_has_no_window_no_interval_and_no_alarm():
    x = bumps(steady(0, 30), 30)
    x[10 * FS : 20 * FS] = np.nan
    results = run(x)
    assert [window.start_s for window in results.windows] == [0, 20]
    assert np.nanmax(results.beats.nn_ms) < 850
    assert all(window.values["longest_pause_s"] < 0.85 for window in results.windows)
    assert results.episodes == []


def test_one_missing_sample_changes_no_beat():
    x = shirt(60)
    whole = run(x).beats.times_s
    x[round((whole[30] + 0.45) * FS)] = np.nan
    np.testing.assert_allclose(run(x).beats.times_s, whole, atol=0.002)


@pytest.mark.parametrize(
    ("x", "metric", "reason"),
    [
        (np.zeros(60 * FS), "lead_off_s", "lead is off"),
        (np.full(60 * FS, -10.235), "lead_off_s", "lead is off"),
        (np.random.default_rng(0).normal(0, 1, 60 * FS), "unreadable_s", "unreadable"),
    ],
)
def test_a_faulty_minute_gives_no_beats_and_no_numbers(x, metric, reason):
    results = run(x)
    assert not results.beats.labels
    assert [w.values for w in results.windows] == [
        {"lead_off_s": 0, "unreadable_s": 0, metric: 10}
    ] * 6
    assert all(reason in window.reason for window in results.windows)


@pytest.mark.parametrize("seconds", [0, 2])
def test_a_short_burst_has_no_hrv_and_says_why(seconds):
    results = run(bumps(steady(0, seconds), seconds))
    assert len(results.windows) == len(results.summaries) == bool(seconds)
    assert all("sdnn" not in s.values and s.reason for s in results.summaries)
    assert not alarms(results)


def test_t_waves_taller_than_the_qrs_do_not_double_the_rate():
    results = run(bumps(steady(0, 60), 60, r_mv=0.8, t_mv=1.2))
    assert rates(results) == pytest.approx([75] * 6, abs=0.5)
    assert results.episodes == []


@pytest.mark.parametrize(
    ("summary", "asks_for_raw", "alarm"),
    [
        ((800, 50, 30, 7.5), False, set()),
        ((1050, 120, 110, 60), False, set()),
        ((620, 130, 170, 70), True, set()),
        ((830, 3, 4, 0), True, set()),
        ((1700, 50, 30, 7.5), True, {"slow-heart-rate"}),
        ((380, 15, 8, 0), True, {"fast-heart-rate"}),
    ],
)
def test_only_an_abnormal_summary_asks_for_raw(summary, asks_for_raw, alarm):
    values = dict(zip(("avnn", "sdnn", "rmssd", "pnn50"), summary, strict=True))
    values["heart_rate"] = 60_000 / values["avnn"]
    assert bool(fired([values], 300, "request_raw")) == asks_for_raw
    assert fired([values], 300) == alarm


def test_healthy_people_raise_no_alarm():
    for path in records("nsrdb"):
        x, fs = first_channel(path)
        results = run(x[: 3000 * FS], fs)
        assert not alarms(results) | fired([s.values for s in results.summaries], 300), path.name


def test_in_noise_the_quality_check_withholds_wrong_rates():
    given, wrong, wrong_unchecked = rhythm_scores.rate_scores(records("nstdb")[::3])
    assert given >= 55
    assert wrong <= wrong_unchecked / 2


SINUS = ("N" * 50, 0.8)


@pytest.mark.parametrize(
    ("parts", "findings", "alarm"),
    [
        ([("VN" * 30, (0.5, 1.1))], {"bigeminy"}, set()),
        ([("VNN" * 20, (0.5, 1.1, 0.8))], {"trigeminy"}, set()),
        ([("VVVN", (0.4, 0.4, 0.4, 1.1))], {"ventricular-run"}, set()),
        ([("/" * 60, 0.85)], {"paced"}, set()),
        ([("S" * 8, 0.42)], {"svt"}, set()),
        ([("S" * 150, 0.41)], {"svt", "tachycardia"}, {"sustained-svt"}),
    ],
)
def test_lesser_rhythms_are_recorded_and_only_a_lasting_svt_calls(parts, findings, alarm):
    results = run(story(SINUS, *parts, SINUS)[0], 250)
    assert fired([window.values for window in results.windows], action="finding") == findings
    assert alarms(results) == alarm


@pytest.mark.parametrize(("kind", "rr_s", "name"), [("S", 0.36, "svt"), ("V", 0.4, "vt")])
def test_a_rhythm_keeps_its_name_long_after_its_onset_has_left_the_margin(kind, rr_s, name):
    x, times_s, _ = story(SINUS, (kind * 700, rr_s))
    (episode,) = (e for e in run(x, 250).episodes if e.kind == name)
    assert (episode.start_s, episode.end_s) == pytest.approx(times_s[[50, -1]], abs=1)


def test_an_asystole_that_began_during_an_outage_alarms():
    x = bumps(steady(0, 60), 190)
    x[50 * FS : 175 * FS] = np.nan
    assert alarms(run(x[: 181 * FS])) == {"asystole"}


@pytest.mark.parametrize(
    ("kind", "rr_s", "reason"),
    [
        ("J", np.random.default_rng(0).uniform(0.5, 1.1, 400), "atrial fibrillation"),
        ("/", 0.8, "paced"),
    ],
)
def test_af_and_pacing_give_a_rate_and_the_reason_for_no_hrv(kind, rr_s, reason):
    summary = run(story((kind * 400, rr_s))[0], 250).summaries[0]
    assert summary.values["heart_rate"] == pytest.approx(75, abs=3)
    assert not {"avnn", "sdnn", "rmssd", "pnn50", "lf", "hf"} & set(summary.values)
    assert reason in summary.reason


@pytest.mark.parametrize("event", [("pause", 75, 60), ("vf", 75, 60), ("bigeminy", 50, 60, 70)])
def test_a_live_pass_gives_the_windows_that_the_whole_margin_would(event):
    x = np.full((1, 135 * FS), np.nan)
    x[0, : 90 * FS] = shirt(90, event)
    block = Block({"ecg": Trace(x, FS, -60)})
    (live,), whole = SENSOR.analyse(replace(block, live_from_s=20)).windows, SENSOR.analyse(block)
    assert live.values == pytest.approx(whole.windows[2].values, abs=0.3)


def live_passes(x, monkeypatch):
    """The live pass over 80 to 90 s, without and with the window before; and if that was quick."""
    padded = np.append(x, np.full(135 * FS - len(x), np.nan))[None]
    whole = SENSOR.analyse(Block({"ecg": Trace(padded[:, : 80 * FS], FS, -60)}))
    block = Block({"ecg": Trace(padded, FS, -60)}, memory=whole.memory, live_from_s=20)
    alone, in_full, calls = SENSOR.analyse(block), pipeline._in_full, []
    monkeypatch.setattr(pipeline, "_in_full", lambda block: calls.append(1) or in_full(block))
    return alone, SENSOR.analyse(replace(block, previous=whole.windows[1])), not calls


def test_a_plain_rhythm_gets_a_quick_live_pass_with_the_same_results(monkeypatch):
    alone, following, was_quick = live_passes(shirt(90), monkeypatch)
    assert was_quick
    assert following.windows[0].values == pytest.approx(alone.windows[0].values, abs=0.1)
    assert following.beats.times_s == pytest.approx(alone.beats.times_s, abs=0.01)
    assert following.beats.labels == alone.beats.labels


def test_a_quick_live_pass_forgets_that_vf_or_an_svt_was_going_on():
    x = shirt(20)
    usual = _analysis.analyse(x, FS).wearer.usual
    after = _plain.analyse(x, FS, "auto", Wearer(usual, 0.0, True, 0.4), 1.0).wearer
    assert (after.fibrillating, after.svt_rr_s) == (False, None)


@pytest.mark.parametrize(
    "event",
    [
        ("pause", 82, 3.3),
        ("pause", 86, 9),
        ("vt", 82, 3, 170),
        ("vt", 81, 20, 110),
        ("vf", 85, 20),
        ("af", 55, 60, 80),
        ("bigeminy", 80, 20, 70),
        ("rate", 70, 30, 35),
        ("rate", 80, 30, 170),
        ("lead_off", 84, 3),
        ("dropout", 84, 1),
    ],
)
def test_anything_else_gets_the_whole_live_pass(event, monkeypatch):
    alone, following, was_quick = live_passes(shirt(90, event), monkeypatch)
    assert not was_quick
    assert (following.windows, following.episodes) == (alone.windows, alone.episodes)
