import numpy as np
import pytest

from app.readers import beat_list
from app.signals import hrv
from simulators.bodies.ecg_rhythm import Event, Heart
from tests.readers.files import poorly_heard


def analyse(times_s):
    return beat_list.analyse(times_s, np.diff(times_s, prepend=np.nan) * 1000)


def rmssd(results):
    return hrv.time_domain(results.beats.times_s, results.beats.nn_ms).rmssd


def test_af_gives_its_reason_in_place_of_hrv_and_stays_out_of_the_totals():
    results = analyse(Heart(events=(Event("af", 300, 300, 95),)).beats(0, 900).times_s)
    assert ["rmssd" in each.values for each in results.summaries] == [True, False, True]
    assert "atrial fibrillation" in results.summaries[1].reason
    assert rmssd(results) == pytest.approx(rmssd(analyse(Heart().beats(0, 900).times_s)), rel=0.2)


def test_poor_contact_is_unreadable_and_no_rhythm_rate_or_hrv():
    times_s = Heart(bpm=100).beats(0, 400).times_s
    results = analyse(poorly_heard(times_s, 100, 250))
    (episode,) = results.episodes
    assert episode.kind == "unreadable"
    assert (episode.start_s, episode.end_s) == pytest.approx((100, 250), abs=10)
    rates = [w.values["heart_rate"] for w in results.windows if "heart_rate" in w.values]
    assert rates == pytest.approx([100] * len(rates), abs=10)
    assert rmssd(results) == pytest.approx(rmssd(analyse(times_s)), rel=0.3)
