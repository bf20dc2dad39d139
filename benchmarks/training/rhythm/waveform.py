"""Fits the network that reads the waveform: `app/signals/rhythm/_waveform.py`."""

import numpy as np
import torch

from app.signals.rhythm import _waveform
from app.signals.rhythm._band import DELAY_S, RATE_HZ, BandFilter
from app.signals.rhythm._network import Network, Shape
from app.signals.rhythm._waveform import CELL_HZ, STEP_HZ
from benchmarks.training.rhythm import fitting
from benchmarks.training.rhythm.fitting import Convolution, halving, pointwise, residual
from benchmarks.training.rhythm.mixtures import Example, Mixtures
from benchmarks.training.rhythm.strips import ANY_STATE, PACED, SOMEWHERE_VT, N, S, V

STEPS = 7000
_SECONDS, _BATCH = 20, 32
_STORIES = {
    "real": 19, "handheld": 10, "lethal": 13, "alarm": 9, "composed": 8, "moving": 14, "event": 28,
    "nobody": 3.5,
}  # fmt: skip
_PER_STEP = CELL_HZ // STEP_HZ
_CONTEXT = 16
_KEPT = 1600
"""Examples kept at a time. Each is shown about twice, as making one costs as much as a showing."""


def train(mixtures: Mixtures, steps: int = STEPS) -> Network:
    model = fitting.stacks(
        near=(
            Convolution(_waveform.CHANNELS, 32, Shape(5, back=2)),
            halving(32, 48),
            residual(48, 1),
        ),
        far=(
            halving(48, 48),
            residual(48, 1),
            residual(48, 2),
            halving(48, 64),
            *(residual(64, dilation) for dilation in (1, 2, 4)),
            *(residual(64, dilation, causal=True) for dilation in (6, 12)),
        ),
        steps=(pointwise(64, 64), pointwise(64, len(_waveform.State) + 2, last=True)),
        context=(pointwise(64, _PER_STEP * _CONTEXT, last=True),),
        cells=(pointwise(48 + _CONTEXT, 32), pointwise(32, len(_waveform.Complex), last=True)),
    )
    rng = mixtures.rng
    kept = [_tensors(mixtures.example(_SECONDS, _STORIES)) for _ in range(_KEPT)]

    def losses() -> dict[str, torch.Tensor]:
        for k in rng.integers(_KEPT, size=_BATCH // 2):
            kept[k] = _tensors(mixtures.example(_SECONDS, _STORIES))
        chosen = (kept[k] for k in rng.integers(_KEPT, size=_BATCH))
        x, state, noise, af, complexes = (np.array(each) for each in zip(*chosen, strict=True))
        x[:, :, :-4] *= rng.choice((1, -1), (_BATCH, 1, 1))
        near = model["near"](fitting.batch(x))
        far = model["far"](near)
        said = fitting.rows(model["steps"](far))
        context = model["context"](far).permute(0, 2, 3, 1).reshape(_BATCH, 1, -1, _CONTEXT)
        cells = fitting.rows(model["cells"](torch.cat((near, context.permute(0, 3, 1, 2)), 1)))
        return {
            "state": 2 * fitting.among(said[..., :-2], state & ANY_STATE).mean(),
            "somewhere": _somewhere(said[..., :-2], state == SOMEWHERE_VT),
            "noise": 0.5 * fitting.yes_or_no(said[..., -2], noise),
            "af": 0.8 * fitting.yes_or_no(said[..., -1], af),
            "beats": 3 * fitting.among(cells, complexes).mean(),
        }

    return fitting.fit(model, losses, steps)


def _somewhere(scores: torch.Tensor, marked: np.ndarray) -> torch.Tensor:
    """The likeliest second and a half of each marked stretch must be VT or VF."""
    chosen = marked.sum(axis=1) > 12 * STEP_HZ
    if not chosen.any():
        return torch.zeros(())
    wrong = fitting.among(scores[chosen], np.full(marked[chosen].shape, 0b0110))
    wrong = wrong.masked_fill(torch.from_numpy(~marked[chosen]), 20.0)
    return 0.3 * wrong.unfold(1, 6, 1).mean(-1).amin(1).sum() / len(marked)


def _tensors(example: Example) -> tuple[np.ndarray, ...]:
    """The input, and the labels of its steps and cells. Signal that is too short is padded."""
    strip, count = example.strip, _SECONDS * CELL_HZ
    band = np.full(_SECONDS * RATE_HZ, np.nan)
    filtered = BandFilter(example.fs)(example.x)[: len(band)]
    band[: len(filtered)] = filtered

    def padded(values: np.ndarray, unknown: float) -> np.ndarray:
        return np.concatenate((values, np.full(count - len(values), unknown, values.dtype)))

    # Cells near a beat are that beat, those a little further may be, and the rest are none.
    complexes = np.ones(count, np.uint8)
    if strip.beats_s.size:
        beats_s, kinds = strip.beats_s + DELAY_S, strip.kinds
        middles_s = (np.arange(count) + 0.5) / CELL_HZ
        nearest = np.searchsorted((beats_s[1:] + beats_s[:-1]) / 2, middles_s)
        apart_s = np.abs(middles_s - beats_s[nearest])
        bits = 2 * (kinds & (N | S) > 0) | 4 * (kinds & V > 0) | 8 * (kinds & PACED > 0)
        complexes = np.where(apart_s < 0.1, bits[nearest], 0) | (apart_s > 0.04)
    complexes[~padded(strip.cells["beats_known"], False)] = 15
    state = np.bitwise_or.reduce(padded(strip.cells["state"], ANY_STATE).reshape(-1, _PER_STEP), 1)
    noise, af = padded(example.noise, np.nan), padded(strip.cells["af"], -1)
    return _waveform.frames(band), state, noise[2::_PER_STEP], af[2::_PER_STEP], complexes
