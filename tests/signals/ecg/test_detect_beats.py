import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from app.signals.ecg import detect_beats
from benchmarks.scoring import score

FS = 250
SINUS_S = np.arange(0.5, 59.6, 0.8)
every_method = pytest.mark.parametrize("method", ["auto", "mwqrs", "garment"])


def errors(truth_s, x, method="auto", fs=FS):
    return score(truth_s, detect_beats(x, fs, method) / fs, 1).errors


@every_method
@pytest.mark.parametrize("fs", [100, 128, 250, 512.844, 1000, 2000])
def test_each_beat_is_on_its_r_peak_at_any_rate(drawn, method, fs):
    beats = detect_beats(drawn(SINUS_S, 60, fs), fs, method)
    assert beats.dtype == np.int64
    np.testing.assert_allclose(beats / fs, SINUS_S, atol=max(0.004, 1 / fs))


@every_method
def test_swapped_leads_give_the_same_beats(recorded, method):
    x = recorded("mitdb")["203"].x[:100_000]
    np.testing.assert_array_equal(detect_beats(-x, 360, method), detect_beats(x, 360, method))


@pytest.mark.parametrize("method", ["auto", "garment"])
@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (0.01, 300), (1000, 0), (-200, 2048)])
def test_gain_and_offset_change_nothing(drawn, method, gain, offset):
    x = drawn(SINUS_S, 60, noise_mv=0.05)
    beats = detect_beats(gain * x + offset, FS, method)
    np.testing.assert_array_equal(beats, detect_beats(x, FS, method))


@every_method
def test_beats_on_both_sides_of_a_gap_are_found_and_none_in_it(drawn, method):
    x = drawn(SINUS_S, 30)
    x[10 * FS - 50 : 20 * FS] = np.nan
    assert errors(SINUS_S[(SINUS_S < 9.8) | ((SINUS_S > 20) & (SINUS_S < 30))], x, method) == 0


def test_a_baseline_that_moved_during_a_gap_is_no_beat(drawn):
    x = drawn(SINUS_S, 60)
    x[round(9.7 * FS) : round(20.1 * FS)] = np.nan
    x[20 * FS :] += 3
    assert errors(SINUS_S[(SINUS_S < 9.7) | (SINUS_S > 20.1)], x) == 0


@every_method
@pytest.mark.parametrize("lost", [np.nan, np.inf])
@pytest.mark.parametrize("at_s", [30.0, 30.1, 30.5])
def test_one_missing_sample_leaves_the_other_beats_unchanged(drawn, method, lost, at_s):
    x = drawn(SINUS_S, 60)
    whole = detect_beats(x, FS, method)
    x[round(at_s * FS)] = lost
    beats = detect_beats(x, FS, method)
    np.testing.assert_allclose(beats, whole, atol=2)
    assert set(whole) - set(beats) <= {round(30.1 * FS)}


@every_method
@pytest.mark.parametrize(
    "x",
    [[], [0.3], np.zeros(15_000), np.full(15_000, 10.235), np.full(15_000, np.nan)],
    ids=["empty", "one sample", "flat", "railed", "missing"],
)
def test_no_signal_has_no_beats(method, x):
    beats = detect_beats(x, FS, method)
    assert (beats.size, beats.dtype) == (0, np.int64)


def test_swinging_between_the_rails_has_no_beats():
    x = np.repeat(np.random.default_rng(0).choice([-5.0, 5.0], 60), FS)
    assert detect_beats(x, FS).size == 0


@every_method
@pytest.mark.parametrize("quiet_s", [6, 60])
@pytest.mark.parametrize("noise_mv", [0.005, 0.03])
def test_quiet_baseline_after_sinus_rhythm_has_no_beats(drawn, method, quiet_s, noise_mv):
    x = drawn(SINUS_S, 60 + quiet_s, noise_mv=noise_mv)
    t = np.arange(x.size) / FS
    x += 0.1 * np.sin(2 * np.pi * 0.25 * t) + 0.03 * np.sin(2 * np.pi * 50 * t)
    assert errors(SINUS_S, x, method) == 0


@pytest.mark.parametrize("method", ["auto", "garment"])
def test_noise_alone_has_no_beats(method):
    assert detect_beats(np.random.default_rng(0).normal(0, 0.02, 60 * FS), FS, method).size == 0


@every_method
def test_p_waves_left_alone_are_no_beats(drawn, method):
    x = drawn(SINUS_S, 60, kinds="N" * 40 + "P" * (SINUS_S.size - 40))
    assert errors(SINUS_S[:40], x, method) == 0


@every_method
@pytest.mark.parametrize("t_mv", [1.2, 1.6, 2.2])
def test_t_waves_taller_than_the_qrs_do_not_double_the_rate(drawn, method, t_mv):
    assert errors(SINUS_S, drawn(SINUS_S, 60, t_mv=t_mv), method) == 0


@every_method
@pytest.mark.parametrize("bpm", [22, 35, 150, 220])
def test_slow_and_fast_hearts_are_followed(drawn, method, bpm):
    beats_s = np.arange(0.5, 59.6, 60 / bpm)
    assert errors(beats_s, drawn(beats_s, 60), method) == 0


@pytest.mark.parametrize("bpm", [120, 180, 240])
def test_ventricular_tachycardia_is_counted(drawn, bpm):
    run_s = np.arange(30, 59.6, 60 / bpm)
    beats_s = np.r_[SINUS_S[:37], run_s]
    assert errors(beats_s, drawn(beats_s, 60, kinds="N" * 37 + "V" * run_s.size)) == 0


@pytest.mark.parametrize(("method", "most"), [("auto", 2), ("garment", 4), ("mwqrs", 6)])
@pytest.mark.parametrize("gain", [0.25, 5])
def test_a_change_of_amplitude_costs_few_beats(drawn, method, most, gain):
    x = drawn(SINUS_S, 60)
    x[round(30.6 * FS) :] *= gain
    assert errors(SINUS_S, x, method) <= most


@every_method
def test_large_artifacts_do_not_blind_the_detector(drawn, method):
    x = drawn(SINUS_S, 60)
    for at in range(20 * FS, 24 * FS, FS // 2):
        x[at : at + 8] += 20
    found_s = detect_beats(x, FS, method) / FS
    assert score(SINUS_S[SINUS_S > 30], found_s[found_s > 30], 1).errors == 0


@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize("fs", [128, 250, 1000])
def test_mains_hum_as_tall_as_the_qrs_is_ignored(drawn, hz, fs):
    x = drawn(SINUS_S, 60, fs)
    assert errors(SINUS_S, x + 0.5 * np.sin(2 * np.pi * hz * np.arange(x.size) / fs), fs=fs) == 0


@every_method
@pytest.mark.parametrize("tail", [0, 15 * FS])
def test_the_newest_beat_is_found_just_after_it_happens(drawn, method, tail):
    x = np.r_[drawn(SINUS_S, SINUS_S[30] + 0.12), np.full(tail, np.nan)]
    assert errors(SINUS_S[:31], x, method) == 0


@pytest.mark.parametrize("method", ["auto", "garment"])
def test_a_two_second_burst_has_its_beats(drawn, method):
    assert errors(SINUS_S[:2], drawn(SINUS_S, 2), method) == 0


def test_beats_depend_only_on_nearby_signal(recorded):
    x = recorded("nstdb")["119e06"].x
    whole = detect_beats(x, 360)
    start, stop = 330 * 360, 390 * 360
    part = detect_beats(x[start - 60 * 360 : stop + 15 * 360], 360) + start - 60 * 360
    np.testing.assert_array_equal(*(b[(b >= start) & (b < stop)] for b in (part, whole)))


@every_method
@pytest.mark.parametrize("fs", [2, 50, 0, -250, np.nan])
def test_a_rate_too_low_for_ecg_is_refused_by_name(method, fs):
    with pytest.raises(ValueError, match=f"sample rate of {fs} Hz"):
        detect_beats(np.full(600, 72.0), fs, method)


def test_an_unknown_method_is_refused_with_the_choices():
    with pytest.raises(ValueError, match="auto, mwqrs, garment"):
        detect_beats(np.zeros(1000), FS, "pan")


def test_two_leads_at_once_are_refused():
    with pytest.raises(ValueError, match=r"shape \(1000, 2\)"):
        detect_beats(np.zeros((1000, 2)), FS)


def test_any_kind_of_array_is_taken_and_left_unchanged(drawn):
    counts = np.round(drawn(SINUS_S, 60) * 200)
    kept, beats = counts.copy(), detect_beats(counts, FS)
    for x in (counts.astype(np.int16), counts.tolist(), counts[:, None], counts.repeat(2)[::2]):
        np.testing.assert_array_equal(detect_beats(x, FS), beats)
    np.testing.assert_array_equal(counts, kept)
    assert counts.flags.writeable


@every_method
@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@settings(max_examples=40)
@given(x=arrays(np.float64, st.integers(0, 1500)), fs=st.floats(100, 2000))
def test_any_numbers_give_rising_indices_of_held_samples(method, x, fs):
    beats = detect_beats(x, fs, method)
    assert (np.diff(beats, prepend=-1) > 0).all()
    assert np.isfinite(x[beats]).all()
