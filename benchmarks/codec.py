"""The waveform codec against 12-bit packing and general-purpose compressors."""

import lzma
import time
import zlib
from collections.abc import Callable

import numpy as np
import wfdb

from app.protocol import codec, frames
from app.protocol.codec import MISSING, Samples
from benchmarks.recordings import records
from benchmarks.tables import show

_SETS = ("mitdb", "nsrdb", "cudb", "nstdb")


def _counts(name: str) -> list[tuple[Samples, int]]:
    """The first channel of each record, as its converter gave it."""
    found = []
    for path in records(name):
        record = wfdb.rdrecord(path, channels=[0])
        counts = np.rint(record.p_signal.T * record.adc_gain[0])
        found.append((np.nan_to_num(counts, nan=MISSING).astype(np.int16), int(record.fs)))
    return found


def _pieces(signals: list[tuple[Samples, int]], seconds: int) -> list[Samples]:
    return [
        x[:, at : at + seconds * fs] for x, fs in signals for at in range(0, x.size, seconds * fs)
    ]


def _differences(x: Samples) -> bytes:
    return np.diff(x, prepend=np.int16(0)).tobytes()


def _ratio(pieces: list[Samples], pack: Callable[[Samples], bytes]) -> float:
    return 1.5 * sum(x.size for x in pieces) / sum(len(pack(x)) for x in pieces)


def _speeds(minutes: list[Samples]) -> list[list[object]]:
    def timed(work: Callable[[], list]) -> tuple[list, float]:
        began = time.process_time()
        return work(), sum(x.size for x in minutes) / (time.process_time() - began) / 1e6

    codec.expand(codec.compress(minutes[0]), *minutes[0].shape)
    packed, ours_in = timed(lambda: [(codec.compress(x), *x.shape) for x in minutes])
    back, ours_out = timed(lambda: [codec.expand(*each) for each in packed])
    assert all(map(np.array_equal, back, minutes))
    zipped, zlib_in = timed(lambda: [zlib.compress(_differences(x)) for x in minutes])
    _, zlib_out = timed(
        lambda: [np.frombuffer(zlib.decompress(z), np.int16).cumsum(dtype=np.int16) for z in zipped]
    )
    return [
        ["Compress", ours_in, zlib_in, ours_in / zlib_in],
        ["Expand", ours_out, zlib_out, ours_out / zlib_out],
    ]


def main() -> None:
    sets = {name: _counts(name) for name in _SETS}
    show(
        "Times smaller than 12-bit packing",
        ["Set", "Minutes", "Seconds", "Minute frames", "zlib, minutes", "LZMA, minutes"],
        (
            [
                name,
                _ratio(minutes := _pieces(signals, 60), codec.compress),
                _ratio(_pieces(signals, 1), codec.compress),
                _ratio(minutes, lambda x: frames.encode(frames.Waveform(0, 0, 0, False, x))),
                _ratio(minutes, lambda x: zlib.compress(_differences(x), 9)),
                _ratio(minutes, lambda x: lzma.compress(_differences(x), preset=1)),
            ]
            for name, signals in sets.items()
        ),
    )
    show(
        "Million samples a second, on minutes of `mitdb`",
        ["", "Codec", "zlib on differences", "Ratio"],
        _speeds(_pieces(sets["mitdb"], 60)),
    )
