import json
from functools import cache

import numpy as np
import pytest

from app.rfsm import Pattern, compile_patterns
from app.sensors.mattress import SENSOR
from app.sensors.recording import analyse_recording
from app.sensors.registry import METRICS
from app.sensors.spec import Trace
from benchmarks.recordings import folder
from frontend.views.mattress import panels
from frontend.views.spec import ViewData
from simulators.bodies.mattress import Move, Sleeper, Story
from simulators.scenarios.mattress import SCENARIOS

STORIES = {scenario.name: scenario for scenario in SCENARIOS}
TABLE = compile_patterns(Pattern.model_validate(pattern) for pattern in SENSOR.patterns)


def run(x, fs=100, **arguments):
    return analyse_recording(SENSOR, {"pressure": Trace(x, fs)}, **arguments)


@cache
def signal(name):
    return STORIES[name].build(1).millivolts(0, 360)


@cache
def story(name):
    return run(signal(name))


def acted(*moves, seed=1, **events):
    return run(Sleeper(seed, story=Story(moves, **events)).millivolts(0, 180))


def series(results, metric):
    return np.array([window.values.get(metric, np.nan) for window in results.windows])


def when(results, metric):
    return [w.start_s for w in results.windows if w.values.get(metric)]


def matched(results):
    return {name for window in results.windows for name in TABLE.match(window.values)}


def view(results, x):
    def held(start_s, end_s):
        first = max(0, int(start_s))
        return {"pressure": Trace(x[:, 100 * first : 100 * int(end_s)], 100, first)}

    found = panels(ViewData(0, 360, results.windows, results.episodes, held, lambda *_: ([], [])))
    json.dumps([panel.figure for panel in found], allow_nan=False)
    return {label: value for panel in found for label, value in panel.facts}


@pytest.mark.parametrize(
    ("method", "window_s"), [("auto", 30), ("smoothing", 60), ("wavelet", 10), ("eemd", 10)]
)
def test_rates_are_renewed_every_ten_seconds_over_the_chosen_window(method, window_s):
    sleeper = Sleeper(4, 72, 20, swing=0.06)
    results = run(sleeper.millivolts(0, 90), method=method, options={"window_s": window_s})
    for window in results.windows[5:]:
        end_s = window.start_s + 10
        rates = window.values["heart_rate"], window.values["respiratory_rate"]
        assert rates == pytest.approx(sleeper.true_rates(end_s - window_s, end_s), rel=0.05)
    assert not matched(results)


def test_turns_are_counted_and_their_windows_not_measured():
    results = story("restless-night")
    assert when(results, "turns") == [40, 130, 200, 310]
    assert when(results, "bed_movement_s") == [40, 130, 200, 310]
    for window in results.windows:
        if window.values["bed_movement_s"]:
            assert (window.reason, window.values.get("heart_rate")) == ("movement", None)
    assert np.isfinite(series(results, "heart_rate")).mean() > 0.8
    assert not matched(results)
    assert results.summaries[0].values["turns"] == 3


def test_a_twitch_on_the_border_of_two_regions_is_no_turn():
    results = acted(Move(30, 2, 2.45, 15), Move(70, 2, 2.55, 15), Move(120, 2, 2.45, 15))
    assert when(results, "bed_movement_s") == [30, 70, 120]
    assert not when(results, "turns")


def test_an_exit_is_counted_once_and_the_empty_bed_is_no_fault():
    results = story("bed-exit")
    assert when(results, "bed_exits") == [70]
    assert matched(results) == {"bed-exit", "out-of-bed-too-long"}
    for window in results.windows[8:]:
        assert window.values["out_of_bed_s"] == 10
        assert window.values["lead_off_s"] == window.values["unreadable_s"] == 0
        assert not {"heart_rate", "respiratory_rate", "bed_signal_lost_s"} & set(window.values)


def test_a_knock_against_an_empty_bed_is_neither_an_exit_nor_a_return():
    results = acted(Move(80, 3, None))
    assert matched(results) == {"out-of-bed-too-long"}
    assert np.isnan(series(results, "bed_signal_lost_s")).all()


def test_a_loss_of_signal_is_reported_at_once_and_cleared_only_by_life():
    results = story("arrest-in-bed")
    lost = series(results, "bed_signal_lost_s")
    assert when(results, "bed_signal_lost_s")[0] == 70
    assert not (lost[7:31] == 0).any()
    assert (lost[32:] == 0).all()
    assert not when(results, "bed_exits")
    assert np.isnan(series(results, "heart_rate")[7:31]).all()


@pytest.mark.parametrize(
    ("moves", "fade_s"),
    [((), 0.1), ((), 60), ((Move(70, 6, 7),), 4), ((Move(98, 1.5, 4, 8),), 4)],
    ids=["sudden", "slow", "soon after a turn", "with a twitch"],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_signal_that_fades_is_never_taken_for_an_exit(moves, fade_s, seed):
    results = acted(*moves, seed=seed, arrests=((100, 400),), fade_s=fade_s)
    assert when(results, "bed_signal_lost_s")
    assert not when(results, "bed_exits")


def test_leaving_during_a_gap_in_the_signal_is_not_a_loss():
    x = signal("bed-exit").copy()
    x[:, 5500:7500] = np.nan
    assert "signal-lost-in-bed" not in matched(run(x))


@pytest.mark.parametrize("channels", [slice(None), np.r_[0:8, 9:17]], ids=["all", "under the body"])
def test_unplugged_sensors_are_a_technical_fault_and_nothing_else(channels):
    x = signal("sleep-apnoea")[:, :6000]
    x = np.hstack([x, signal("bed-exit")[:, -6000:]])
    x[channels, 6000:] = 0
    results = run(x)
    assert (series(results, "lead_off_s")[7:] == 10).all()
    assert not matched(results)


def test_loud_noise_in_a_still_bed_is_unreadable():
    x = np.cumsum(np.random.default_rng(0).standard_normal((18, 6000)), axis=1)
    results = run(x)
    assert (series(results, "unreadable_s")[2:] == 10).all()
    assert np.isnan(series(results, "heart_rate")).all()


def test_a_pause_in_breathing_is_timed_while_the_heart_goes_on():
    results = story("sleep-apnoea")
    found = [(e.start_s, e.end_s) for e in results.episodes if e.kind == "apnoea"]
    assert np.abs(np.subtract(found, [(70, 105), (250, 285)])).max() <= 3
    assert np.isnan(series(results, "respiratory_rate")[7:10]).all()
    assert np.isfinite(series(results, "heart_rate")).all()
    assert not matched(results)


def test_a_pause_longer_than_the_margin_is_never_reported_as_over():
    results = run(Sleeper(1, story=Story(apnoeas=((40, 900),))).millivolts(0, 300))
    assert np.nanmax(series(results, "apnoea_s")) >= 60
    assert not (series(results, "apnoea_s")[5:] == 0).any()


@pytest.mark.parametrize("end_s", [0.3, 50.5, 61, 63, 66, 70, 72, 75, 78, 81, 85])
def test_a_partial_last_window_raises_no_alarm_and_counts_no_turn(end_s):
    results = run(signal("bed-exit")[:, : int(100 * end_s)])
    assert len(results.windows) == np.ceil(end_s / 10)
    for metric in ("bed_signal_lost_s", "apnoea_s", "turns", "lead_off_s", "unreadable_s"):
        assert not when(results, metric)
    assert not (np.abs(series(results, "heart_rate") - 61) > 8).any()
    assert all(set(window.values) <= set(METRICS) for window in results.windows)


def test_the_papers_threshold_decides_what_is_an_empty_bed():
    x = signal("restless-night")[:, :3000]
    variance = float(x.var(axis=1).sum())
    for threshold, out_s in ((variance / 100, 0), (variance * 100, 30)):
        results = run(x, options={"empty_bed_mv2": threshold})
        assert series(results, "out_of_bed_s").sum() == out_s


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": 10}, "no option 'window'"),
        ({"window_s": 20}, "10, 30, 60"),
        ({"wavelet": ["db5"]}, "db5, db6"),
        ({"empty_bed_mv2": True}, "above 0"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        SENSOR.check_options(options)


def test_a_real_sleeper_who_gets_up_leaves_the_bed_without_an_alarm():
    x = np.loadtxt(next(folder("bed").glob("Subject54*/[0-9]*.csv")))
    results = run(x[None], 226)
    assert len(when(results, "bed_exits")) == 1
    assert not when(results, "bed_signal_lost_s")


def test_a_stretch_of_the_simulator_is_the_same_however_it_is_read():
    source = STORIES["night"].build(7)
    whole = source.read(-70, 140)[0]
    assert whole.shape == (18, 14_000)
    assert np.array_equal(STORIES["night"].build(7).read(-3, 66)[0], whole[:, 6700:13_300])


def test_the_night_view_totals_the_night():
    facts = view(story("restless-night"), signal("restless-night"))
    assert (facts["Time in bed"], facts["Turns"], facts["Side of the bed"]) == (
        "6 min",
        "4",
        "Left",
    )
    facts = view(story("bed-exit"), signal("bed-exit"))
    assert (facts["Out of bed"], facts["Bed exits"]) == ("5 min", "1")


def test_the_night_view_copes_with_a_missing_first_sensor():
    x = signal("restless-night")[:, :3000].copy()
    x[0] = np.nan
    assert view(run(x), x)["Side of the bed"] == "Right"


def test_the_night_view_does_not_call_a_lost_signal_out_of_bed():
    facts = view(story("arrest-in-bed"), signal("arrest-in-bed"))
    assert (facts["Out of bed"], facts["Signal lost in bed"]) == ("0 s", "4 min")


@pytest.mark.parametrize("x", [np.empty((18, 0)), np.zeros((18, 3000)), np.ones((1, 50))])
def test_the_night_view_copes_with_nothing_to_show(x):
    assert view(run(x), x).get("Heart rate", "Not measured") == "Not measured"
