"""Floors that guard against regressions. The networks were trained on these records."""

import numpy as np
import pytest

from app.signals.rhythm._watch import Watcher
from benchmarks import rhythm
from benchmarks.recordings import records
from benchmarks.rhythm_references import first_channel


def test_af_from_the_beat_times_of_afdb():
    sensitivity, specificity, _ = rhythm.af_scores(records("afdb"), from_signal=False)
    assert sensitivity >= 96
    assert specificity >= 97


def test_af_from_the_signals_of_mitdb():
    sensitivity, _, predictivity = rhythm.af_scores(records("mitdb"), from_signal=True)
    assert sensitivity >= 90
    assert predictivity >= 75


def test_vf_is_found_within_eight_seconds():
    for seer, delays_s in rhythm.vf_delays(records("cudb")).items():
        assert np.mean(np.array(delays_s) <= 8) >= 0.9, seer


def test_asystole_is_found_within_eight_seconds():
    for seer, delays_s in rhythm.asystole_delays(records("mitdb")[::2]).items():
        assert np.mean(np.array(delays_s) <= 8) >= 0.94, seer


@pytest.mark.parametrize(
    ("name", "allowed", "unreadable"),
    [("nsrdb", 0, (0, 0.5)), ("nstdb_mixed", 1, (5, 25)), ("noise", 0, (95, 100))],
)
def test_health_and_noise_are_no_arrest(name, allowed, unreadable):
    _, *false, percent = rhythm.false_episodes(records(name))
    assert sum(false) <= allowed
    assert unreadable[0] <= percent <= unreadable[1]


def test_the_watcher_is_quiet_on_healthy_people():
    said = []
    for path in records("nsrdb"):
        x, fs = first_channel(path)
        watcher = Watcher(fs)
        said += [watcher.feed(second) for second in x[: 1800 * 128].reshape(-1, 128)]
    assert np.mean([reason is not None for reason in said]) < 0.02
