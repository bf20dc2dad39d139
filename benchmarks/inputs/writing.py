"""Writes a WFDB record of 16-bit samples."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import wfdb

from app.signals._arrays import FloatArray

_LARGEST = 32_767


def write_ecg(
    path: Path,
    mv: FloatArray,
    fs: float,
    counts_per_mv: float,
    leads: Sequence[str] = ("ECG",),
    comments: Sequence[str] = (),
) -> None:
    """`mv` is samples by leads, or one lead, with NaN for missing samples."""
    limit_mv = _LARGEST / counts_per_mv
    wfdb.wrsamp(
        path.name,
        fs,
        units=["mV"] * len(leads),
        sig_name=list(leads),
        p_signal=np.clip(mv.reshape(len(mv), -1), -limit_mv, limit_mv),
        fmt=["16"] * len(leads),
        adc_gain=[counts_per_mv] * len(leads),
        baseline=[0] * len(leads),
        comments=list(comments),
        write_dir=str(path.parent),
    )
