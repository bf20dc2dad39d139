import operator

import numpy as np
import pytest

from app.sensors.ecg import SENSOR
from app.sensors.recording import analyse_recording
from app.sensors.spec import Trace
from benchmarks import rhythm
from benchmarks.recordings import records
from benchmarks.rhythm_references import first_channel
from tests.signals.rhythm.drawn import FS, bumps, shirt, steady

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
    (episode,) = results.episodes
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
    given, wrong, wrong_unchecked = rhythm.rate_scores(records("nstdb_mixed")[::3])
    assert given >= 55
    assert wrong <= wrong_unchecked / 2
