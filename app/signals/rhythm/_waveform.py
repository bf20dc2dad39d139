"""What the waveform itself shows, four times a second, and where its QRS complexes are.

One network reads about 12 s back and 3 s ahead. It is taught beats and rhythms together, so it
notices narrow complexes that march through a stride wave, and that a P wave or a pacing spike is
no beat. It is also taught on signal that ends, so the same network serves at the live edge.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from app.signals._arrays import BoolArray, FloatArray, IntArray, compiled
from app.signals.rhythm import _flutter, _network
from app.signals.rhythm._band import RATE_HZ
from app.signals.rhythm._network import Tensor

STEP_HZ = 4
CELL_HZ = 16
FRAME_HZ = 32
_FRAME = RATE_HZ // FRAME_HZ
CHANNELS = 2 * _FRAME + 4
_LEVEL_FRAMES = 24
"""The signal is scaled by its RMS over this many frames to either side."""
_FLOOR_MV = 0.004
"""About one count of a shirt's converter: anything smaller is not magnified."""
_LARGEST_MV = 1e6
_PIECE_S, _MARGIN_S = 600, 20
_IF_FLUTTER, _IF_SILENT = 6.0, 12.0
"""Log odds added for VF where the signal is one quick wave, and for stillness in silence."""
_SILENT_MV, _STEEPEST_MV = 0.0023, 0.2
"""RMS steps from sample to sample. A steeper signal is shown at a lower gain, as the network has
seen few so large that were not pacing spikes or VF."""


class State(IntEnum):
    OTHER = 0
    """Any rhythm that is not lethal, or only artefact."""
    VT = 1
    VF = 2
    STILL = 3
    """The ventricles are at rest, and a beat would be seen."""


class Complex(IntEnum):
    NONE = 0
    CONDUCTED = 1
    VENTRICULAR = 2
    PACED = 3


class Odds(NamedTuple):
    states: Tensor
    """Log probabilities of each `State`, at STEP_HZ."""
    noise: Tensor
    """Log odds that noise rivals the QRS, at STEP_HZ."""
    af: Tensor
    """Log odds of atrial fibrillation, at STEP_HZ."""
    complexes: Tensor
    """Log probabilities of each `Complex`, at CELL_HZ."""


def steps_at(times_s: FloatArray) -> IntArray:
    return (times_s * STEP_HZ).astype(np.int64)


def judge(band: FloatArray) -> Odds:
    """`band` holds whole seconds. A long one is read in pieces, which bounds the memory."""
    seconds = len(band) // RATE_HZ
    if seconds <= _PIECE_S:
        return _judge(band)
    pieces = []
    for start_s in range(0, seconds, _PIECE_S):
        before_s = min(start_s, _MARGIN_S)
        odds = _judge(
            band[(start_s - before_s) * RATE_HZ : (start_s + _PIECE_S + _MARGIN_S) * RATE_HZ]
        )
        rates = zip(odds, (STEP_HZ, STEP_HZ, STEP_HZ, CELL_HZ), strict=True)
        pieces.append([rows[before_s * hz : (before_s + _PIECE_S) * hz] for rows, hz in rates])
    return Odds(*map(np.concatenate, zip(*pieces, strict=True)))


def _judge(band: FloatArray) -> Odds:
    network = _network.load("waveform")
    framed = frames(band)
    framed[:, -4] = np.minimum(framed[:, -4], 0.5 * (math.log(_STEEPEST_MV) - framed[:, -3] + 3))
    near = _network.run(network["near"], framed)
    far = _network.run(network["far"], near)
    steps = _network.run(network["steps"], far)
    context = _network.run(network["context"], far).reshape(len(near), -1)
    cells = _network.run(network["cells"], np.concatenate((near, context), axis=1))
    steps[:, State.VF] += _IF_FLUTTER * _flutter.likeness(band).repeat(STEP_HZ)
    steps[:, State.STILL] += _IF_SILENT * _is_silent(framed[:: FRAME_HZ // STEP_HZ])
    states = log_softmax(steps[:, : len(State)].copy())
    return Odds(states, steps[:, -2].copy(), steps[:, -1].copy(), log_softmax(cells))


def _is_silent(framed: Tensor) -> BoolArray:
    """Whether the signal is smoother than any that was recorded, as a filtered one can be."""
    log_steepness = 2 * framed[:, -4] - 2 + framed[:, -3] - 1
    return np.asarray((framed[:, -1] == 1) & (log_steepness < math.log(_SILENT_MV)))


@compiled(fastmath=True)
def log_softmax(scores: Tensor) -> Tensor:
    """In place, row by row."""
    for row in range(len(scores)):
        top, total = scores[row, 0], np.float32(0)
        for i in range(scores.shape[1]):
            top = max(top, scores[row, i])
        for i in range(scores.shape[1]):
            total += np.exp(scores[row, i] - top)
        top += np.log(total)
        for i in range(scores.shape[1]):
            scores[row, i] -= top
    return scores


@compiled(error_model="numpy")
def frames(band: FloatArray) -> Tensor:
    """The network's input: the signal and its slope, each over its local size; then those sizes,
    the size of the frame itself, and how much of the frame is held."""
    count = len(band) // _FRAME
    out = np.zeros((count, CHANNELS), np.float32)
    # Running sums of the signal's power, the slope's power, and the samples held.
    sums = np.zeros((count + 1, 3))
    last = math.nan
    for frame in range(count):
        power, slope_power, held = 0.0, 0.0, 0
        for k in range(_FRAME):
            value = band[frame * _FRAME + k]
            if abs(value) < _LARGEST_MV:
                slope = value - last if abs(last) < _LARGEST_MV else 0.0
                out[frame, k], out[frame, _FRAME + k] = value, slope
                power, slope_power, held = power + value**2, slope_power + slope**2, held + 1
            last = value
        out[frame, -1] = held / _FRAME
        sums[frame + 1, 0] = sums[frame, 0] + power
        sums[frame + 1, 1] = sums[frame, 1] + slope_power
        sums[frame + 1, 2] = sums[frame, 2] + held
    for frame in range(count):
        if not out[frame, -1]:
            continue
        low, high = max(frame - _LEVEL_FRAMES, 0), min(frame + _LEVEL_FRAMES + 1, count)
        around = sums[high, 2] - sums[low, 2]
        size = math.sqrt(max(sums[high, 0] - sums[low, 0], 0) / around + _FLOOR_MV**2)
        steepness = math.sqrt(max(sums[high, 1] - sums[low, 1], 0) / around + _FLOOR_MV**2 / 4)
        steepest = 0.0
        for k in range(_FRAME):
            value, slope = out[frame, k] / size, out[frame, _FRAME + k] / steepness
            out[frame, k] = value / (1 + 0.15 * abs(value))
            out[frame, _FRAME + k] = slope / (1 + 0.15 * abs(slope))
            steepest = max(steepest, abs(slope))
        out[frame, -4] = 0.5 * min(math.log(np.float32(size)) + 2, 4)
        out[frame, -3] = math.log(np.float32(steepness / size)) + 1
        out[frame, -2] = math.sqrt(steepest)
    return out
