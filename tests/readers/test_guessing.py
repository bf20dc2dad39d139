"""Nothing is taken for an ECG or for intervals without a check, and without a note."""

import numpy as np
import pytest
import wfdb

from app.readers._likeness import LEAST_SHARE, ecg_share, is_ecg_at_some_rate
from app.readers._text.intervals import is_hum_or_stuck
from app.readers.reading import ReadError, read_recording
from benchmarks.ecg_check import drawn_eeg, kinds
from benchmarks.recordings import records
from simulators.bodies.ecg_rhythm import Event
from tests.readers.files import ecg_mv, save

TIMES_S = np.arange(30 * 256) / 256


@pytest.fixture
def read(tmp_path):
    def read(signals, name="a.csv", **options):
        rows = (
            ",".join(f"{value:.4f}" for value in row) for row in zip(*signals.values(), strict=True)
        )
        return read_recording(save(tmp_path / name, [",".join(signals), *rows]), **options)

    return read


@pytest.mark.parametrize(
    "events",
    [(), (Event("vf", 0, 30),), (Event("vt", 0, 30, 180),), (Event("pause", 5, 25),)],
    ids=str,
)
@pytest.mark.parametrize("scale", [1, -300])
def test_unnamed_ecg_is_chosen_aloud_whatever_its_rhythm(read, events, scale):
    notes = read({"value": scale * ecg_mv(256, 30, events)}, fs=256).notes
    assert "value was chosen" in notes[0]


@pytest.mark.parametrize(
    "x",
    [
        np.rint(27_000 + 40 * np.sin(1.5 * TIMES_S)),
        np.sin(7.5 * TIMES_S) + 0.4 * np.sin(15 * TIMES_S + 1),
        np.random.default_rng(1).normal(size=TIMES_S.size),
        drawn_eeg(1),
    ],
    ids=["belt", "pulse", "noise", "eeg"],
)
def test_other_signal_is_refused_until_its_channel_is_named(read, x):
    with pytest.raises(ReadError, match=r"does not look like one.*--channel 1"):
        read({"value": x}, fs=256)
    assert read({"value": x}, fs=256, channel="1").duration_s == 30
    assert read({"ECG": x}, fs=256).duration_s == 30


def test_ecg_is_found_among_unnamed_channels(read):
    signals = {"A1": drawn_eeg(3), "A2": np.sin(TIMES_S), "A3": ecg_mv(256, 30)}
    assert list(read(signals, fs=256, all_leads=True).leads) == ["A3"]


@pytest.mark.parametrize(
    "names",
    [
        ["Fp1"],
        ["C3-A2"],
        ["respiration"],
        ["EEG 1"],
        [f"{bank}{n}" for bank in "DAB" for n in (1, 2, 3)],
    ],
)
def test_name_of_another_signal_counts_against_it(read, names):
    with pytest.raises(ReadError, match="--channel"):
        read(dict.fromkeys(names, ecg_mv()), fs=256)


def test_limb_lead_d1_and_a_caps_extra_channel_are_ecg(read):
    assert list(read({"D1": ecg_mv()}, fs=256).leads) == ["D1"]
    cap = {name: drawn_eeg(5, seconds=12) for name in ("Fp1", "Cz", "D1")}
    assert list(read(cap | {"EXG1": ecg_mv()}, fs=256).leads) == ["EXG1"]


def test_files_name_asks_for_more_proof(read):
    x = np.r_[ecg_mv(), drawn_eeg(1)]
    assert read({"value": x}, fs=256).duration_s == 42
    with pytest.raises(ReadError, match="does not look like one"):
        read({"value": x}, "respiration.csv", fs=256)


@pytest.mark.parametrize("fs", [125, 200, 250, 333, 500, None])
def test_counts_with_hum_or_stuck_are_no_intervals(tmp_path, fs):
    n = np.arange(3000)
    hum = 30 * np.sin(2 * np.pi * 50 * n / fs + 1) + n * 7919 % 5 if fs else n * n % 7 % 3
    with pytest.raises(ReadError, match="--fs"):
        read_recording(save(tmp_path / "a.txt", np.rint(512 + hum).astype(int)))


def test_noisy_counts_of_a_fast_converter_are_no_intervals(tmp_path):
    x = 500 + 150 * np.interp(np.arange(12_000) * 0.256, np.arange(3072), ecg_mv())
    x += np.random.default_rng(2).normal(0, 6, x.size)
    with pytest.raises(ReadError, match="looks like a signal"):
        read_recording(save(tmp_path / "a.txt", np.rint(x).astype(int)))


def test_real_intervals_are_not_taken_for_counts():
    for record in records("mitdb"):
        marks = wfdb.rdann(str(record), "atr")
        beats = marks.sample[np.isin(marks.symbol, list("NLRBAaJSVrFejnE/fQ?"))]
        intervals = np.diff(beats)[:2000].astype(float)
        assert not (is_hum_or_stuck(intervals) or is_ecg_at_some_rate(intervals)), record.name


def test_real_fibrillation_passes_and_real_pulses_do_not():
    least_right = {"`cudb`, VF and VT alone": 0.8, "Finger pulse": 0.95}
    for name, is_ecg, strips in kinds(1):
        if name in least_right:
            shares = [share for strip in strips if (share := ecg_share(*strip)) is not None]
            assert (
                np.mean([(share >= LEAST_SHARE) == is_ecg for share in shares]) >= least_right[name]
            )
