import numpy as np
import pytest
from scipy.signal import resample_poly

from app.signals.respiration import detect_breaths
from benchmarks.garment import annotated_rates, channel, rates
from benchmarks.recordings import records
from benchmarks.scoring import score
from simulators.bodies.garment import Phase, belt

both_methods = pytest.mark.parametrize("method", ["auto", "garment"])
REST = belt([Phase(120, 15)], 1)


def errors(body, method="auto", x=None, fs=100):
    found_s = detect_breaths(body.x if x is None else x, fs, method) / fs
    return score(body.breaths_s, found_s, 1, window_s=0.6).errors


@both_methods
@pytest.mark.parametrize("rate", [6, 12, 20, 30])
@pytest.mark.parametrize("activity", ["rest", "walk"])
def test_each_breath_is_found_at_its_peak(method, rate, activity):
    assert errors(belt([Phase(120, rate, activity)], rate), method) <= 2


@pytest.mark.parametrize("rate", [45, 60])
def test_panting_is_not_filtered_away_as_if_it_were_walking(rate):
    assert errors(belt([Phase(120, rate)], 2)) <= 2


def test_a_sudden_change_of_rate_is_followed():
    assert errors(belt([Phase(60, 10), Phase(60, 40), Phase(60, 10)], 3)) <= 2


@both_methods
@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (1e6, -3e7)])
def test_unit_and_offset_change_nothing(method, gain, offset):
    changed = detect_breaths(gain * REST.x + offset, 100, method)
    assert np.array_equal(changed, detect_breaths(REST.x, 100, method))


@both_methods
@pytest.mark.parametrize("fs", [5, 10, 25, 256, 1000])
def test_any_sample_rate_gives_the_same_breaths(method, fs):
    assert errors(REST, method, resample_poly(REST.x, fs, 100), fs) <= 1


@both_methods
def test_one_missing_sample_changes_nothing(method):
    x = REST.x.copy()
    x[5000] = np.nan
    assert np.array_equal(detect_breaths(x, 100, method), detect_breaths(REST.x, 100, method))


@both_methods
def test_a_gap_holds_no_breaths_and_costs_few_beside_it(method):
    x = REST.x.copy()
    x[4000:6000] = np.nan
    found = detect_breaths(x, 100, method)
    assert not np.isnan(x[found]).any()
    assert len(found) >= len(REST.breaths_s) - 5 - 2


@both_methods
def test_three_large_jolts_do_not_blind_the_detector(method):
    x = REST.x.copy()
    for at in (2000, 2400, 2800):
        x[at : at + 200] += 15 * np.hanning(200)
    later_s = detect_breaths(x, 100, method) / 100
    assert np.sum(later_s > 55) == np.sum(REST.breaths_s > 55)


def test_clipped_breaths_still_count():
    assert errors(REST, x=REST.x.clip(0.15, 0.6)) <= 1


NOISE = np.random.default_rng(0).normal(size=12_000)


@both_methods
@pytest.mark.parametrize(
    "x",
    [[], REST.x[:200], np.full(6000, np.nan), np.full(6000, 3.0), NOISE, NOISE.cumsum()],
    ids=["empty", "short", "missing", "flat", "white", "drift"],
)
def test_no_breathing_gives_no_breaths(method, x):
    found = detect_breaths(x, 100, method)
    assert found.size == 0
    assert found.dtype == np.int64


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((REST.x, 1), "not 1 Hz"),
        ((REST.x, np.nan), "sample rate"),
        ((np.zeros((2, 500)), 100), "one row"),
        ((REST.x, 100, "best"), "auto, garment"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        detect_breaths(*arguments)


def test_rates_on_bidmc_agree_with_its_annotators():
    error = np.array(
        [
            rates(detect_breaths(channel(record, "RESP"), 125) / 125, 480)
            - annotated_rates(record).mean(axis=0)
            for record in records("bidmc")
        ]
    )
    assert np.abs(error).mean() <= 0.3
    assert np.mean(np.abs(error) <= 2) >= 0.96
