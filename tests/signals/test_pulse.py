import csv

import numpy as np
import pytest
from scipy import signal

from app.signals import pulse
from benchmarks.recordings import folder, rates_file
from simulators.bodies.piezo import Artery
from simulators.bodies.piezo_array import Array

FS = 500


def waves(artery, seconds=30):
    return Array(artery).read_mv(0, seconds)[0]


def assert_one_per_pulse(found_s, artery, start_s=1, end_s=29):
    true_s = artery.beats_s(start_s, end_s)
    found_s = found_s[(found_s > true_s[0]) & (found_s < true_s[-1] + 0.15)]
    assert len(found_s) == len(true_s)
    assert np.abs(found_s - true_s - 0.05).max() < 0.04
    return np.sqrt(np.mean((60 / np.diff(found_s) - 60 / np.diff(true_s)) ** 2))


def bells(t, bpm, delay_s=0.0, reflection_s=0.3):
    """Another pulse shape than the simulator's: two bell curves that run in opposite directions."""
    age = t[:, None] - np.arange(0.5, t[-1], 60 / bpm)
    forward = np.exp(-0.5 * ((age - delay_s) / 0.05) ** 2)
    return (forward + 0.5 * np.exp(-0.5 * ((age - reflection_s + delay_s) / 0.07) ** 2)).sum(axis=1)


@pytest.mark.parametrize("bpm", [32, 50, 75, 110, 150])
def test_beat_to_beat_rate_is_within_the_papers_error(bpm):
    artery = Artery(seed=bpm, bpm=bpm, noise=0.05)
    assert assert_one_per_pulse(pulse.detect_beats(waves(artery)[0], FS) / FS, artery) < 0.75


def test_the_papers_method_follows_a_resting_pulse():
    artery = Artery(bpm=60)
    assert (
        assert_one_per_pulse(pulse.detect_beats(waves(artery)[0], FS, "okano") / FS, artery) < 0.75
    )


@pytest.mark.parametrize("fs", [50, 100, 128, 1000, 40_000])
def test_the_same_beats_are_found_at_any_sample_rate(fs):
    artery = Artery()
    x = signal.resample_poly(waves(artery)[0], fs, FS)
    assert_one_per_pulse(pulse.detect_beats(x, fs) / fs, artery)


@pytest.mark.parametrize("gain", [-1, 1e-6, 4000])
def test_gain_offset_and_polarity_change_no_beat(gain):
    x = waves(Artery())[0]
    assert np.array_equal(pulse.detect_beats(gain * (x + 100), FS), pulse.detect_beats(x, FS))


def test_an_irregular_pulse_is_followed_beat_by_beat():
    artery = Artery(bpm=75, irregularity=0.25)
    assert_one_per_pulse(pulse.detect_beats(waves(artery)[0], FS) / FS, artery)


@pytest.mark.parametrize(("bpm", "reflection_s"), [(40, 0.45), (60, 0.35), (100, 0.3)])
def test_a_tall_reflected_wave_does_not_double_the_rate(bpm, reflection_s):
    beats = pulse.detect_beats(bells(np.arange(30 * FS) / FS, bpm, 0, reflection_s), FS)
    assert 60 * FS / np.diff(beats) == pytest.approx(bpm, abs=1)


def test_weak_premature_pulses_do_not_halve_the_rate():
    t = np.arange(30 * FS) / FS
    age = (t - 0.3) % 1.25
    x = np.exp(-0.5 * ((age - 0.2) / 0.05) ** 2) + 0.35 * np.exp(-0.5 * ((age - 0.7) / 0.05) ** 2)
    assert len(pulse.detect_beats(x, FS)) == pytest.approx(48, abs=1)


@pytest.mark.parametrize("missing", [1, 3, 8, 30])
@pytest.mark.parametrize("noise", [0, 0.05, 0.2])
def test_a_pause_holds_no_beats_and_costs_none(missing, noise):
    artery = Artery(stall=(20, missing, 200), noise=noise)
    assert_one_per_pulse(pulse.detect_beats(waves(artery, 60)[0], FS) / FS, artery, end_s=59)


def test_missing_samples_cost_only_the_beats_in_them():
    artery = Artery()
    x = waves(artery)[0]
    x[10 * FS : 20 * FS] = x[3 * FS] = np.nan
    found_s = pulse.detect_beats(x, FS) / FS
    assert not np.any((found_s > 10) & (found_s < 20))
    assert_one_per_pulse(found_s, artery, 1, 9.5)
    assert_one_per_pulse(found_s, artery, 20.5, 29)


def no_pulses():
    rng = np.random.default_rng(0)
    t = np.arange(60 * FS) / FS
    return {
        "white": rng.normal(size=len(t)),
        "drift": np.cumsum(rng.normal(size=len(t))),
        "hum": np.sin(2 * np.pi * 50 * t),
        "breathing": np.sin(2 * np.pi * 0.3 * t) + 0.01 * rng.normal(size=len(t)),
        "last bit": np.round(0.17 * rng.normal(size=len(t))),
        "flat": np.full(len(t), 3.0),
        "missing": np.full(len(t), np.nan),
        "short": np.array([0.0, 1.0]),
        "empty": np.empty(0),
    }


@pytest.mark.parametrize("method", ["auto", "okano"])
@pytest.mark.parametrize("kind", no_pulses())
def test_no_pulse_gives_no_beats_and_no_transit_times(kind, method):
    x = no_pulses()[kind]
    assert len(pulse.detect_beats(x, FS, method)) == 0
    assert len(pulse.transit_times(x, x, FS, method)) == 0


@pytest.mark.parametrize("wave_m_s", [4, 8, 16])
@pytest.mark.parametrize("reflection_s", [0.12, 0.25])
def test_transit_time_is_within_a_fifth_of_a_millisecond(wave_m_s, reflection_s):
    artery = Artery(wave_m_s=wave_m_s, reflection=0.6, reflection_s=reflection_s)
    delays_s = pulse.transit_times(*waves(artery), FS)
    assert len(delays_s) >= len(artery.beats_s(0, 30)) - 2
    assert np.sqrt(np.mean((delays_s - artery.transit_s) ** 2)) < 0.2e-3


@pytest.mark.parametrize("fs", [100, 333, 4000])
@pytest.mark.parametrize("delay_s", [-0.003, 0, 0.0013, 0.08])
def test_transit_time_is_finer_than_a_sample(fs, delay_s):
    t = np.arange(12 * fs) / fs
    far = 0.6 * bells(t, 70, delay_s, reflection_s=0.3 + 2 * max(delay_s, 0)) + 2
    assert pulse.transit_times(bells(t, 70), far, fs) == pytest.approx([delay_s] * 14, abs=0.1e-3)


def test_a_clean_signal_keeps_each_beats_own_transit_time():
    t = np.arange(20 * FS) / FS
    true_s = np.random.default_rng(1).uniform(0.002, 0.005, 20)
    near, far = (bells(t - shift, 60) for shift in (0, true_s[t.astype(int)]))
    assert pulse.transit_times(near, far, FS) == pytest.approx(true_s, abs=0.1e-3)


def test_a_far_transducer_wired_the_other_way_gives_the_same_transit_times():
    near, far = waves(Artery())
    assert pulse.transit_times(near, -far, FS) == pytest.approx(pulse.transit_times(near, far, FS))


@pytest.mark.parametrize("kind", ["white", "drift", "breathing", "flat", "missing"])
def test_a_dead_far_transducer_gives_no_transit_times(kind):
    assert len(pulse.transit_times(waves(Artery(), 60)[0], no_pulses()[kind], FS)) == 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pulse.detect_beats(np.zeros(100), 2), "not 2 Hz"),
        (lambda: pulse.detect_beats(np.zeros((2, 100)), FS), "one row"),
        (lambda: pulse.detect_beats(np.zeros(100), FS, "best"), "no pulse method 'best'"),
        (lambda: pulse.transit_times(np.zeros(9), np.zeros(8), FS), "equally long"),
    ],
)
def test_bad_arguments_are_refused_by_name(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_real_pulse_waves_give_the_ecgs_rate():
    import wfdb

    with rates_file("bidmc", "heart_rate_30s.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["ecg_bpm"]]
    beats_s = {}
    for number in {int(row["record"]) for row in rows}:
        record = wfdb.rdrecord(folder("bidmc") / f"bidmc{number:02}", channel_names=["PLETH"])
        beats_s[number] = pulse.detect_beats(record.p_signal[:, 0], 125) / 125
    errors = []
    for row in rows:
        since_s = beats_s[int(row["record"])] - int(row["start_s"])
        rate = 60 / np.diff(since_s[(since_s >= 0) & (since_s < 30)]).mean()
        errors.append(abs(rate - float(row["ecg_bpm"])))
    assert np.mean(errors) < 1.0
    assert np.mean(np.array(errors) <= 5) > 0.955
