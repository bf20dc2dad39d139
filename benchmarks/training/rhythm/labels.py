"""Fits the network that names beats: `app/signals/rhythm/_labels.py`."""

import numpy as np
import torch

from app.signals.ecg import detect_beats
from app.signals.rhythm import _labels
from app.signals.rhythm._band import RATE_HZ, BandFilter
from app.signals.rhythm._labels import Label
from app.signals.rhythm._network import Network
from app.signals.rhythm._shapes import POINTS
from app.signals.rhythm._waveform import CELL_HZ
from benchmarks import scoring
from benchmarks.training.rhythm import fitting
from benchmarks.training.rhythm.fitting import pointwise, residual
from benchmarks.training.rhythm.mixtures import Example, Mixtures
from benchmarks.training.rhythm.strips import OTHER, VT

STEPS = 9000
_STORIES = {
    "marked": 46,
    "handheld": 24,
    "real": 6,
    "alarm": 4,
    "composed": 10,
    "moving": 6,
    "runs": 7,
}
_BEATS, _BATCH = 64, 32
_ANY = 2 ** len(Label) - 1
_WIDTH = 64


def train(mixtures: Mixtures, steps: int = STEPS) -> Network:
    rng = mixtures.rng
    seconds = rng.choice((70, 70, 70, 40, 15), 2 * steps)
    parts = [_tensors(mixtures.example(length_s, _STORIES, 0.5)) for length_s in seconds]
    x, allowed, af = (np.concatenate(column) for column in zip(*parts, strict=True))
    owners = np.repeat(np.arange(len(parts)), [len(part[1]) for part in parts])
    del parts
    model = fitting.stacks(
        beats=(
            pointwise(_labels.FEATURES, 96, 0.05),
            pointwise(96, _WIDTH, 0.1),
            *(residual(_WIDTH, dilation, 0.05) for dilation in (1, 1, 2, 4, 8)),
            pointwise(_WIDTH, len(Label) + 1, last=True),
        )
    )

    def losses() -> dict[str, torch.Tensor]:
        at = rng.integers(len(x) - _BEATS, size=(_BATCH, 1)) + np.arange(_BEATS)
        # A window that straddles two examples shows only the one in its middle.
        own = owners[at] == owners[at[:, _BEATS // 2, None]]
        said = fitting.rows(
            model["beats"](fitting.batch(x[at] * own[..., None].astype(np.float32)))
        )
        return {
            "labels": 3 * fitting.among(said[..., :-1], np.where(own, allowed[at], _ANY)).mean(),
            "af": 2 * fitting.yes_or_no(said[..., -1], np.where(own, af[at], -1)),
        }

    return fitting.fit(model, losses, steps, decay=0.1)


def _tensors(example: Example) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each beat that the detector finds: its features, its allowed labels, and whether AF."""
    strip, times_s = example.strip, detect_beats(example.x, example.fs) / example.fs
    band = BandFilter(example.fs)(example.x)
    band = np.r_[band, np.full(-len(band) % RATE_HZ, np.nan)]
    at = (times_s * CELL_HZ).astype(int)
    cells, noise = strip.cells.take(at, mode="clip"), example.noise.take(at, mode="clip")
    counted = ~(noise > 0.7) & (cells["state"] & OTHER > 0)
    described = _labels.describe(band, times_s, counted, np.zeros(POINTS, np.float32))
    allowed = np.full(len(times_s), 1 << Label.NO_BEAT)
    theirs, ours = scoring.match(strip.beats_s, times_s, 0.13)
    allowed[ours] = strip.kinds[theirs]
    allowed[~cells["beats_known"] | (cells["state"] & (OTHER | VT) == 0)] = _ANY
    return described.features.astype(np.float16), allowed, cells["af"]
