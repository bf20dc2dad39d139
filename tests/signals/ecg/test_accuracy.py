"""Floors on real records. `python -m benchmarks beats` prints the figures."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from app.signals.ecg import detect_beats
from benchmarks.scoring import Score, match


def gross(records, method="auto", **how):
    return sum((r.score(detect_beats(r.x, r.fs, method), **how) for r in records), Score())


@pytest.mark.parametrize(
    ("method", "sensitivity", "predictivity"),
    [("auto", 99.75, 99.85), ("mwqrs", 99.6, 99.2), ("garment", 95, 99)],
)
def test_arrhythmia_records(recorded, method, sensitivity, predictivity):
    total = gross(recorded("mitdb").values(), method)
    assert total.sensitivity >= sensitivity
    assert total.predictivity >= predictivity


@pytest.mark.parametrize(
    ("method", "sensitivity", "predictivity"),
    [("auto", 99.95, 99.95), ("mwqrs", 99.8, 99.8), ("garment", 99.7, 99.9)],
)
def test_healthy_people(recorded, method, sensitivity, predictivity):
    total = gross(recorded("nsrdb").values(), method, skip_unannotated=True)
    assert total.sensitivity >= sensitivity
    assert total.predictivity >= predictivity


@pytest.mark.parametrize(("decibels", "f1"), [("12", 99.7), ("06", 98.5), ("00", 95.5)])
def test_electrode_motion(recorded, decibels, f1):
    assert gross(r for r in recorded("nstdb").values() if r.name.endswith(decibels)).f1 >= f1


@pytest.mark.parametrize("fs", [100, 128, 1000])
def test_a_real_record_at_other_rates(recorded, fs):
    record = recorded("mitdb")["223"]
    beats = detect_beats(resample_poly(record.x, fs, 360), fs)
    assert record.score(beats * 360 / fs).errors <= 4


def test_beats_lie_where_the_cardiologists_put_them(recorded):
    apart = []
    for record in recorded("mitdb").values():
        beats = detect_beats(record.x, record.fs)
        theirs, ours = match(record.beats, beats, 54)
        apart.append(np.abs(record.beats[theirs] - beats[ours]) / record.fs)
    assert np.quantile(np.concatenate(apart), 0.9) < 0.01
