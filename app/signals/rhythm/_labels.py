"""Names each beat from its shape and timing, and from those of the 20 beats on either side."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from app.signals._arrays import BoolArray, FloatArray, compiled
from app.signals.rhythm import _network, _shapes
from app.signals.rhythm._band import RATE_HZ
from app.signals.rhythm._network import Tensor
from app.signals.rhythm._shapes import (
    POINTS,
    QRS_AT,
    QRS_POINTS,
    SPELL_S,
    T_AT,
    Likeness,
    Shapes,
    distance,
    levelled,
    width_of,
)
from app.signals.rhythm._waveform import log_softmax

_MEASURES = 32
FEATURES = 3 * POINTS + _MEASURES
_RR_RANGE_S = (0.15, 3.0)


class Label(IntEnum):
    NORMAL = 0
    SUPRAVENTRICULAR = 1
    VENTRICULAR = 2
    PACED = 3
    NO_BEAT = 4


class Described(NamedTuple):
    features: Tensor
    shapes: Shapes
    likeness: Likeness


def judge(features: Tensor) -> tuple[Tensor, Tensor]:
    """For each beat, the log probabilities of each `Label`, and the log odds of AF."""
    said = _network.run(_network.load("labels")["beats"], features)
    return log_softmax(said[:, :-1].copy()), said[:, -1].copy()


def describe(band: FloatArray, times_s: FloatArray, counted: BoolArray, known: Tensor) -> Described:
    """`known` is the wearer's usual beat, or zeros. Only `counted` beats can make a new one."""
    shapes = _shapes.measure(band, times_s)
    rr_s, unknown = _intervals(band, shapes.centres_s)
    spells = math.ceil(len(band) / RATE_HZ / SPELL_S)
    likeness = _shapes.compare(shapes, times_s, rr_s, counted, known, spells)
    features = np.empty((len(times_s), FEATURES), np.float32)
    _timing(rr_s, unknown, likeness.kin_rr, features[:, -12:])
    _looks(times_s, *shapes[1:], likeness.usual, *likeness[2:4], *likeness[5:], features)
    return Described(features, shapes, likeness)


@compiled()
def _intervals(band: FloatArray, times_s: FloatArray) -> tuple[Tensor, BoolArray]:
    """Before each beat and after the last. One that is not known repeats an earlier one."""
    rr_s, unknown = np.empty(len(times_s) + 1, np.float32), np.ones(len(times_s) + 1, np.bool_)
    for k in range(1, len(times_s)):
        missing = 0
        for i in range(max(int(times_s[k - 1] * RATE_HZ), 0), int(times_s[k] * RATE_HZ)):
            missing += i < len(band) and math.isnan(band[i])
        unknown[k] = missing > 0.15 * RATE_HZ
        rr_s[k] = min(max(times_s[k] - times_s[k - 1], _RR_RANGE_S[0]), _RR_RANGE_S[1])
    last = np.float32(0.8) if unknown.all() else rr_s[unknown.argmin()]
    for k in range(len(rr_s)):
        last = rr_s[k] = last if unknown[k] else rr_s[k]
    return rr_s, unknown


@compiled(fastmath=True, error_model="numpy")
def _timing(rr_s: Tensor, unknown: BoolArray, kin_rr: Tensor, out: Tensor) -> None:
    level, count = np.log(rr_s), len(out)
    slow = quick = unevenness = np.float32(0)
    near = np.empty(9, np.float32)
    for k in range(count):
        if k % 4 == 0:
            around = level[max(k - 36, 0) : k + 12]
            ranked = np.sort(around)
            quick, slow = ranked[len(ranked) // 4], ranked[3 * len(ranked) // 4]
            steps = np.sort(np.abs(around[1:] - around[:-1]))
            unevenness = steps[len(steps) // 3]
        # Means of pairs, so that in bigeminy the usual interval is neither the short nor the long.
        for i in range(9):
            j = min(max(k + i - 5, 0), count - 1)
            value, at = np.float32(0.5) * (rr_s[j] + rr_s[j + 1]), i
            while at and near[at - 1] > value:
                near[at], at = near[at - 1], at - 1
            near[at] = value
        usual = np.log(near[4])
        before, after, earlier = level[k], level[k + 1], level[max(k - 1, 0)]
        out[k, 0], out[k, 1], out[k, 2] = 2 * (before + 0.3), unknown[k], unknown[k + 1]
        out[k, 3], out[k, 4] = _soft(8 * (before - usual)), _soft(8 * (after - usual))
        out[k, 5], out[k, 6] = _soft(6 * (before - slow)), _soft(6 * (before - quick))
        out[k, 7], out[k, 8] = _soft(15 * (before - earlier)), _soft(15 * (after - before))
        out[k, 9], out[k, 10] = _soft(8 * (kin_rr[k, 0] - usual)), _soft(8 * (kin_rr[k, 1] - usual))
        out[k, 11] = np.log(unevenness + 0.005) + 3.5


@compiled(fastmath=True, error_model="numpy")
def _looks(
    times_s: FloatArray,
    points: Tensor,
    qrs: Tensor,
    width: Tensor,
    noise: Tensor,
    usuals: Tensor,
    kin: Tensor,
    kin_share: Tensor,
    twin: Tensor,
    apart: Tensor,
    scatter: Tensor,
    out: Tensor,
) -> None:
    """The beat, and how it and its kin differ from the usual one, whatever the gain or polarity."""
    count = len(times_s)
    usual_qrs, kin_qrs = np.empty((2, QRS_POINTS), np.float32)
    p_waves, usual_p = np.empty((count, QRS_AT), np.float32), np.empty(QRS_AT, np.float32)
    t_wave, usual_t = np.empty((2, POINTS - T_AT), np.float32)
    for k in range(count):
        levelled(points[k], 0, p_waves[k])
    for k in range(count):
        usual = usuals[min(max(int(times_s[k] / SPELL_S), 0), len(usuals) - 1)]
        levelled(usual, QRS_AT, usual_qrs)
        levelled(kin[k], QRS_AT, kin_qrs)
        levelled(usual, 0, usual_p)
        levelled(usual, T_AT, usual_t)
        levelled(points[k], T_AT, t_wave)
        top, bottom = usual_qrs.max(), usual_qrs.min()
        height = top - bottom + np.float32(1e-6)
        scale = np.float32(4 if top > -bottom else -4) / height
        for i in range(POINTS):
            gain = scale * np.float32(3 if i < QRS_AT else 1)
            out[k, i] = _soft(gain * points[k, i])
            out[k, POINTS + i] = _soft(2 * gain * (points[k, i] - usual[i]))
            out[k, 2 * POINTS + i] = _soft(2 * gain * (kin[k, i] - usual[i]))
        before, earlier, after = max(k - 1, 0), max(k - 2, 0), min(k + 1, count - 1)
        measures = out[k, 3 * POINTS :]
        measures[0], measures[1], measures[2] = apart[k], twin[k], scatter[k]
        measures[3], measures[4] = distance(kin_qrs, usual_qrs), distance(t_wave, usual_t)
        measures[5], measures[6] = distance(qrs[k], qrs[before]), distance(qrs[k], qrs[earlier])
        measures[7], measures[8] = distance(qrs[k], qrs[after]), kin_share[k]
        measures[9], measures[10] = noise[k] / height, (usual_p.max() - usual_p.min()) / height
        for i in range(11):
            measures[i] = np.float32(0.7) * np.log(measures[i] + np.float32(0.004)) + 2
        measures[11] = 2 * distance(p_waves[k], usual_p) - 1
        measures[12] = 2 * distance(p_waves[k], p_waves[before]) - 1
        measures[13] = 2 * distance(p_waves[k], p_waves[earlier]) - 1
        measures[14] = _soft(3 * np.log((qrs[k].max() - qrs[k].min() + 1e-6) / height))
        usual_width = width_of(usual_qrs)
        measures[15] = _soft(5 * np.log(width[k] / usual_width))
        measures[16] = _soft(5 * np.log(width_of(kin_qrs) / usual_width))
        measures[17], measures[18] = 3 * np.log(width[k] / 1.4), 3 * np.log(usual_width / 1.4)
        measures[19] = _soft(np.log((p_waves[k].max() - p_waves[k].min() + 1e-6) / height) + 2.3)


@compiled(fastmath=True, error_model="numpy", inline="always")
def _soft(value: float) -> float:
    """Near `value` while that is small, and never beyond 4."""
    return value / (1 + 0.25 * abs(value))
