import numpy as np
import pytest
from scipy import signal

from app.signals.mattress import vitals
from benchmarks import mattress as benchmark
from simulators.bodies.mattress import Move, Sleeper, Story

METHODS = ("auto", "smoothing", "wavelet", "eemd")
SLEEPER = Sleeper(3, 72, 20)
X = SLEEPER.millivolts(0, 30)
TRUTH = SLEEPER.true_rates(0, 30)
T = np.arange(3000) / 100


def rates(*arguments, **options):
    found = vitals(*arguments, **options)
    return found.heart_rate, found.respiratory_rate


@pytest.mark.parametrize("method", benchmark.PAPER)
@pytest.mark.parametrize(("column", "window_s"), [(0, 60), (1, 30), (2, 10)])
def test_the_papers_methods_reach_its_tables(method, column, window_s):
    reached = benchmark.accuracy(method, benchmark.PAPER_RANGE, window_s, people=8)
    assert (reached >= np.array(benchmark.PAPER[method])[:, column]).all()


@pytest.mark.parametrize(("column", "window_s"), [(0, 60), (1, 30), (2, 10)])
def test_auto_passes_the_papers_best_over_a_wider_range(column, window_s):
    reached = benchmark.accuracy("auto", benchmark.WIDE_RANGE, window_s, people=40)
    assert (reached >= np.max(list(benchmark.PAPER.values()), axis=0)[:, column]).all()


def test_auto_follows_a_real_piezo_sensor():
    errors = benchmark.errors_bpm(benchmark.piezo_windows(), "auto")
    assert np.nanmean(errors) <= 2
    assert np.mean(errors <= 5) >= 0.8


def test_auto_follows_a_real_fibre_mat():
    errors = benchmark.errors_bpm(benchmark.mat_windows(), "auto")
    assert np.nanmean(errors) <= 3
    assert np.isfinite(errors).mean() >= 0.9


@pytest.mark.parametrize("wavelet", ["db5", "db6", "sym6", "coif4"])
def test_each_wavelet_works_alone(wavelet):
    alone = rates(X, 100, "wavelet", wavelet=wavelet)
    assert alone == pytest.approx(TRUTH, rel=0.03)
    assert alone != rates(X, 100, "wavelet")


@pytest.mark.parametrize(("heart", "breathing"), [(33, 7), (45, 28), (150, 38), (190, 20)])
def test_rates_that_would_alarm_are_measured(heart, breathing):
    sleeper = Sleeper(5, heart, breathing)
    assert rates(sleeper.millivolts(0, 30), 100) == pytest.approx(
        sleeper.true_rates(0, 30), rel=0.05
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (3000, -2e6)])
def test_unit_and_offset_do_not_matter(method, gain, offset):
    assert rates(gain * X + offset, 100, method) == pytest.approx(rates(X, 100, method), rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fs", [25, 50, 226.5, 1000])
def test_one_channel_at_any_rate_gives_the_same_rates(method, fs):
    x = signal.resample_poly(X[4], round(2 * fs), 200, padtype="line")
    assert rates(x, fs, method) == pytest.approx(TRUTH, rel=0.04)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mains_hz", [49.9, 60.1])
def test_loud_hum_on_an_idle_channel_does_not_win_the_selection(method, mains_hz):
    x = X.copy()
    x[17] += 40 * np.sin(2 * np.pi * mains_hz * T + 1)
    found = vitals(x, 100, method)
    assert found.channel == X.var(axis=1).argmax()
    assert (found.heart_rate, found.respiratory_rate) == pytest.approx(TRUTH, rel=0.03)


def test_dead_missing_and_loose_sensors_are_passed_over():
    x = X.copy()
    x[4], x[3] = np.nan, 300.0
    x[0] += np.cumsum(np.random.default_rng(0).normal(0, 3, x.shape[1]))
    assert rates(x, 100) == pytest.approx(TRUTH, rel=0.03)


@pytest.mark.parametrize("hole", [slice(1500, 1501), slice(1200, 1600), slice(2000, None)])
def test_a_gap_leaves_the_rates_as_they_were(hole):
    x = X.copy()
    x[:, hole] = np.nan
    assert rates(x, 100) == pytest.approx(TRUTH, rel=0.04)


def test_auto_leaves_a_movement_out_and_the_papers_methods_refuse_it():
    x = Sleeper(3, 72, 20, Story((Move(12, 4, 4),))).millivolts(0, 30)
    assert rates(x, 100) == pytest.approx(TRUTH, rel=0.05)
    for method in METHODS[1:]:
        assert (*rates(x, 100, method), vitals(x, 100, method).reason) == (None, None, "movement")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("x", "reason"),
    [
        (np.empty(0), "too short"),
        (np.empty((0, 3000)), "too short"),
        (X[:, :200], "too short"),
        (np.full((18, 3000), np.nan), "missing"),
        (np.full(3000, np.inf), "missing"),
        (np.zeros((18, 3000)), "flat"),
        (np.full(3000, 4095), "flat"),
        (np.clip(X[4] - X[4].mean(), -0.5, 0.5), "railed"),
        (Sleeper(1, story=Story((Move(900, 5, None),))).millivolts(0, 30), "no regular"),
        (Sleeper(1, story=Story((Move(-2, 34, 4),))).millivolts(0, 30), "movement|no regular"),
    ],
)
def test_signal_with_nothing_to_measure_gives_a_reason(method, x, reason):
    found = vitals(x, 100, method)
    assert (found.heart_rate, found.respiratory_rate) == (None, None)
    assert any(words in found.reason for words in reason.split("|"))


@pytest.mark.parametrize("seed", range(8))
def test_noise_drift_and_machines_have_no_rates(seed):
    rng = np.random.default_rng(seed)
    white = rng.standard_normal(T.size)
    fan = np.sin(2 * np.pi * rng.uniform(4, 24) * T) + 0.2 * white
    for x in (white, np.cumsum(white), fan):
        assert rates(x, 100) == (None, None)


@pytest.mark.parametrize("noise", [0, 0.001, 0.02])
@pytest.mark.parametrize("per_minute", [9, 18, 23.5, 26.2, 29.4])
def test_harmonics_of_breathing_are_not_a_heartbeat(per_minute, noise):
    phase = 2 * np.pi * per_minute / 60 * T
    x = np.sin(phase) + 0.2 * np.sin(2 * phase) + 0.05 * np.sin(3 * phase)
    x += noise * np.random.default_rng(0).standard_normal(T.size)
    assert rates(x, 100) == (None, pytest.approx(per_minute, rel=0.02))
    assert vitals(x[:1000], 100).heart_rate is None


@pytest.mark.parametrize("heart", [42, 60, 90])
def test_a_heartbeat_without_breathing_gives_no_breathing_rate(heart):
    x = Sleeper(2, heart, 14, Story(apnoeas=((0, 200),))).millivolts(10, 30)
    assert rates(x, 100) == (pytest.approx(heart, rel=0.06), None)


@pytest.mark.parametrize(("heart", "breathing"), [(72, 15), (72, 18), (60, 15), (100, 12)])
def test_a_pulse_smoothed_to_a_sine_is_found(heart, breathing):
    x = np.sin(2 * np.pi * breathing / 60 * T) + 0.1 * np.sin(2 * np.pi * heart / 60 * T)
    x += 0.02 * np.random.default_rng(0).standard_normal(T.size)
    assert rates(x, 100) == pytest.approx((heart, breathing), rel=0.02)


def test_two_bumps_to_a_breath_do_not_double_its_rate():
    phase = 2 * np.pi * 16 / 60 * T
    heartbeat = Sleeper(2, 70, 14, Story(apnoeas=((0, 200),))).millivolts(10, 30)[4]
    x = heartbeat + 3 * np.sin(phase) + 6 * np.sin(2 * phase + 1)
    assert vitals(x, 100).respiratory_rate == pytest.approx(16, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((X, 2), {}, "2 Hz"),
        ((X, float("nan")), {}, "nan Hz"),
        ((X, 100, "fft"), {}, "no method 'fft'"),
        ((X, 100, "wavelet"), {"wavelet": "haar"}, "no wavelet 'haar'"),
        ((X.T, 100), {}, "channels by samples"),
    ],
)
def test_a_bad_call_names_its_cause(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        vitals(*arguments, **options)
