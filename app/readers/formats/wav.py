"""WAV, in which some shirts and stethoscopes save their converter's counts."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from app.readers._source import Channel, Request, Samples, Waveforms, check_size, explained

_AUDIO_HZ = 4000
_THINNED_HZ = 2000


def read(path: Path, request: Request) -> Waveforms:
    with (
        explained(path, "a WAV file of plain samples"),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        rate_hz, counts = wavfile.read(path)
    if any("EOF" in str(warning.message) for warning in caught):
        request.notes.append("The file is shorter than its header says; what is there was read.")
    counts = counts[:, np.newaxis] if counts.ndim == 1 else counts
    step = -(-rate_hz // _THINNED_HZ) if rate_hz >= _AUDIO_HZ and not request.fs else 1
    if step > 1:
        request.notes.append(f"Sound at {rate_hz} Hz was averaged down to {rate_hz / step:g} Hz.")

    def load(indices: Sequence[int]) -> Samples:
        length = len(counts) // step
        check_size(length * len(indices))
        rows = [
            counts[: length * step, index].reshape(length, step).mean(axis=1, dtype=np.float64)
            for index in indices
        ]
        return Samples(rows, [rate_hz / step] * len(rows))

    return Waveforms([Channel(f"channel {n + 1}") for n in range(counts.shape[1])], load)
