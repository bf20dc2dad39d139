"""An alarm's start, length and worst values are those of the signal, not of its windows."""

import numpy as np
import pytest

from app.alarms.wording import duration
from app.runtime import clock
from simulators.bodies.ecg import _fibrillation
from tests.stack import ecg_frames, plain_ecg, seconds, summary

T = 1_700_000_100


def alarm_of(shirt, pattern):
    (alarm,) = (each for each in shirt.alarms() if each["pattern"] == pattern)
    return alarm


def send(shirt, millivolts, frame_s):
    for frame in ecg_frames(T, millivolts, frame_s):
        shirt.send(frame)


@pytest.mark.parametrize("frame_s", [25, 200])
def test_an_asystole_gives_its_longest_episode_from_beat_to_beat(api, frame_s):
    shirt = api.device()
    # Beats fall at 0.4 s and each second after: the gaps are 49.4 to 64.4 s, and 6 s long.
    x = np.r_[plain_ecg(90, 60, quiet=(50, 64)), plain_ecg(40, 60, quiet=(10, 15))]
    send(shirt, x, frame_s)
    alarm = alarm_of(shirt, "asystole")
    assert seconds(alarm["event_start"]) == pytest.approx(T + 49.4, abs=0.1)
    assert (alarm["event_s"], alarm["episodes"]) == (pytest.approx(15, abs=0.1), 2)
    assert alarm["worst"] == {"longest_pause_s": alarm["event_s"]}
    assert alarm["in_words"] == f"Lasted {duration(alarm['event_s'])}"


def test_a_long_vf_gives_its_length_so_far(api):
    shirt = api.device()
    vf = _fibrillation(np.random.default_rng(1), np.arange(260 * 128) / 128)
    send(shirt, np.r_[plain_ecg(40), vf], 100)
    alarm = alarm_of(shirt, "vf")
    assert seconds(alarm["event_start"]) == pytest.approx(T + 40, abs=3)
    assert alarm["worst"]["vf_s"] == alarm["event_s"] == pytest.approx(260, abs=5)
    assert alarm["in_words"].endswith(" s so far")


def test_a_pause_keeps_its_tenths(api):
    shirt = api.device()
    send(shirt, plain_ecg(70, 60 / 0.74, quiet=(41.3, 44.5)), 70)
    alarm = alarm_of(shirt, "pause")
    assert alarm["worst"]["longest_pause_s"] == alarm["event_s"] == pytest.approx(3.7, abs=0.03)


def test_summaries_give_the_worst_rate_and_no_start_or_length(api):
    shirt = api.device()
    shirt.send(*(summary(T + 300 * n, bpm) for n, bpm in enumerate((40, 30, 37.5))))
    alarm = alarm_of(shirt, "slow-heart-rate")
    assert (alarm["event_start"], alarm["event_s"]) == (None, None)
    assert (alarm["worst"], alarm["measured"]) == ({"heart_rate": 30}, {"heart_rate": 40})
    assert alarm["in_words"] == "Heart rate reached 30 /min"


def test_a_rate_counts_from_the_first_of_the_windows_that_it_needed(bench):
    shirt, start_s = bench.shirt(), bench.now_s + 10
    bench.live(shirt, ".bbb.")
    (alarm,) = bench.alarms(shirt.patient_id)
    assert alarm.event_start.timestamp() == start_s
    assert alarm.in_words == "Lasted 30 s; heart rate reached 32 /min"


@pytest.mark.parametrize("arrival", ["live", "at once", "newest first"])
@pytest.mark.parametrize(
    ("letters", "growing"),
    [
        ("fTF", {"vt": False, "extreme-tachycardia": False, "vf": True}),
        (".AF", {"asystole": False, "vf": True}),
        ("bbA", {"extreme-bradycardia": False, "asystole": True}),
        (".FA", {"vf": False, "asystole": True}),
        ("bbAbb", {"extreme-bradycardia": True}),
        (".F~o", {"vf": True}),
    ],
)
def test_a_rhythm_that_another_has_followed_is_no_longer_so_far(bench, letters, growing, arrival):
    shirt, start_s = bench.shirt(), bench.now_s - 100
    if arrival == "live":
        bench.live(shirt, letters)
    else:
        if arrival == "newest first":
            bench.deliver(shirt, start_s + 20, letters[2:])
        bench.deliver(shirt, start_s, letters if arrival == "at once" else letters[:2])
    alarms = bench.alarms(shirt.patient_id, active=True)
    assert {alarm.pattern: "so far" in alarm.in_words for alarm in alarms} == growing


def test_a_message_of_a_new_episode_does_not_pass_off_an_earlier_one_as_it(bench):
    shirt = bench.shirt()
    nurse = bench.contact(shirt.patient_id)
    bench.live(shirt, "bbbb" + "." * 12 + "bb")
    body = bench.pages(nurse)[-1].body
    assert "An earlier episode lasted 40 s" in body
    assert f"Since: {clock.at(bench.now_s - 10):%Y-%m-%d %H:%M:%S}" in body


@pytest.mark.parametrize(
    ("length_s", "words"),
    [(3.7, "3.7 s"), (3.96, "3.9 s"), (15, "15 s"), (200.4, "3 min 20 s"), (7260, "2 h 1 min")],
)
def test_a_length_is_never_rounded_up(length_s, words):
    assert duration(length_s) == words
