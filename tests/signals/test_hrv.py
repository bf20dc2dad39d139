from dataclasses import asdict, astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.signals import hrv


def from_intervals(nn_ms):
    nn_ms = np.array(nn_ms, float)
    return np.cumsum(nn_ms) / 1000, nn_ms


def swaying(seconds=300, mean_ms=1000, lf_ms=40, hf_ms=30):
    """Intervals with one tone in each band, whose powers are half their squares."""
    times_s = [0.0]
    while times_s[-1] < seconds:
        phase = 2 * np.pi * times_s[-1]
        interval_ms = mean_ms + lf_ms * np.sin(0.1 * phase) + hf_ms * np.sin(0.25 * phase)
        times_s.append(times_s[-1] + interval_ms / 1000)
    return np.array(times_s[1:]), np.diff(times_s) * 1000


def test_the_time_domain_measures_of_a_worked_example():
    result = hrv.measure(*from_intervals([800, 860, 840, 790] * 3))
    # Steps of 60, -20, -50 three times, and of 10 twice; exactly 50 is not over 50.
    assert result.avnn == 822.5
    assert result.sdnn == pytest.approx((3 * 3275 / 11) ** 0.5)
    assert result.rmssd == pytest.approx((19_700 / 11) ** 0.5)
    assert result.pnn50 == pytest.approx(100 * 3 / 11)


@pytest.mark.parametrize("mean_ms", [500, 1000])
def test_tones_give_their_power_at_any_heart_rate(mean_ms):
    result = hrv.measure(*swaying(mean_ms=mean_ms))
    assert result.lf == pytest.approx(800, rel=0.05)
    assert result.hf == pytest.approx(450, rel=0.08)
    assert result.lf_hf == result.lf / result.hf
    assert result.reason is None


def test_a_gap_does_not_read_as_lower_power():
    times_s, nn_ms = swaying()
    nn_ms[100:150] = np.nan
    result, whole = hrv.measure(times_s, nn_ms), hrv.measure(*swaying())
    assert (result.lf, result.hf) == pytest.approx((whole.lf, whole.hf), rel=0.1)


@pytest.mark.parametrize("left_out", [True, False])
def test_no_step_is_taken_across_a_missing_interval(left_out):
    times_s, nn_ms = from_intervals([800] * 20 + [500] + [1000] * 20)
    nn_ms[20] = np.nan
    kept = ~np.isnan(nn_ms) if left_out else slice(None)
    result = hrv.time_domain(times_s[kept], nn_ms[kept])
    assert (result.avnn, result.rmssd, result.pnn50, result.sd1) == (900, 0, 0, 0)


@pytest.mark.parametrize("nn_ms", [[], [800, 810], [np.nan] * 300])
def test_too_few_intervals_give_no_numbers_and_the_reason(nn_ms):
    result = asdict(hrv.measure(np.arange(len(nn_ms)) * 0.8, nn_ms))
    assert "too few" in result.pop("reason")
    assert set(result.values()) == {None}


@pytest.mark.parametrize(
    ("seconds", "has_hf", "has_lf"), [(40, False, False), (60, True, False), (120, True, True)]
)
def test_hf_needs_one_minute_and_lf_two(seconds, has_hf, has_lf):
    result = hrv.measure(*swaying(seconds))
    assert (result.hf is not None, result.lf is not None) == (has_hf, has_lf)
    assert (result.reason is None) == has_lf


def test_a_window_that_is_half_gaps_has_no_spectrum():
    times_s, nn_ms = swaying()
    nn_ms[70:220] = np.nan
    result = hrv.measure(times_s, nn_ms)
    assert (result.lf, result.hf) == (None, None)
    assert result.sdnn is not None
    assert "missing" in result.reason


def test_a_paced_heart_has_no_ratio():
    result = hrv.measure(*from_intervals([800] * 375))
    assert (result.sdnn, result.lf_hf) == (0, None)


def test_unix_times_give_the_same_results():
    times_s, nn_ms = swaying()
    expected = astuple(hrv.measure(times_s, nn_ms))[:-1]
    assert astuple(hrv.measure(times_s + 1.7e9, nn_ms))[:-1] == pytest.approx(expected, rel=1e-4)


def test_mismatched_or_disordered_input_is_refused():
    with pytest.raises(ValueError, match="one interval for each beat"):
        hrv.measure([1, 2, 3], [800, 800])
    with pytest.raises(ValueError, match="in order"):
        hrv.measure([2, 1], [800, 800])


@pytest.mark.parametrize(
    ("odd_ms", "dropped"),
    [([550, 1050], 2), ([1600], 1), ([300, 500], 3), ([10_000], 1), ([500, 500, 500, 1100], 4)],
    ids=["early beat", "missed beat", "extra beat", "gap", "run"],
)
def test_timing_alone_drops_what_lies_around_an_odd_beat(odd_ms, dropped):
    nn_ms = hrv.normal_intervals(from_intervals([800] * 30 + odd_ms + [800] * 30)[0])
    assert np.flatnonzero(np.isnan(nn_ms)).tolist() == [0, *range(30, 30 + dropped)]


@pytest.mark.parametrize("cycle_ms", [[500, 1100], [800, 500, 1100]])
def test_bigeminy_and_trigeminy_do_not_pass_for_variability(cycle_ms):
    nn_ms = hrv.normal_intervals(from_intervals(cycle_ms * 40)[0])[3:]
    assert set(nn_ms[~np.isnan(nn_ms)].round()) <= {800}


def test_deep_breathing_is_not_taken_for_ectopy():
    times_s, _ = swaying(lf_ms=120, hf_ms=120)
    assert not np.isnan(hrv.normal_intervals(times_s)[1:]).any()


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@settings(max_examples=60)
@given(st.lists(st.floats(0, 5000), max_size=40), st.integers(1, 20))
def test_any_intervals_give_finite_numbers_or_a_reason(intervals_ms, repeats):
    times_s, _ = from_intervals(intervals_ms * repeats)
    result = asdict(hrv.measure(times_s, hrv.normal_intervals(times_s)))
    assert (result.pop("reason") is None) == (None not in result.values())
    assert all(value is None or 0 <= value < np.inf for value in result.values())


@pytest.mark.filterwarnings("ignore")
def test_it_agrees_with_neurokit_on_the_same_intervals():
    from benchmarks.hrv import neurokit_measures

    jitter_ms = np.random.default_rng(0).normal(0, 15, 375)
    times_s, nn_ms = from_intervals((swaying(400, 800)[1][:375] + jitter_ms).round())
    ours, theirs = hrv.measure(times_s, nn_ms), neurokit_measures(times_s, nn_ms)
    for name in ("avnn", "sdnn", "rmssd", "sd1", "sd2"):
        assert getattr(ours, name) == pytest.approx(theirs[name], rel=1e-9)
    # NeuroKit2 divides by the number of intervals, and we by the number of steps.
    assert ours.pnn50 * 374 / 375 == pytest.approx(theirs["pnn50"])
    for name in ("lf", "hf", "lf_hf"):
        assert getattr(ours, name) == pytest.approx(theirs[name], rel=0.1)
