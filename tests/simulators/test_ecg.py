import numpy as np
import pytest

from app.protocol.frames import MISSING
from app.signals import ecg, rhythm
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Event, Heart
from simulators.scenarios import catalogue
from simulators.scenarios.ecg import ONSET_S, SCENARIOS
from simulators.scenarios.replay import Track, fitting_gain, replay


def millivolts(name, seconds, seed=0):
    shirt = catalogue()[name].build(seed)
    counts = shirt.read(0, seconds)[0][0]
    return shirt, np.where(counts == MISSING, np.nan, counts / 200)


def test_a_stretch_is_the_same_however_it_is_read():
    whole = catalogue()["af"].build(1).read(-20, 340)[0]
    shirt = catalogue()["af"].build(1)
    pieces = [shirt.read(start, 85)[0] for start in (235, 150, 65, -20)]
    assert np.array_equal(np.hstack(pieces[::-1]), whole)


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.name)
def test_true_beats_do_not_depend_on_the_stretch_asked_for(scenario):
    heart = scenario.build(2).heart
    pieces = [heart.beats(at, at + 7).times_s for at in range(0, 210, 7)]
    assert np.concatenate(pieces) == pytest.approx(heart.beats(0, 210).times_s, abs=1e-9)


@pytest.mark.parametrize("name", ["sinus", "ectopic", "af", "bigeminy", "interference"])
def test_the_detector_finds_the_true_beats(name):
    shirt, x = millivolts(name, 121)
    true_s = shirt.heart.beats(0, 121).times_s
    true_s = true_s[(true_s > 1) & (true_s < 120)]
    found_s = ecg.detect_beats(x, 128) / 128
    found_s = found_s[(found_s > true_s[0] - 0.1) & (found_s < true_s[-1] + 0.1)]
    assert found_s == pytest.approx(true_s, abs=0.03)


@pytest.mark.parametrize(
    ("name", "kind"),
    [(kind, kind) for kind in ("pause", "asystole", "bradycardia", "tachycardia", "af", "vt", "vf")]
    + [("lead-off", "lead_off")],
)
def test_each_story_is_read_as_what_it_tells(name, kind):
    first = rhythm.find_episodes(millivolts(name, 150)[1], 128)[0]
    assert first.kind == kind
    assert first.start_s == pytest.approx(ONSET_S, abs=12 if kind == "af" else 3)


@pytest.mark.parametrize("name", ["sinus", "ectopic", "motion", "interference", "dropout"])
def test_harmless_stories_hold_no_rhythm_episode(name):
    episodes = rhythm.find_episodes(millivolts(name, 200)[1], 128)
    assert {episode.kind for episode in episodes} <= {"unreadable", "lead_off"}


def test_a_pause_has_its_stated_length_and_recurs():
    times_s = Heart(events=(Event("pause", 10, 3.5, every_s=100),)).beats(-200, 200).times_s
    long = np.diff(times_s) > 2
    assert times_s[:-1][long].tolist() == [10, 110]
    assert np.diff(times_s)[long].tolist() == [3.5, 3.5]


def test_the_rate_follows_breathing():
    heart = Heart()
    times_s = heart.beats(0, 300).times_s
    middles_s = (times_s[1:] + times_s[:-1]) / 2
    assert np.corrcoef(1 / np.diff(times_s), heart.breathing(middles_s))[0, 1] > 0.5


@pytest.mark.parametrize(
    ("hz", "least", "most"), [(0.05, 0, 0.11), (10, 0.97, 1.01), (50, 0, 0.01), (60, 0, 0.01)]
)
def test_the_front_end_passes_the_ecg_band_and_stops_drift_and_mains(hz, least, most):
    counts = FrontEnd(fs=500).convert(np.sin(2 * np.pi * hz * np.arange(30_000) / 1000))
    assert least <= np.abs(counts[5000:-500]).max() / 200 <= most


def test_the_converter_rails_at_12_bits():
    counts = FrontEnd().convert(50 * np.sin(np.arange(5000) / 30))
    assert (counts.min(), counts.max()) == (-2047, 2047)


def test_a_replay_keeps_values_and_gaps_and_is_missing_beyond_its_end():
    x = np.array([[0.005, np.nan, -1.2, 40.0, 0.1]])
    scenario, length_s = replay("r", "ecg-shirt", [Track(x, 2, 2, fitting_gain(x, 2000))])
    assert (length_s, scenario.counts_per_mv) == (3, 200)
    gone = [MISSING] * 2
    assert scenario.build(0).read(-1, 5)[0].tolist() == [
        [*gone, 1, MISSING, -240, 8000, 20, MISSING, *gone]
    ]


@pytest.mark.parametrize(("fs", "node_hz"), [(512.844, 513), (360, 128), (125, 250)])
def test_a_replay_at_another_rate_keeps_time_and_gaps(fs, node_hz):
    t = np.arange(round(100 * fs)) / fs
    x = np.where((t >= 50) & (t < 52), np.nan, np.sin(2 * np.pi * 3 * t))
    source = replay("r", "ecg-shirt", [Track(x[None], fs, node_hz, 1000)])[0].build(0)
    late = 1000 * np.sin(2 * np.pi * 3 * np.arange(node_hz) / node_hz)
    assert source.read(98, 1)[0][0] == pytest.approx(late, abs=5)
    assert (source.read(51, 1)[0][0, :-1] == MISSING).all()
