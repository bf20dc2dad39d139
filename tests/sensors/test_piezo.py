import json
import operator

import numpy as np
import pytest

from app.sensors.piezo import SENSOR
from app.sensors.recording import analyse_recording
from app.sensors.spec import Trace
from frontend.views.piezo import panels
from frontend.views.spec import ViewData
from simulators.bodies.piezo import Artery
from simulators.bodies.piezo_array import Array
from simulators.scenarios.piezo import SCENARIOS

STORIES = {scenario.name: scenario for scenario in SCENARIOS}


def traces(source, seconds):
    pulse, doppler = source.read(0, seconds)
    return {"pulse": Trace(pulse / 1000, 500), "doppler": Trace(doppler / 1000, 200)}


def run(artery, seconds=60, **arguments):
    return analyse_recording(SENSOR, traces(Array(artery), seconds), **arguments)


def until(signals, end_s):
    return {name: Trace(t.x[:, : int(end_s * t.fs)], t.fs) for name, t in signals.items()}


def series(results, metric):
    return np.array([window.values.get(metric, np.nan) for window in results.windows])


def matched(results):
    return {
        pattern["name"]
        for pattern in SENSOR.patterns
        for window in (results.windows if pattern["window_s"] == 10 else results.summaries)
        if all(
            getattr(operator, bound.replace("te", "e"))(window.values.get(metric, np.nan), limit)
            for metric, bounds in pattern["when"].items()
            for bound, limit in bounds.items()
        )
    }


def test_five_minutes_give_the_arterys_true_figures():
    artery = Artery()
    values = run(artery, 300).summaries[0].values
    intervals_ms = 1000 * np.diff(artery.beats_s(0, 300))
    assert values["heart_rate"] == pytest.approx(60_000 / intervals_ms.mean(), abs=0.3)
    assert values["sdnn"] == pytest.approx(intervals_ms.std(ddof=1), abs=0.5)
    assert values["rmssd"] == pytest.approx(np.sqrt(np.mean(np.diff(intervals_ms) ** 2)), abs=0.5)
    assert values["pulse_wave_velocity"] == pytest.approx(8, rel=0.03)
    speed_cm_s = 100 * artery.speed_m_s(np.arange(0, 300, 0.05))
    assert values["blood_speed"] == pytest.approx(speed_cm_s.mean(), rel=0.03)
    assert values["lead_off_s"] == values["unreadable_s"] == values["pulseless_s"] == 0


def test_the_papers_method_is_reachable():
    results = run(Artery(), 30, method="okano")
    assert series(results, "heart_rate") == pytest.approx(
        series(run(Artery(), 30), "heart_rate"), abs=1
    )
    assert series(results, "pulse_transit") == pytest.approx(2.5, abs=0.6)


def test_options_give_spacing_and_angles():
    options = {"spacing_mm": 40, "theta_deg": 60}
    results = run(Artery(spacing_m=0.04, cosine=0.5, surge_m_s=0, steady_m_s=0.2), options=options)
    assert series(results, "pulse_wave_velocity") == pytest.approx(8, rel=0.05)
    assert series(results, "blood_speed") == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize(
    "options", [{"spacing": 20}, {"spacing_mm": 0}, {"theta_deg": 90}, {"alpha_deg": "5"}]
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        SENSOR.check_options(options)


@pytest.mark.parametrize(
    ("name", "seconds", "patterns"),
    [
        ("piezo-rest", 180, set()),
        ("piezo-stiff-artery", 180, {"fast-pulse-wave"}),
        ("piezo-slow-flow", 40, {"slow-blood-flow"}),
        ("piezo-pulse-lost", 100, {"pulse-lost"}),
    ],
)
def test_each_story_matches_its_own_pattern_only(name, seconds, patterns):
    assert matched(analyse_recording(SENSOR, traces(STORIES[name].build(5), seconds))) == patterns


@pytest.mark.parametrize("name", ["piezo-mixer", "piezo-undersampling"])
def test_the_real_receivers_give_what_the_ideal_one_does(name):
    found = analyse_recording(SENSOR, traces(STORIES[name].build(0), 10)).windows[0].values
    assert found == pytest.approx(run(Artery(), 10).windows[0].values, rel=0.02)


@pytest.mark.parametrize("scenario", SCENARIOS, ids=list(STORIES))
def test_a_story_is_the_same_however_it_is_cut(scenario):
    later, earlier = (scenario.build(3).read(start_s, 1) for start_s in (-80_000, -80_001))
    for whole, *parts in zip(scenario.build(3).read(-80_001, 2), earlier, later, strict=True):
        assert np.array_equal(whole, np.hstack(parts))


@pytest.mark.parametrize("end_s", [0.1, 2, 3.3, 7, 20.2, 24.5, 29.9])
def test_a_window_that_is_still_filling_gives_nothing_wrong(end_s):
    results = analyse_recording(SENSOR, until(traces(Array(Artery()), 30), end_s))
    assert not matched(results)
    last = results.windows[-1]
    assert last.values["unreadable_s"] <= 3.3
    if end_s < 5:
        assert "heart_rate" not in last.values
        assert last.reason
    else:
        assert last.values["heart_rate"] == pytest.approx(68, abs=4)


@pytest.mark.parametrize("after_s", [6.5, 10, 19, 45])
@pytest.mark.parametrize("noise", [0.005, 0.1])
def test_a_lost_pulse_is_seen_from_seven_seconds_on(after_s, noise):
    artery = Artery(stall=(25, 200, 400), steady_m_s=0, noise=noise)
    last_s = artery.beats_s(0, 60)[-1]
    results = analyse_recording(SENSOR, until(traces(Array(artery), 70), last_s + after_s))
    assert np.nanmax(series(results, "pulseless_s")) >= min(after_s - 0.2, 30)
    assert results.episodes[0].start_s == pytest.approx(last_s, abs=0.2)
    # A later window must not clear the alarm by reporting a pulse.
    assert not results.windows[-1].values.get("pulseless_s", np.inf) < 6


def test_a_lifted_array_is_no_lost_pulse_while_blood_still_flows():
    signals = traces(Array(Artery()), 60)
    signals["pulse"].x[:, 15_000:] = np.random.default_rng(0).normal(0, 0.01, (2, 15_000))
    results = analyse_recording(SENSOR, signals)
    assert not matched(results)
    assert series(results, "unreadable_s")[-2:] == pytest.approx(10)


@pytest.mark.parametrize(
    ("spoil", "metric", "reason"),
    [
        (lambda x: np.full_like(x, 32.767), "lead_off_s", "flat or clipped"),
        (lambda x: (40 * x).clip(-5, 5), "lead_off_s", "flat or clipped"),
        (lambda x: np.random.default_rng(0).normal(0, 3, x.shape), "unreadable_s", "noise"),
    ],
)
def test_spoilt_signal_gives_a_reason_and_no_numbers(spoil, metric, reason):
    signals = traces(Array(Artery()), 60)
    for trace in signals.values():
        half = trace.x[:, int(30 * trace.fs) :]
        half[:] = spoil(half)
    results = analyse_recording(SENSOR, signals)
    assert not matched(results)
    for window in results.windows[4:]:
        assert window.values == {"lead_off_s": 0, "unreadable_s": 0} | {metric: 10}
        assert reason in window.reason


def test_a_gap_is_no_pause_and_has_no_interval_across_it():
    signals = traces(Array(Artery()), 30)
    for trace in signals.values():
        trace.x[:, int(10 * trace.fs) : int(20 * trace.fs)] = np.nan
    results = analyse_recording(SENSOR, signals)
    assert [window.start_s for window in results.windows] == [0, 20]
    assert not results.episodes
    assert np.nanmax(results.beats.nn_ms) < 1000


@pytest.mark.parametrize("dead", [0, 1])
def test_one_transducer_gives_the_rate_but_no_velocity(dead):
    signals = traces(Array(Artery()), 30)
    signals["pulse"].x[dead] = 0
    results = analyse_recording(SENSOR, {"pulse": signals["pulse"]})
    assert series(results, "heart_rate") == pytest.approx(68, abs=4)
    assert np.isnan(series(results, "pulse_wave_velocity")).all()


@pytest.mark.parametrize(
    ("artery", "why"),
    [
        (Artery(spacing_m=-0.02), "back to front"),
        (Artery(noise=0.15), "nois"),
        (Artery(spacing_m=0.2), "spacing_mm"),
    ],
)
def test_a_doubtful_transit_time_gives_no_velocity_and_says_why(artery, why):
    window = run(artery, 30).windows[1]
    assert "pulse_wave_velocity" not in window.values
    assert why in window.detail["no_velocity"]


def test_an_irregular_pulse_gives_a_rate_but_no_hrv():
    results = run(Artery(irregularity=0.25))
    assert np.mean(series(results, "heart_rate")) == pytest.approx(68, abs=4)
    assert np.isnan(results.beats.nn_ms).all()


def view(signals):
    results = analyse_recording(SENSOR, signals)
    marks = (list(results.beats.times_s), [])
    shown = panels(ViewData(0, 60, results.windows, [], lambda *_: signals, lambda *_: marks))
    json.dumps([panel.figure for panel in shown], allow_nan=False)
    return {panel.title: panel for panel in shown}


def test_the_spectrogram_is_brightest_at_the_speed_of_the_blood():
    shown = view(traces(Array(Artery(surge_m_s=0, steady_m_s=0.2)), 24))
    heatmap = shown["Blood-flow spectrogram"].figure["data"][0]
    assert heatmap["y"][np.argmax(np.mean(heatmap["z"], axis=1))] == pytest.approx(20, abs=1)
    assert dict(shown["Blood-flow speed"].facts)["Mean"] == "20 cm/s"
    assert dict(shown["Pulse-wave velocity"].facts)["Velocity"].endswith("m/s")


def test_the_view_says_what_is_missing():
    assert "nothing" in view({})["Pulse waves"].caption
    shown = view({"pulse": Trace(np.zeros((2, 5000)), 500)})
    assert "flat" in dict(shown["Pulse waves"].facts)["Pulse rate"]
    assert shown["Blood-flow spectrogram"].figure is None
