import numpy as np
import pytest

from app.protocol.frames import Status, Summary, Waveform
from simulators.bodies.ecg import Noise, Shirt
from simulators.nodes.memory import Memory
from simulators.nodes.outbox import Outbox
from simulators.scenarios import catalogue
from simulators.scenarios.ecg import ONSET_S
from tests.simulators.nodes.rig import START, Rig


def test_a_normal_heart_sends_only_a_summary_that_matches_the_truth():
    rig = Rig()
    rig.run(302)
    (summary,) = rig.received(Summary)
    true_ms = np.diff(rig.wearer.source.heart.beats(0, 300).times_s) * 1000
    assert summary.time == START
    assert summary.avnn_ms == pytest.approx(true_ms.mean(), abs=1)
    assert summary.sdnn_ms == pytest.approx(true_ms.std(), rel=0.05)
    assert not rig.received(Waveform)


def test_summaries_start_on_five_minute_marks_and_cover_whole_windows():
    rig = Rig(start=START + 110)
    rig.skim(900)
    assert [summary.time for summary in rig.received(Summary)] == [START + 300, START + 600]


def test_full_mode_sends_each_second_at_once():
    rig = Rig(mode="full")
    rig.run(5)
    assert [batch[0].time for batch in rig.batches] == list(range(START, START + 5))
    assert np.array_equal(rig.signal(START, 5), rig.wearer.source.read(0, 5)[0])


@pytest.mark.parametrize(
    ("name", "within_s"),
    [("asystole", 4), ("vf", 5), ("vt", 5), ("bradycardia", 15), ("button", 0)],
)
def test_an_event_sends_the_last_30_s_and_then_streams(name, within_s):
    rig = Rig(name)
    rig.run(ONSET_S - 1)
    assert not rig.seconds()
    rig.run(within_s + 1)
    assert set(range(ONSET_S + within_s - 30, ONSET_S + within_s)) <= set(rig.seconds())
    rig.run(1)
    (newest,) = rig.batches[-1]
    assert (newest.time, newest.urgent) == (START + ONSET_S + within_s, True)


def test_streaming_ends_after_the_event_and_sends_no_second_twice():
    rig = Rig("asystole")
    rig.run(150)
    rig.skim(160)
    seconds = rig.seconds()
    assert seconds == list(range(seconds[0], seconds[-1] + 1))
    assert ONSET_S + 15 + 20 <= seconds[-1] < 120


def test_a_press_of_the_button_is_reported_once():
    rig = Rig("button")
    rig.run(60, step=20)
    assert [s.time for s in rig.received(Status) if s.button] == [START + ONSET_S]


def test_a_window_that_matches_the_downloaded_table_is_sent_unasked():
    rig = Rig()
    rig.skim(310)
    rig.tag = '"2"'
    rig.patterns = [{"name": "any", "when": {"heart_rate": {"gt": 0}}, "actions": ["request_raw"]}]
    rig.skim(600)
    assert rig.seconds() == list(range(540, 900))


def test_a_window_mostly_without_beats_is_unmeasured_and_sent():
    rig = Rig("lead-off")
    rig.skim(610)
    assert [summary.avnn_ms is None for summary in rig.received(Summary)] == [True, False]
    assert rig.seconds() == list(range(360))


def test_the_start_and_end_of_a_lead_off_are_sent_without_waiting_for_the_summary():
    rig = Rig("lead-off")
    rig.run(260, step=5)
    assert {*range(ONSET_S, ONSET_S + 45), *range(220, 245)} <= set(rig.seconds())
    assert 150 not in rig.seconds()


def test_a_normal_rhythm_in_a_noisy_lead_is_not_sent():
    rig = Rig()
    rig.wearer.source = Shirt(noise=Noise(muscle_mv=0.1))
    rig.skim(310)
    assert len(rig.seconds()) < 30


def test_odd_beats_that_averages_hide_are_sent_as_a_strip():
    rig = Rig("bigeminy")
    rig.skim(310)
    assert set(range(ONSET_S, ONSET_S + 60)) <= set(rig.seconds())
    assert len(rig.seconds()) < 100


@pytest.mark.parametrize("kind", ["worker-garment", "mattress", "pvdf", "piezo-array"])
def test_other_sensors_stream_every_input(kind):
    rig = Rig(next(s.name for s in catalogue().values() if s.kind == kind), "full")
    rig.run(10)
    for index, truth in enumerate(rig.wearer.source.read(0, 10)):
        assert np.array_equal(rig.signal(START, 10, index), truth)
    assert not rig.received(Summary)
    assert (rig.received(Status)[0].latitude is None) == (rig.wearer.scenario.location is None)


def test_memory_keeps_its_span_and_counts_what_was_lost_unsent():
    x = np.random.default_rng(0).integers(-500, 500, (2, 2000 * 10), np.int16)
    memory = Memory(keep_s=1000)
    outbox = Outbox(memory)
    for at in range(0, 2000, 25):
        memory.append((x[:, at * 10 : (at + 25) * 10],), 25)
        outbox.add_signal(at, at + 25)
    assert np.array_equal(memory.read(0, 1000, 1999), x[:, 10_000:19_990])
    assert outbox.batch(START, 1).spans == [(1000, 1060)]
    assert outbox.lost_s == 1000
