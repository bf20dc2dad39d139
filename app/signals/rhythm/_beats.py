"""The heartbeats: what the detector and the waveform network agree on, timed and labelled."""

import math
from typing import NamedTuple

import numpy as np

from app.signals._arrays import BoolArray, FloatArray, IntArray, compiled
from app.signals.ecg import detect_beats
from app.signals.ecg._peaks import r_peaks, refine
from app.signals.rhythm import _labels, _shapes
from app.signals.rhythm._band import DELAY_S
from app.signals.rhythm._labels import Described, Label
from app.signals.rhythm._network import Tensor
from app.signals.rhythm._shapes import ALIKE, POINTS
from app.signals.rhythm._waveform import CELL_HZ, STEP_HZ, Complex, Odds, State, log_softmax

# Log odds of a QRS complex from the waveform. These and the weights below were set in
# cross-validation on `mitdb`, `svdb` and `nstdb`.
_LEAST_PRESENCE = (-2.0, 1.0, 1.5)
"""With stillness on no side of it, on one, and on both."""
_STILL = math.log(0.3)
_OVERLOOKED = 1.5
_CLEAR, _SURE = 2.0, 4.0
_REFRACTORY_S = 0.2
_OF_WAVEFORM = 0.4
_LEANINGS = np.array((0, 0.15, 1.1, -1.5), np.float32)
_MISPLACED_S = 0.012
_CONDUCTED = math.log(0.93)
_MODELS_WITHIN_S, _MODELS, _LEAST_MODELS = 30, 12, 3


class Beats(NamedTuple):
    """One row for each beat."""

    times_s: FloatArray
    """Finer than a sample."""
    certainty: FloatArray
    """Log odds that it is a beat at all."""
    chances: Tensor
    """Log probabilities of each `Label` that is a beat."""
    af: FloatArray
    """Log odds of atrial fibrillation, from the shapes and timing around it."""
    distance: Tensor
    """Of its QRS from the wearer's usual one."""

    def only(self, kept: BoolArray) -> "Beats":
        return Beats(*(column[kept] for column in self))  # type: ignore[arg-type]


def find(
    lead: FloatArray, fs: float, method: str, band: FloatArray, odds: Odds, usual: Tensor
) -> tuple[Beats, Tensor]:
    """The beats, and the wearer's usual one as known after each spell. `usual` is that before."""
    at, cells, saved = _agreed(lead, fs, method, band, odds)
    if not at.size:
        none = np.empty(0)
        chances = np.empty((0, Label.NO_BEAT), np.float32)
        return Beats(none, none, chances, none, chances[:, 0]), usual.reshape(1, POINTS)
    times_s = np.maximum.accumulate(refine(lead, fs, at) / fs)
    seen = odds.complexes[cells]
    certainty = _presence(seen).astype(np.float64)
    own = np.isin(at, saved)
    certainty[own], seen[own] = _SURE, 0
    steps = cells * STEP_HZ // CELL_HZ
    counted = (certainty > _CLEAR) & (odds.states[steps, State.OTHER] > -0.7)
    described = _labels.describe(band, times_s, counted, usual)
    named, af = _labels.judge(described.features)
    kinds = (Complex.CONDUCTED, Complex.CONDUCTED, Complex.VENTRICULAR, Complex.PACED)
    chances = named[:, : Label.NO_BEAT] + _OF_WAVEFORM * seen[:, kinds] + _LEANINGS
    beats = Beats(
        steadied(times_s, described),
        certainty + 0.5 * _presence(named[:, ::-1]).clip(-6, 4),
        log_softmax(np.ascontiguousarray(chances)),
        0.6 * af.clip(-6, 6).astype(np.float64) + 0.4 * odds.af[steps].clip(-6, 6),
        described.likeness.distance,
    )
    return beats.only(beats.certainty > -1), described.likeness.remembered


def _agreed(
    lead: FloatArray, fs: float, method: str, band: FloatArray, odds: Odds
) -> tuple[IntArray, IntArray, IntArray]:
    """Each beat's sample and its cell, and the samples of those that only their shape saved.

    The detector takes P waves, pacing spikes and strides for beats, and can miss a broad one.
    The papers' methods are only corrected for the first.
    """
    presence = _presence(odds.complexes)
    at = detect_beats(lead, fs, method)
    cells = _best_cells((at / fs + DELAY_S) * CELL_HZ, presence)
    still = odds.states[:, State.STILL] > _STILL
    steps = cells * STEP_HZ // CELL_HZ
    before, after = still.take(steps - 3, mode="clip"), still.take(steps + 3, mode="clip")
    kept = presence[cells] > np.array(_LEAST_PRESENCE)[before.astype(int) + after]
    doubted = (presence[cells] < _CLEAR) & (before | after)
    saved = _repeats(band, at / fs, doubted, odds.complexes[cells, Complex.CONDUCTED] > _CONDUCTED)
    own, at, cells = at[saved], at[kept | saved], cells[kept | saved]
    if method == "auto" and (added := _overlooked(presence, at / fs + DELAY_S)).size:
        near = np.rint(((added + 0.5) / CELL_HZ - DELAY_S) * fs).astype(np.int64)
        peaks = r_peaks(lead, near.clip(0, len(lead) - 1), round(0.05 * fs))
        at = np.union1d(at, peaks)
        cells = _best_cells((at / fs + DELAY_S) * CELL_HZ, presence)
    return at, cells, own


def _repeats(
    band: FloatArray, times_s: FloatArray, doubted: BoolArray, sure: BoolArray
) -> BoolArray:
    """Which `doubted` complexes have the very shape of `sure` conducted beats just before them.

    A narrow QRS with a flat T wave can pass for a pacing spike, and would then make an asystole.
    """
    repeats, models = np.zeros(len(times_s), bool), sure.copy()
    for k in np.flatnonzero(doubted).tolist():
        recent = slice(times_s.searchsorted(times_s[k] - _MODELS_WITHIN_S), k)
        models_s = times_s[recent][models[recent]][-_MODELS:]
        if len(models_s) >= _LEAST_MODELS:
            twins = _shapes.count_twins(band, times_s[k], models_s)
            repeats[k] = models[k] = twins >= _LEAST_MODELS
    return repeats


def _presence(chances: Tensor) -> Tensor:
    """The log odds against the first column."""
    none = np.minimum(chances[:, 0], np.float32(-1e-6))
    return np.asarray(np.log(-np.expm1(none)) - none)


@compiled()
def _best_cells(positions: FloatArray, presence: Tensor) -> IntArray:
    cells = np.empty(len(positions), np.int64)
    for k in range(len(positions)):
        low = min(max(int(positions[k] - 0.9), 0), len(presence) - 1)
        cells[k] = low + presence[low : int(positions[k] + 0.9) + 1].argmax()
    return cells


@compiled()
def _overlooked(presence: Tensor, found_s: FloatArray) -> IntArray:
    """Cells that plainly hold a QRS complex, with no beat found near them."""
    cells, count = np.empty(len(presence), np.int64), 0
    for cell in range(1, len(presence) - 1):
        here = presence[cell]
        if here > _OVERLOOKED and here == presence[max(cell - 3, 0) : cell + 4].max():
            at_s = (cell + 0.5) / CELL_HZ
            k = np.searchsorted(found_s, at_s - _REFRACTORY_S)
            if k == len(found_s) or found_s[k] > at_s + _REFRACTORY_S:
                cells[count], count = cell, count + 1
    return cells[:count]


def steadied(times_s: FloatArray, described: Described) -> FloatArray:
    """Moves a usual beat that was marked on another of its waves to where the rest are marked."""
    centres_s = described.shapes.centres_s
    offsets_s = _usual_offsets(times_s - centres_s, described.likeness.distance < 2 * ALIKE)
    moved = np.abs(times_s - centres_s - offsets_s) > _MISPLACED_S
    return np.maximum.accumulate(np.where(moved, centres_s + offsets_s, times_s))


@compiled()
def _usual_offsets(offsets_s: FloatArray, usual: BoolArray) -> FloatArray:
    """For each usual beat the median among the 15 nearest of them; for another, its own."""
    out, own = offsets_s.copy(), np.flatnonzero(usual)
    chosen = offsets_s[own]
    for k in range(len(own)):
        if k and abs(chosen[k] - out[own[k - 1]]) < _MISPLACED_S / 2:
            out[own[k]] = out[own[k - 1]]
        else:
            near = np.sort(chosen[max(k - 7, 0) : k + 8])
            out[own[k]] = near[len(near) // 2]
    return out
