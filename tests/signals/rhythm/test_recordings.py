"""Floors that guard against regressions, on real recordings.

The networks were fitted to every set here but `shirt` and `electrodes`, so these are no figures to
quote: docs/benchmarks.md has those of cross-validation.
"""

import numpy as np
import pytest

from app.signals.rhythm import find_episodes
from app.signals.rhythm._watch import Watcher
from benchmarks import people, rhythm
from benchmarks import rhythm_scores as scores
from benchmarks.recordings import folder, records
from benchmarks.rhythm_references import first_channel, read


def found_in(seconds, delays_s):
    return np.mean(np.array(list(delays_s)) <= seconds)


def test_af_from_the_beat_times_of_afdb():
    sensitivity, specificity, _ = scores.af_time(records("afdb"), from_signal=False)
    assert sensitivity >= 96
    assert specificity >= 97


def test_af_from_the_signals_of_mitdb():
    sensitivity, _, predictivity = scores.af_time(records("mitdb"), from_signal=True)
    assert sensitivity >= 95
    assert predictivity >= 80  # Nearly all that is false is marked as flutter.


def test_af_on_hand_held_strips():
    assert scores.af_strips(records("cinc2017")[::3])[0] >= 0.8


def test_vf_is_found_within_eight_seconds():
    onsets = list(scores.vf_onsets(records("cudb")))
    assert found_in(8, (scores.delay_s(*each, "vf") for each in onsets)) >= 0.9
    assert found_in(8, (scores.delay_s(x[:0], x, fs, "vf") for _, x, fs in onsets)) >= 0.9
    assert found_in(8, (rhythm.node_delay_s(*each, "suspected VF or VT") for each in onsets)) >= 0.9


def test_vf_after_real_running_is_found_within_ten_seconds():
    onsets = scores.vf_after_running(records("cudb"))
    assert found_in(10, (scores.delay_s(*each, "vf", "vt") for each in onsets)) >= 0.9


def test_asystole_is_found_within_eight_seconds():
    onsets = list(scores.asystole_onsets(records("mitdb")[::2]))
    assert found_in(8, (scores.delay_s(*each, "asystole") for each in onsets)) >= 0.94
    assert found_in(8, (rhythm.node_delay_s(*each, "pause") for each in onsets)) >= 0.94


@pytest.mark.parametrize(
    ("name", "allowed", "unreadable"),
    [("nsrdb", 0, (0, 0.5)), ("nstdb", 1, (5, 25)), ("noise", 0, (95, 100))],
)
def test_health_and_noise_are_no_arrest(name, allowed, unreadable):
    found = scores.false_arrests(records(name))
    assert len(found.episodes) <= allowed
    assert unreadable[0] <= found.unreadable_percent <= unreadable[1]


def test_athletes_have_no_arrests_and_stay_readable():
    found = scores.false_arrests(people.in_motion(sets_thresholds=True) + records("exercise"))
    assert len(found.episodes) <= 1
    assert found.unreadable_percent <= 8


def test_true_alarms_are_kept_and_false_ones_dropped():
    score, sensitivity, _ = scores.challenge_score(scores.challenge_alarms(records("cinc2015")))
    assert score >= 75
    assert sensitivity >= 90


def test_lethal_rhythms_are_found_and_stay_covered():
    cover = [row[2:] for row in scores.lethal_cover(records("vfdb"))]
    assert np.mean([share >= 0.7 for length_s, share in cover if length_s >= 30]) >= 0.9
    assert np.mean([share > 0 for length_s, share in cover if length_s < 30]) >= 0.9


def test_ectopic_beats_are_named():
    pairs = scores.beat_classes(records("svdb"))
    assert min(scores.class_scores(pairs, "V")) >= 90
    assert min(scores.class_scores(pairs, "S")) >= 78


@pytest.mark.parametrize(
    ("record", "marked", "kinds"),
    [("119", "B", ["bigeminy"]), ("203", "VT", ["vt", "ventricular_run"])],
)
def test_marked_spells_of_ectopy_are_named(record, marked, kinds):
    path = folder("mitdb") / record
    found = scores.spans(find_episodes(*first_channel(path)), *kinds)
    spells = read(path).rhythms[marked]
    assert np.mean([any(a < end and start < b for a, b in found) for start, end in spells]) >= 0.75


def test_the_watcher_is_quiet_on_healthy_people():
    said = []
    for path in records("nsrdb"):
        x, fs = first_channel(path)
        watcher = Watcher(fs)
        said += [watcher.feed(second) for second in x[: 1800 * 128].reshape(-1, 128)]
    assert np.mean([reason is not None for reason in said]) < 0.02
