"""Each beat's shape, against the wearer's usual beat and against the beats that resemble it."""

import math
from typing import NamedTuple

import numpy as np

from app.signals._arrays import BoolArray, FloatArray, compiled
from app.signals.rhythm._band import DELAY_S, RATE_HZ
from app.signals.rhythm._network import Tensor

# Where a shape is sampled, in steps of the band from the middle of its QRS.
_OFFSETS = np.r_[np.arange(-40, -12, 3), np.arange(-11, 15, 1.5), np.arange(18, 52, 3)]
POINTS = len(_OFFSETS)
QRS_AT, T_AT = 10, 28
"""Where these waves begin in a shape; the P wave comes first."""
QRS_POINTS = 20
ALIKE = 0.1
"""Distances are 0 between equal shapes and 1 between unrelated ones."""
SPELL_S = 10
"""The usual beat is chosen afresh this often, from the beats of 40 s before to 10 s after."""
_BEFORE_S, _AFTER_S, _MOST_BEFORE, _MOST_AFTER = 40, 10, 56, 14
_LEAST_KIN, _LEAST_KIN_SHARE = 4, 0.25


class Shapes(NamedTuple):
    """One row for each beat."""

    centres_s: FloatArray
    """The middle of its slopes, which does not jump between R and S as a peak can."""
    points: Tensor
    """Millivolts at each of POINTS."""
    qrs: Tensor
    """The QRS complex without the baseline's level and tilt."""
    width: Tensor
    """Its size over that of its slope."""
    noise: Tensor
    """The typical slope around it, in millivolts a step."""


class Likeness(NamedTuple):
    """`usual` has one row for each spell; the rest have one for each beat."""

    usual: Tensor
    remembered: Tensor
    """The usual beat as known at the end of each spell; zeros until one has been learned."""
    kin: Tensor
    """The mean of the nearby beats that resemble this one, which has less noise."""
    kin_share: Tensor
    kin_rr: Tensor
    """Their mean logarithm of the interval before them, and of that after."""
    twin: Tensor
    """The distance from the most alike of them."""
    distance: Tensor
    """From the usual beat."""
    scatter: Tensor
    """The usual beats' own mean distance from it."""


def measure(band: FloatArray, times_s: FloatArray) -> Shapes:
    return Shapes(*_measure(band, (times_s + DELAY_S) * RATE_HZ, _OFFSETS))


def count_twins(band: FloatArray, at_s: float, others_s: FloatArray) -> int:
    """How many of the other beats have nearly the same QRS as this one, in shape and size."""
    own, *others = measure(band, np.append(at_s, others_s)).qrs
    return sum(distance(own, other) < ALIKE / 2 for other in others)


def compare(
    shapes: Shapes,
    times_s: FloatArray,
    rr_s: Tensor,
    counted: BoolArray,
    known: Tensor,
    spells: int,
) -> Likeness:
    """`rr_s` has the interval before each beat and after the last. `known` is the usual beat from
    earlier signal, or zeros. Only `counted` beats can make the usual one."""
    found = _compare(shapes.points, shapes.qrs, shapes.width, times_s, rr_s, counted, known, spells)
    return Likeness(*found)


@compiled(fastmath=True, error_model="numpy")
def levelled(points: Tensor, first: int, out: Tensor) -> None:
    """Fills `out` from `points[first:]`, less their best straight line."""
    middle = np.float32((len(out) - 1) / 2)
    mean, tilt, spread = np.float32(0), np.float32(0), np.float32(0)
    for i in range(len(out)):
        at = np.float32(i) - middle
        mean, tilt, spread = (
            mean + points[first + i],
            tilt + at * points[first + i],
            spread + at * at,
        )
    for i in range(len(out)):
        out[i] = points[first + i] - mean / len(out) - (np.float32(i) - middle) * tilt / spread


@compiled(fastmath=True, error_model="numpy")
def distance(a: Tensor, b: Tensor) -> float:
    """One less the correlation, and a little more for a difference in size."""
    aa, bb, ab = np.float32(1e-12), np.float32(1e-12), np.float32(0)
    for i in range(len(a)):
        aa, bb, ab = aa + a[i] * a[i], bb + b[i] * b[i], ab + a[i] * b[i]
    return max(float(1 - ab / (0.6 * math.sqrt(aa) * math.sqrt(bb) + 0.2 * (aa + bb))), 0.0)


@compiled(fastmath=True, error_model="numpy")
def width_of(qrs: Tensor) -> float:
    power, slope_power = qrs[0] ** 2 + 1e-12, 1e-12
    for i in range(1, len(qrs)):
        power, slope_power = power + qrs[i] ** 2, slope_power + (qrs[i] - qrs[i - 1]) ** 2
    return math.sqrt(power / slope_power)


@compiled(error_model="numpy")
def _measure(
    band: FloatArray, at: FloatArray, offsets: FloatArray
) -> tuple[FloatArray, Tensor, Tensor, Tensor, Tensor]:
    count, reach = len(at), 64
    centres_s, points = np.empty(count), np.empty((count, POINTS), np.float32)
    qrs, width = np.empty((count, QRS_POINTS), np.float32), np.empty(count, np.float32)
    noise, near = np.empty(count, np.float32), np.empty(2 * reach + 1)
    for k in range(count):
        # Missing samples take the value of the nearest one towards the beat.
        middle = int(at[k])
        for side in (1, -1):
            last = 0.0
            for step in range(reach + 1):
                i = middle + side * step
                last = band[i] if 0 <= i < len(band) and abs(band[i]) < 1e6 else last
                near[reach + side * step] = last
        centre = reach + at[k] - middle
        for _ in range(2):
            total, moment = 1e-18, 0.0
            for i in range(int(centre) - 11, int(centre) + 13):
                apart = i - 0.5 - centre
                weight = (near[i] - near[i - 1]) ** 2 * max(1 - (apart / 12) ** 2, 0)
                total, moment = total + weight, moment + weight * apart
            centre = min(max(centre + moment / total, reach - 9), reach + 9)
        centres_s[k] = (middle + centre - reach) / RATE_HZ - DELAY_S
        for column in range(POINTS):
            i = int(centre + offsets[column])
            part = centre + offsets[column] - i
            if QRS_AT <= column < T_AT:
                points[k, column] = near[i] + part * (near[i + 1] - near[i])
            else:
                inner = near[i] + near[i + 1] + (1 - part) * near[i - 1] + part * near[i + 2]
                points[k, column] = inner / 3
        level = (points[k, QRS_AT - 1] + points[k, QRS_AT] + points[k, QRS_AT + 1]) / 3
        for column in range(POINTS):
            points[k, column] -= level
        levelled(points[k], QRS_AT, qrs[k])
        width[k] = width_of(qrs[k])
        rough = 0.0
        for i in range(14, 40):
            for j in (reach - i, reach + i):
                rough += abs(near[j - 1] - 2 * near[j] + near[j + 1])
        noise[k] = rough / 52
    return centres_s, points, qrs, width, noise


@compiled(fastmath=True, error_model="numpy")
def _compare(
    points: Tensor,
    qrs: Tensor,
    width: Tensor,
    times_s: FloatArray,
    rr_s: Tensor,
    counted: BoolArray,
    known: Tensor,
    spells: int,
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]:
    count = len(times_s)
    usual, remembered = np.zeros((2, spells, POINTS), np.float32)
    kin, kin_rr = np.zeros((count, POINTS), np.float32), np.zeros((count, 2), np.float32)
    kin_share, twin, apart, scatter = np.ones((4, count), np.float32)
    known, log_rr = known.copy(), np.log(rr_s)
    usual_qrs = np.empty(QRS_POINTS, np.float32)
    sizes = np.sqrt((qrs * qrs).sum(axis=1) + np.float32(1e-12))
    # The slower and more punctual a beat, the more it speaks for the usual shape.
    weights = np.minimum(rr_s[:-1], np.float32(1.2)) ** 2
    for k in range(1, count):
        weights[k] *= 0.25 if rr_s[k] < 0.85 * min(rr_s[k - 1], rr_s[k + 1]) else 1
    weights[~counted] *= 0.05
    for spell in range(spells):
        first = np.searchsorted(times_s, spell * SPELL_S)
        last = np.searchsorted(times_s, (spell + 1) * SPELL_S)
        usual[spell] = remembered[spell] = known
        if first == last:
            continue
        low = max(np.searchsorted(times_s, spell * SPELL_S - _BEFORE_S), first - _MOST_BEFORE)
        high = min(np.searchsorted(times_s, (spell + 1) * SPELL_S + _AFTER_S), last + _MOST_AFTER)
        # Kinship is 1 between equal shapes, and 0 from twice ALIKE apart.
        kinship = qrs[low:high] @ qrs[low:high].T
        size, best, best_score = sizes[low:high], 0, -1.0
        for i in range(high - low):
            score = np.float32(0)
            for j in range(high - low):
                scale = np.float32(0.6) * size[i] * size[j]
                scale += np.float32(0.2) * (size[i] ** 2 + size[j] ** 2)
                kinship[i, j] = (kinship[i, j] / scale - np.float32(1)) / np.float32(2 * ALIKE) + 1
                score += max(kinship[i, j], np.float32(0)) * weights[low + j]
            if score / width[low + i] ** 2 > best_score:
                best, best_score = i, score / width[low + i] ** 2
        mean, members, sound = np.zeros(POINTS, np.float32), 0, 0
        for j in range(high - low):
            if j == best or kinship[best, j] > 0.25:
                members, sound = members + 1, sound + counted[low + j]
                for column in range(POINTS):
                    mean[column] += points[low + j, column]
        mean /= np.float32(members)
        if sound >= max(_LEAST_KIN, _LEAST_KIN_SHARE * (high - low)):
            known = remembered[spell] = mean
        usual[spell] = known if known.any() else mean
        levelled(usual[spell], QRS_AT, usual_qrs)
        spread = 0.0
        for j in range(high - low):
            spread += min(distance(qrs[low + j], usual_qrs), 2 * ALIKE)
        for k in range(first, last):
            total, closest = 0.0, -10.0
            for j in range(high - low):
                weight = kinship[k - low, j] if j != k - low else np.float32(1)
                closest = max(closest, float(weight)) if j != k - low else closest
                if weight > 0:
                    total += float(weight)
                    kin_rr[k, 0] += weight * log_rr[low + j]
                    kin_rr[k, 1] += weight * log_rr[low + j + 1]
                    for column in range(POINTS):
                        kin[k, column] += weight * points[low + j, column]
            kin[k] /= np.float32(total)
            kin_rr[k] /= np.float32(total)
            kin_share[k], twin[k] = total / (high - low), max(2 * ALIKE * (1 - closest), 0)
            apart[k], scatter[k] = distance(qrs[k], usual_qrs), spread / (high - low)
    return usual, remembered, kin, kin_share, kin_rr, twin, apart, scatter
