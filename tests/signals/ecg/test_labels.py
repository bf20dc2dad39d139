from collections import Counter

import numpy as np
import pytest

from app.signals.ecg import detect_beats
from app.signals.ecg._labels import label_beats
from benchmarks.scoring import match

FS = 250
SINUS_S = np.arange(0.5, 59.6, 0.8)


def labelled(x, fs=FS):
    return label_beats(x, fs, detect_beats(x, fs))


@pytest.mark.parametrize("fs", [100, 128, 1000])
def test_intervals_are_finer_than_a_sample(drawn, fs):
    beats_s = SINUS_S + 0.04 * np.sin(1.5 * SINUS_S)
    result = labelled(drawn(beats_s, 60, fs), fs)
    assert set(result.labels) == {"N"}
    np.testing.assert_allclose(result.nn_ms[1:], np.diff(beats_s) * 1000, atol=1.2)


@pytest.mark.parametrize("gain", [1, -0.001])
@pytest.mark.parametrize("kind", "SV")
def test_an_early_beat_is_named_and_takes_both_its_intervals_out(drawn, kind, gain):
    beats_s = SINUS_S.copy()
    beats_s[30] -= 0.25
    kinds = "N" * 30 + kind + "N" * (beats_s.size - 31)
    result = labelled(gain * drawn(beats_s, 60, kinds=kinds))
    assert result.labels == kinds
    assert np.flatnonzero(np.isnan(result.nn_ms)).tolist() == [0, 30, 31]


def test_in_bigeminy_the_narrow_beat_is_the_normal_one(drawn):
    beats_s = SINUS_S - 0.3 * (np.arange(SINUS_S.size) % 2)
    result = labelled(drawn(beats_s, 60, kinds="NV" * 37))
    assert result.labels == "NV" * 37
    assert np.isnan(result.nn_ms).all()


def test_minutes_of_ventricular_tachycardia_never_become_normal(drawn):
    run_s = np.arange(59.4, 240, 0.35)
    kinds = "N" * SINUS_S.size + "V" * run_s.size
    assert labelled(drawn(np.r_[SINUS_S, run_s], 240.5, kinds=kinds)).labels == kinds


def test_no_interval_spans_even_a_short_gap(drawn):
    x = drawn(SINUS_S, 60)
    x[round(30.5 * FS) : round(30.6 * FS)] = np.nan
    assert np.flatnonzero(np.isnan(labelled(x).nn_ms)).tolist() == [0, 38]


def test_a_beat_with_samples_missing_cannot_be_told(drawn):
    x = drawn(SINUS_S, 60)
    x[round(30.13 * FS)] = np.nan
    assert labelled(x).labels == "N" * 37 + "Q" + "N" * 36


def test_a_beat_marked_on_its_s_wave_is_moved_to_its_r_wave(drawn):
    marks = np.round(SINUS_S * FS).astype(int)
    marks[20] += 10
    result = label_beats(drawn(SINUS_S, 60), FS, marks)
    assert set(result.labels) == {"N"}
    np.testing.assert_allclose(result.nn_ms[1:], 800, atol=2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("beats", [[], [125], [125, 325], [0, 1, 2, 499]])
@pytest.mark.parametrize("gain", [1, 0, np.nan])
def test_a_few_beats_anywhere_in_any_signal_are_labelled(drawn, beats, gain):
    result = label_beats(gain * drawn(SINUS_S, 2), FS, beats)
    assert (
        len(result.labels) == result.nn_ms.size == np.isfinite(result.times_s).sum() == len(beats)
    )


@pytest.mark.parametrize("beats", [[-1], [1000], [300, 200]])
def test_beats_outside_the_signal_or_out_of_order_are_refused(beats):
    with pytest.raises(ValueError, match="rising sample indices"):
        label_beats(np.zeros(1000), FS, beats)


def test_ventricular_beats_of_real_records_are_told_from_normal_ones(recorded):
    pairs = Counter()
    for record in recorded("mitdb").values():
        result = labelled(record.x, record.fs)
        matched = zip(*match(record.beats / record.fs, result.times_s, 0.15), strict=True)
        pairs.update(record.symbols[i] + result.labels[j] for i, j in matched)
    assert pairs["VV"] / sum(pairs["V" + label] for label in "NSVQ") > 0.86
    assert pairs["NN"] / sum(pairs["N" + label] for label in "NSVQ") > 0.985
