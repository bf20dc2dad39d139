import numpy as np
import pytest

from app.sensors.ecg import SENSOR as SHIRT
from app.sensors.garment import SENSOR
from app.sensors.recording import analyse_recording
from app.sensors.registry import METRICS
from app.sensors.spec import Trace
from benchmarks.default_alarms import raised
from benchmarks.garment import belts
from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Event, Heart
from simulators.bodies.garment import Phase, belt
from tests.sensors.stories import told, traces


def alarms(results):
    return [name for name, _ in raised([SENSOR, SHIRT], results)]


def lead(seconds, *events, bpm=70):
    shirt = Shirt(Heart(bpm=bpm, events=events), front_end=FrontEnd(200, adc_hz=200))
    return Trace(shirt.read(0, seconds)[0] / 200, 200)


def worn(x, ecg=None):
    ecg = ecg or lead(len(x) // 100)
    return analyse_recording(SENSOR, {"ecg": ecg, "belt": Trace(x[None], 100)})


@pytest.mark.parametrize("method", SENSOR.methods)
@pytest.mark.parametrize(
    ("story", "expected"),
    [
        ("worker-shift", []),
        ("worker-apnoea", ["apnoea"]),
        ("worker-panting", ["fast-breathing"]),
        ("worker-slow-breathing", ["slow-breathing"]),
        ("worker-belt-off", []),
    ],
)
def test_each_story_raises_its_own_alarm_and_no_other(story, expected, method):
    assert alarms(told(story, 180, method)) == expected


def test_a_walking_worker_has_both_rates_in_every_window():
    for window in told("worker-shift", 180).windows[1:6]:
        assert window.values["heart_rate"] == pytest.approx(96, abs=5)
        assert window.values["respiratory_rate"] == pytest.approx(22, abs=1.5)
        assert window.values["lead_off_s"] == window.values["unreadable_s"] == 0
        assert window.values.keys() <= METRICS.keys()


def test_an_apnoea_is_one_episode_of_its_true_length():
    (episode,) = told("worker-apnoea", 180).episodes
    assert (episode.kind, episode.start_s, episode.end_s) == (
        "apnoea",
        pytest.approx(60, abs=3),
        pytest.approx(105, abs=3),
    )


def test_live_the_apnoea_alarm_comes_on_time_and_no_other_before():
    for now_s in (3, 12, 31, 61, 67, 74, 79):
        assert alarms(told("worker-apnoea", now_s)) == []
    assert alarms(told("worker-apnoea", 84)) == ["apnoea"]


def test_a_belt_that_is_off_is_a_technical_fault_and_the_heart_is_still_watched():
    for window in told("worker-belt-off", 180).windows[7:]:
        assert window.values["lead_off_s"] == window.values["belt_off_s"] == 10
        assert "heart_rate" in window.values
        assert not window.values.keys() & {"respiratory_rate", "apnoea_s"}
        assert "belt is off" in window.reason


def test_taking_the_garment_off_is_not_an_apnoea():
    results = worn(belt([Phase(70, 15), Phase(50, 0)], 1).x, lead(120, Event("lead_off", 72, 60)))
    assert alarms(results) == []
    assert results.windows[-1].values["belt_off_s"] == 10


def test_an_apnoea_alarms_even_if_the_electrodes_were_already_off():
    x = belt([Phase(70, 15), Phase(50, 0)], 1).x
    assert alarms(worn(x, lead(120, Event("lead_off", 10, 200)))) == ["apnoea"]


def test_a_gap_is_not_an_apnoea():
    x = belt([Phase(150, 15)], 2).x
    x[6000:9500] = np.nan
    results = worn(x)
    assert (alarms(results), results.episodes) == ([], [])
    assert results.windows[7].reason == "no belt signal"


def test_a_short_gap_does_not_hide_an_apnoea():
    x = belt([Phase(60, 15), Phase(50, 0)], 2).x
    x[6500:6700] = np.nan
    assert alarms(worn(x)) == ["apnoea"]


def test_the_heartbeat_in_a_long_apnoea_never_passes_for_breathing():
    x = belt([Phase(50, 15), Phase(250, 0)], 3, heart_bpm=55).x
    results = worn(x, lead(300, bpm=55))
    assert alarms(results) == ["apnoea"]
    assert not any(window.values.get("respiratory_rate") for window in results.windows[8:])


@pytest.mark.parametrize("depth", [0.3, 0.08])
def test_shallow_breathing_is_not_an_apnoea(depth):
    results = worn(belt([Phase(70, 15, "walk"), Phase(110, 15, depth=depth)], 1).x)
    assert alarms(results) == []
    assert results.windows[-1].values["respiratory_rate"] == pytest.approx(15, abs=1.5)


def test_the_garment_raises_the_rhythm_alarms_of_the_shirt():
    assert "asystole" in alarms(worn(belt([Phase(90, 15)], 4).x, lead(90, Event("pause", 50, 9))))


@pytest.mark.parametrize("sent", ["ecg", "belt"])
def test_an_input_that_stays_away_counts_as_unreadable(sent):
    windows = analyse_recording(SENSOR, {sent: traces("worker-shift", 60)[sent]}).windows
    assert (windows[0].values["unreadable_s"], windows[-1].values["unreadable_s"]) == (0, 10)


def test_real_belts_are_mostly_measured_and_raise_no_alarm():
    for x, fs in (*belts()["Listener"], *belts()["Night"]):
        results = analyse_recording(SENSOR, {"belt": Trace(x[None, : 3 * 3600 * fs], fs)})
        measured = [w.values.get("respiratory_rate", np.nan) for w in results.windows]
        assert alarms(results) == []
        assert np.isfinite(measured).mean() > 0.6
        assert 11 < np.nanmedian(measured) < 19
