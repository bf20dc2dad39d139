"""Labelled ECG for the waveform network: real records, real beats re-timed, and drawn signals.

Everything here is band-passed as the product does it, but kept at 128 Hz so that it can be
stretched in time afterwards.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb

from app.signals._arrays import FloatArray, IntArray
from app.signals.rhythm._band import BandFilter
from benchmarks import rhythm_references as references
from benchmarks.recordings import records

FS = 128
SPAN = 6 * FS
"""The samples that one stretched window may use."""
FOLDS = 3
# The classes that a window may be given without loss, as bits.
OTHER, VT, VF = 1, 2, 4
_DRAWN_S = 9
_TIME_S = np.arange(_DRAWN_S * FS) / FS


@dataclass(frozen=True)
class Source:
    """A signal, and the middles of the windows that may be cut from it."""

    x: FloatArray
    middles: IntArray
    classes: int


def gather(held_out: int | None, rng: np.random.Generator) -> dict[str, list[Source]]:
    """Pools of sources. Every third record, and a third of each noise record, is in each fold."""
    pools: dict[str, list[Source]] = defaultdict(list)
    shapes: dict[str, list[FloatArray]] = {"N": [], "V": []}
    for name in ("mitdb", "cudb", "nsrdb", "bidmc", "cinc2016a"):
        for index, path in enumerate(records(name)):
            if index % FOLDS != held_out:
                for pool, source in _real(name, path, shapes, rng):
                    if len(source.middles):
                        pools[pool].append(source)
    for path in records("noise"):
        for channel in wfdb.rdrecord(path).p_signal.T:
            for fold, part in enumerate(np.array_split(_band(channel, 360), FOLDS)):
                if fold != held_out:
                    pools[path.name].append(Source(part, np.arange(SPAN, len(part) - SPAN), OTHER))

    def drawn(pool: str, x: FloatArray, classes: int) -> None:
        middles = np.arange(FS + SPAN // 2, len(x) - SPAN // 2)
        pools[pool].append(Source(_band(x, FS), middles, classes))

    for _ in range(3000):
        narrow, wide = (
            shapes[kind][rng.integers(len(shapes[kind]))] if real else _drawn_beat(kind, rng)
            for kind, real in zip("NV", rng.random(2) < 0.65, strict=True)
        )
        bpm = rng.uniform(100, 210) if rng.random() < 0.6 else rng.uniform(22, 100)
        drawn("retimed", _train(narrow, bpm, rng.choice((0.01, 0.03, 0.2)), rng), OTHER)
        bpm = rng.uniform(115, 260)
        classes = VT if bpm < 180 else VT | VF
        drawn("retimed_vt", _train(wide, bpm, rng.choice((0.005, 0.03)), rng), classes)
        if rng.random() < 0.15:
            drawn("retimed", _train(wide, rng.uniform(30, 80), 0.03, rng), OTHER)
        drawn("drawn_vf", _drawn_vf(rng), VF)
        drawn("drawn_noise", _drawn_noise(rng), OTHER)
    return pools


def _band(x: FloatArray, fs: float) -> FloatArray:
    return np.nan_to_num(BandFilter(fs, FS)(np.ascontiguousarray(x)))


def _real(
    name: str, path: Path, shapes: dict[str, list[FloatArray]], rng: np.random.Generator
) -> Iterator[tuple[str, Source]]:
    record = wfdb.rdrecord(path)
    wanted = [i for i, lead in enumerate(record.sig_name) if lead.strip(", ") in ("II", "ECG")]
    seconds = np.arange(4, int(record.sig_len / record.fs) - 4)

    def middles(chosen: np.ndarray) -> IntArray:
        return (seconds[chosen, None] * FS + np.arange(-FS // 2, FS // 2, 7)).ravel()

    if name == "bidmc":
        breathing = record.p_signal[:, [lead.strip(", ") for lead in record.sig_name].index("RESP")]
        yield "wander", Source(_band(breathing, record.fs), middles(seconds > 0), OTHER)
    if name in ("bidmc", "cinc2016a"):
        for lead in wanted:
            x = _band(record.p_signal[:, lead], record.fs)
            yield name, Source(x, middles(seconds > 0), OTHER)
        return
    marks = references.read(path)

    def within(kind: str, margin_s: float) -> np.ndarray:
        return references.inside(
            seconds, [(a - margin_s, b + margin_s) for a, b in marks.rhythms[kind]]
        )

    def count(times_s: FloatArray) -> IntArray:
        return np.searchsorted(times_s, seconds + 2) - np.searchsorted(times_s, seconds - 2)

    beats = count(marks.beats_s)
    ventricular = count(marks.beats_s[marks.symbols == "V"])
    early = references.inside(seconds, [(a, a + 20) for a, _ in marks.rhythms["VF"]])
    calm = ~within("VF", 3) & (beats > 0)
    for raw in record.p_signal.T:
        x = _band(raw, record.fs)
        yield "vf_onset", Source(x, middles(within("VF", -2) & early), VF)
        missing = count(np.flatnonzero(np.isnan(raw)) / record.fs)
        yield "vf", Source(x, middles(within("VF", -2) & (missing == 0)), VF)
        if name == "cudb":
            # Its beats are all marked normal, also those of ventricular tachycardia.
            yield name, Source(x, middles(calm & (beats < 8)), OTHER)
            yield name, Source(x, middles(calm & (beats >= 8) & (beats < 12)), OTHER | VT)
            continue
        yield "vt", Source(x, middles(within("VT", -1.5) & (beats >= 7)), VT)
        yield name, Source(x, middles(calm & ~within("VT", 2)), OTHER)
        yield "ectopic", Source(x, middles(calm & ~within("VT", 2) & (ventricular > 1)), OTHER)
        unfiltered = np.interp(np.arange(len(x)) / FS, np.arange(len(raw)) / record.fs, raw)
        alone = np.diff(marks.beats_s, append=0) > 0.62
        for kind, kept in shapes.items():
            times_s = marks.beats_s[(marks.symbols == kind) & alone & (marks.beats_s > 1)]
            for at in (rng.permutation(times_s)[:30] * FS).astype(int):
                beat = unfiltered[at - FS // 4 : at + FS // 2]
                kept.append(beat - np.linspace(beat[0], beat[-1], len(beat)))


def _drawn_beat(kind: str, rng: np.random.Generator) -> FloatArray:
    """Bumps of (time, width, height) from -0.25 to 0.5 s."""
    u = rng.uniform
    if kind == "N":
        waves = [
            (u(-0.19, -0.13), u(0.015, 0.03), u(0, 0.25)),
            (-0.03, 0.01, u(-0.25, 0)),
            (0, u(0.007, 0.018), 1),
            (0.03, u(0.008, 0.014), u(-0.8, 0)),
            (u(0.2, 0.32), u(0.035, 0.07), u(-0.4, 0.6) if rng.random() < 0.7 else u(0.6, 1.8)),
        ]
    else:
        waves = [
            (0, u(0.028, 0.06), 1),
            (u(0.05, 0.11), u(0.025, 0.05), u(-0.8, 0.3)),
            (u(0.18, 0.32), u(0.045, 0.08), u(-0.7, -0.1)),
        ]
    t = np.arange(-FS // 4, FS // 2) / FS
    return np.sum([h * np.exp(-0.5 * ((t - at) / w) ** 2) for at, w, h in waves], axis=0)


def _train(beat: FloatArray, bpm: float, jitter: float, rng: np.random.Generator) -> FloatArray:
    """One beat repeated. As in life, a fast rate shortens what lies outside the QRS."""
    t = np.arange(-FS // 4, FS // 2) / FS
    qrs = np.clip(t, -0.07, 0.07)
    t = qrs + (t - qrs) * min(1, (60 / bpm / 0.8) ** rng.uniform(0.3, 0.8))
    times_s = np.cumsum(60 / bpm * rng.lognormal(0, jitter, int(bpm / 5))) - 1
    heights = rng.normal(1, 0.05, len(times_s))
    return heights @ np.interp(_TIME_S - times_s[:, None], t, beat, left=0, right=0)


def _wander(hz: float, rng: np.random.Generator) -> FloatArray:
    knots = rng.normal(size=int(hz * _DRAWN_S) + 2)
    return np.interp(_TIME_S * hz, np.arange(len(knots)), knots)


def _drawn_vf(rng: np.random.Generator) -> FloatArray:
    hz, x = rng.uniform(3.8, 7.5), np.zeros(len(_TIME_S))
    for part in range(rng.integers(1, 4)):
        rate = hz * (rng.uniform(0.75, 1.35) if part else 1)
        phase = 2 * np.pi * np.cumsum(rate * (1 + rng.uniform(0, 0.2) * _wander(2, rng))) / FS
        wave = np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + rng.uniform(0, 7))
        height = rng.uniform(0.2, 0.9) if part else 1
        x += height * wave * np.exp(rng.uniform(0, 0.5) * _wander(1, rng))
    return x


def _drawn_noise(rng: np.random.Generator) -> FloatArray:
    """Coloured noise, electrode pops, or the sway of walking."""
    size, kind = len(_TIME_S), rng.random()
    hz = np.fft.rfftfreq(size, 1 / FS)
    x = np.fft.irfft(np.fft.rfft(rng.normal(size=size)) / (hz + 0.3) ** rng.uniform(-0.3, 1.4))
    x /= x.std()
    if kind < 0.15:
        return 10 ** rng.uniform(-3, -1) * x + np.cumsum(
            rng.normal(size=size) * (rng.random(size) < 1.5 / FS)
        )
    if kind < 0.3:
        phase = 2 * np.pi * np.cumsum(rng.uniform(0.2, 1.7) * (1 + 0.1 * _wander(1, rng))) / FS
        return (
            10 ** rng.uniform(-3, -0.7) * x
            + np.sin(phase)
            + rng.uniform(0, 0.3) * np.sin(2 * phase + 1)
        )
    return x
