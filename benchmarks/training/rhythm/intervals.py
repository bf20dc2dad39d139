"""Fits the network that tells atrial fibrillation from intervals: `app/signals/rhythm/_af.py`."""

import numpy as np
import torch

from app.signals._arrays import FloatArray
from app.signals.rhythm import _af
from app.signals.rhythm._network import Network
from app.signals.rhythm._waveform import CELL_HZ
from benchmarks import people
from benchmarks import rhythm_references as references
from benchmarks.recordings import records
from benchmarks.training.rhythm import fitting
from benchmarks.training.rhythm.fitting import halving, pointwise, residual
from benchmarks.training.rhythm.mixtures import Mixtures
from benchmarks.training.rhythm.strips import pick

STEPS = 5000
_BATCH, _PIECE = 32, 128
_SETS = {"afdb": 10, "mitdb": 3, "svdb": 3.5, "nsrdb": 1.5, "cinc2017": 2, "drawn": 3}

_Series = tuple[FloatArray, FloatArray]
"""Intervals in seconds, and for each 1 in AF, 0 outside it, or -1 in flutter."""


def train(mixtures: Mixtures, steps: int = STEPS) -> Network:
    rng, real = mixtures.rng, {}
    for name in ("mitdb", "svdb", "nsrdb", "cinc2017"):
        strips = [r.leads[0] for r in mixtures.sources.records[name] if r.note != "~"]
        real[name] = [
            _usable(s.beats_s, s.cells["af"].take((s.beats_s * CELL_HZ).astype(int), mode="clip"))
            for s in strips
            if len(s.beats_s) > 24
        ]
    real["afdb"] = [
        _afdb(path) for path in records("afdb") if people.fold(path) != mixtures.sources.left_out
    ]
    model = fitting.stacks(
        intervals=(
            pointwise(_af.FEATURES, 16),
            residual(16, 1),
            halving(16, 32),
            residual(32, 1),
            halving(32, 32),
            *(residual(32, dilation) for dilation in (1, 2, 3)),
            pointwise(32, 1, last=True),
        )
    )

    def example() -> tuple[np.ndarray, np.ndarray]:
        name = pick(rng, _SETS)
        rr_s, af = _drawn(rng) if name == "drawn" else pick(rng, real[name])
        count = min(len(rr_s), _PIECE if rng.random() < 0.8 else rng.integers(24, _PIECE))
        first = rng.integers(len(rr_s) - count + 1)
        x, truth = np.zeros((_PIECE, _af.FEATURES), np.float32), np.full(_PIECE, -1.0)
        truth[-count:] = af[first : first + count]
        x[-count:] = _af.features(_varied(rr_s[first : first + count], truth[-count:], rng))
        return x, truth[_af.HOP // 2 :: _af.HOP]

    def losses() -> dict[str, torch.Tensor]:
        x, truth = (
            np.array(each) for each in zip(*(example() for _ in range(_BATCH)), strict=True)
        )
        odds = fitting.rows(model["intervals"](fitting.batch(x)))[..., 0]
        return {"af": fitting.yes_or_no(odds, truth)}

    return fitting.fit(model, losses, steps)


def _afdb(path) -> _Series:
    marks = references.read(path)
    af = references.inside(marks.beats_s, marks.rhythms["AFIB"]).astype(float)
    af[references.inside(marks.beats_s, marks.rhythms["AFL"])] = -1
    return _usable(marks.beats_s, af)


def _usable(beats_s: FloatArray, af: FloatArray) -> _Series:
    rr_s = np.diff(beats_s)
    usable = (rr_s > 0.15) & (rr_s < 3)
    return rr_s[usable], af[1:][usable]


def _drawn(rng: np.random.Generator) -> _Series:
    """Independent intervals; a sinus rhythm that sways with the breath; or that through a strap
    that is losing contact, which drops beats and invents others."""
    mean_s, kind = rng.uniform(0.27, 1.2), pick(rng, {"af": 3, "sinus": 4, "strap": 3})
    if kind == "af":
        rr_s = max(mean_s, 0.4) * rng.lognormal(0, rng.uniform(0.13, 0.3), _PIECE)
        return rr_s, np.ones(_PIECE)
    count = 5 * _PIECE
    phase = 2 * np.pi * np.cumsum(rng.uniform(0.1, 0.3) * rng.normal(mean_s, 0.1, count))
    sway = rng.uniform(0, 0.15 if kind == "sinus" else 0.07) * mean_s * np.sin(phase)
    beats_s = np.cumsum(mean_s * rng.lognormal(sway, rng.uniform(0, 0.04) * min(mean_s, 1)))
    if kind == "strap":
        beats_s = beats_s[rng.random(count) > rng.uniform(0.03, 0.45)]
        extra = int(count * rng.uniform(0, 0.25) * rng.integers(2))
        beats_s = np.sort(np.r_[beats_s, rng.uniform(0, beats_s[-1], extra)])
    return _usable(beats_s, np.zeros(len(beats_s)))


def _varied(rr_s: FloatArray, af: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Another rate and variability, early beats, a detector's slips, and a coarse clock."""
    level, count = np.log(rr_s), len(rr_s)
    spread = rng.uniform(0.8, 1.2 if af.any() or level.std() > 0.1 else 2)
    rr_s = np.exp(level.mean() + spread * (level - level.mean()) + rng.uniform(-0.2, 0.3))
    if rng.random() < 0.3:
        early = np.flatnonzero(rng.random(count - 1) < rng.uniform(0.02, 0.3))
        early = early[np.diff(early, prepend=-2) > rng.integers(2)]
        if not af.any() and rng.random() < 0.4:
            # Bigeminy, trigeminy and their like, coming and going.
            early = np.cumsum(rng.integers(2, 5) + (rng.random(count) < rng.uniform(0, 0.4)))
            early = early[early < count - 1]
        share = rng.normal(rng.uniform(0.15, 0.45), rng.uniform(0.01, 0.08), len(early))
        lost_s = rr_s[early] * share
        rr_s[early] -= lost_s
        rr_s[early + 1] += lost_s * pick(rng, (1, rng.uniform(0, 0.7)))
    if rng.random() < 0.15:
        slips = np.flatnonzero(rng.random(count) < rng.uniform(0, 0.08))
        rr_s[slips] *= np.where(rng.random(len(slips)) < 0.5, 2, rng.uniform(0.3, 0.7, len(slips)))
    clock_hz = pick(rng, (100, 128, 250, 1000))
    return np.diff(np.round(np.cumsum(np.clip(rr_s, 0.2, 3)) * clock_hz), prepend=0) / clock_hz
