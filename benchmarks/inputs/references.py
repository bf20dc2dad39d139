"""Heart rates for the sets that publish none: the rate on which two of three QRS detectors agree.

None of the detectors is Heartloom's, so the references owe nothing to what they judge.
"""

import warnings
from collections.abc import Iterable, Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from scipy import signal

from app.signals._arrays import FloatArray

AGREE_BPM = 2.0
_HIGHEST_HZ = 500


def bidmc(folder: Path) -> pd.DataFrame:
    """Rates in 30 s windows, beside the mean of the bedside monitor's."""
    rows = []
    for path in _records(folder):
        monitor = pd.read_csv(f"{path}_numerics.csv", skipinitialspace=True).HR
        for start_s, bpm in _rates(path, "II", 30):
            rows.append((int(path.name[-2:]), start_s, bpm, monitor[start_s : start_s + 30].mean()))
    return pd.DataFrame(rows, columns=["record", "start_s", "ecg_bpm", "monitor_bpm"]).round(2)


def cinc2016a(folder: Path) -> pd.DataFrame:
    """Rates in 10 s windows."""
    rows = [(path.name, *rate) for path in _records(folder) for rate in _rates(path, "ECG", 10)]
    return pd.DataFrame(rows, columns=["record", "start_s", "ecg_bpm"]).round(2)


def agreed_bpm(rates_bpm: Iterable[float]) -> float:
    """The mean of the closest two rates, or NaN if no two agree."""
    pairs = [(abs(a - b), (a + b) / 2) for a, b in combinations(rates_bpm, 2)]
    return min((pair for pair in pairs if pair[0] <= AGREE_BPM), default=(0, np.nan))[1]


def _records(folder: Path) -> list[Path]:
    return sorted(header.with_suffix("") for header in folder.glob("*.hea"))


def _rates(path: Path, lead: str, window_s: int) -> Iterator[tuple[int, float]]:
    record = wfdb.rdrecord(path, channel_names=[lead])
    x, fs = np.nan_to_num(record.p_signal[:, 0]), record.fs
    if fs > _HIGHEST_HZ:
        x, fs = signal.resample_poly(x, _HIGHEST_HZ, fs), _HIGHEST_HZ
    detected = _beats_s(x, fs)
    for start_s in range(0, int(len(x) / fs) - window_s + 1, window_s):
        inside = (at[(at >= start_s) & (at < start_s + window_s)] for at in detected)
        yield start_s, agreed_bpm(60 / np.diff(at).mean() for at in inside if at.size > 2)


def _beats_s(x: FloatArray, fs: int) -> list[FloatArray]:
    import neurokit2 as nk
    import sleepecg
    from wfdb.processing import xqrs_detect

    if not np.ptp(x):
        return []
    with warnings.catch_warnings(action="ignore"):
        found = [
            sleepecg.detect_heartbeats(x, fs),
            xqrs_detect(x, fs, verbose=False),
            nk.ecg_findpeaks(nk.ecg_clean(x, fs), fs)["ECG_R_Peaks"],
        ]
    return [np.asarray(beats) / fs for beats in found]
