"""How well the file reader tells an ECG with no name from other signals.

Every second record was used to set the thresholds, and the others are scored here.
"""

from collections.abc import Iterator

import numpy as np
import pandas
import wfdb
from scipy import signal

from app.readers._likeness import LEAST_SHARE, ecg_share
from app.signals._arrays import FloatArray
from benchmarks import tables
from benchmarks.recordings import folder, records

Strip = tuple[FloatArray, float]
_STRIP_S = 30
_MOST_STRIPS = 6


def _cut(x: FloatArray, fs: float) -> Iterator[Strip]:
    size = round(_STRIP_S * fs)
    count = min(_MOST_STRIPS, max(1, x.size // size))
    for first in np.linspace(0, max(0, x.size - size), count).astype(int):
        yield x[first : first + size], fs


def _of_set(name: str, half: int, channel: str | None = None, most: int = 60) -> Iterator[Strip]:
    for path in records(name)[half::2][:most]:
        header = wfdb.rdheader(str(path))
        if channel and channel not in header.sig_name:
            continue
        index = header.sig_name.index(channel) if channel else 0
        record = wfdb.rdrecord(str(path), sampto=min(header.sig_len, 400_000), channels=[index])
        yield from _cut(record.p_signal[:, 0], record.fs)


def _lethal(name: str, half: int) -> Iterator[Strip]:
    """Strips that hold nothing but ventricular fibrillation, flutter or tachycardia."""
    for path in records(name)[half::2]:
        record, marks = wfdb.rdrecord(str(path), channels=[0]), wfdb.rdann(str(path), "atr")
        edges = [
            (at, symbol == "[" or note.startswith(("(VF", "(VT")))
            for at, symbol, note in zip(marks.sample, marks.symbol, marks.aux_note, strict=True)
            if symbol in ("[]" if name == "cudb" else "+")
        ]
        for (first, lethal), (last, _) in zip(
            edges, [*edges[1:], (record.sig_len, 0)], strict=False
        ):
            if lethal and last - first >= 10 * record.fs:
                yield from _cut(record.p_signal[first:last, 0], record.fs)


def _belts(half: int) -> Iterator[Strip]:
    for name, column, fs in (("Listener_HpSp.csv", 1 + half, 10), ("night_11.csv.gz", 0, 20)):
        x = pandas.read_csv(folder("belt") / name).iloc[:, column].dropna().to_numpy(float)
        for strip, _ in _cut(np.array_split(x, 2)[half], fs):
            yield np.rint(signal.resample_poly(strip, 128, fs, padtype="line")), 128
    yield from _of_set("bidmc", half, "RESP")


def _noise(half: int) -> Iterator[Strip]:
    for path in records("noise"):
        x = np.array_split(wfdb.rdrecord(str(path)).p_signal[:, 0], 2)[half]
        for part in np.array_split(x, 4):
            yield from _cut(part, 360)


def drawn_eeg(seed: int, fs: float = 256, seconds: float = _STRIP_S) -> FloatArray:
    """Noise that falls with frequency, under a waxing alpha rhythm and blinks."""
    random = np.random.default_rng(seed)
    size = round(seconds * fs)
    hz = np.maximum(np.fft.rfftfreq(size, 1 / fs), 0.5)
    level = hz ** -random.uniform(0.4, 1.1)
    level += random.uniform(0, 1.5) * np.exp(-(((hz - random.uniform(8.5, 12)) / 0.8) ** 2))
    x = np.fft.irfft(level * np.exp(2j * np.pi * random.random(hz.size)), size)
    x /= x.std()
    for at_s in random.uniform(0, seconds, random.integers(0, seconds / 3)):
        x += random.uniform(3, 8) * np.exp(-(((np.arange(size) / fs - at_s) / 0.1) ** 2))
    return 0.02 * x


def kinds(half: int) -> Iterator[tuple[str, bool, Iterator[Strip]]]:
    """Each kind of signal, whether it is ECG, and its strips."""
    for name in ("mitdb", "svdb", "cinc2015", "cinc2017", "chapman", "ludb", "nstdb"):
        yield f"`{name}`", True, _of_set(name, half)
    for name in ("exercise", "electrodes", "shirt"):
        yield f"`{name}`", True, _of_set(name, half)
    for name in ("cudb", "vfdb"):
        yield f"`{name}`, VF and VT alone", True, _lethal(name, half)
    yield "Breathing", False, _belts(half)
    yield "Finger pulse", False, _of_set("bidmc", half, "PLETH")
    yield "Arterial pressure", False, _of_set("bidmc", half, "ABP")
    yield "Heart sounds", False, _of_set("cinc2016a", half, "PCG")
    yield "Electrode and muscle noise", False, _noise(half)
    yield "Drawn EEG", False, ((drawn_eeg(2 * n + half), 256) for n in range(100))


def main() -> None:
    rows = []
    for name, is_ecg, strips in kinds(1):
        shares = [share for strip in strips if (share := ecg_share(*strip)) is not None]
        taken = sum(share >= LEAST_SHARE for share in shares)
        rows.append([name, "yes" if is_ecg else "no", len(shares), taken])
    tables.show("Strips of up to 30 s", ["Signal", "Is ECG", "Strips", "Taken for ECG"], rows)
