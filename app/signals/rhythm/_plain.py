"""A quick look at live signal that was plain just before: is it still the wearer's own rhythm?

It runs the detector and the beats' network, and none of the engine's rules. Signal passes only if
it is unbroken, and its beats have the usual shape but for single ventricular ones. That leaves no
room for an arrest, a pause or noise. Anything else is for the whole engine.
"""

import math
import re

import numpy as np

from app.signals._arrays import FloatArray
from app.signals.ecg import detect_beats
from app.signals.ecg._lead import as_lead
from app.signals.ecg._peaks import refine
from app.signals.rhythm import _analysis, _beats, _labels
from app.signals.rhythm._analysis import Rhythm
from app.signals.rhythm._labels import Label
from app.signals.rhythm._shapes import ALIKE
from app.signals.rhythm._wearer import Wearer

_LONGEST_RR_S, _LONGEST_SHARE = 2.0, 1.6
"""The second is of the usual interval. A longer gap may hide a beat that the detector missed."""
_EDGE_S = 0.3
"""A beat this near an end may be cut, so its shape proves nothing."""
_SURE, _UNLIKELY = math.log(0.8), math.log(0.1)
_NO_AF = -1.5
"""Log odds."""
_PATTERN = re.compile("VV|SSS|V.V.V|V..V..V")


def analyse(x: FloatArray, fs: float, method: str, wearer: Wearer, quality: float) -> Rhythm | None:
    """None unless the signal is plain. `quality` is that of the signal before, and is kept."""
    if not wearer.usual.any():
        return None
    lead, contact, band = _analysis.prepared(as_lead(x), fs)
    if np.isnan(lead).any():
        return None
    length_s = len(lead) / fs
    times_s = np.maximum.accumulate(refine(lead, fs, detect_beats(lead, fs, method)) / fs)
    edges_s = np.concatenate(([0], times_s, [length_s]))
    gaps_s = np.sort(edges_s[1:] - edges_s[:-1])
    if gaps_s[-1] > min(_LONGEST_RR_S, _LONGEST_SHARE * gaps_s[len(gaps_s) // 2]):
        return None
    whole = (times_s > _EDGE_S) & (times_s < length_s - _EDGE_S)
    described = _labels.describe(band, times_s, whole, wearer.usual)
    named, af = _labels.judge(described.features)
    early = named[:, Label.SUPRAVENTRICULAR] > named[:, Label.NORMAL]
    usual = (described.likeness.distance < ALIKE) & (
        named[:, Label.VENTRICULAR :].max(1) < _UNLIKELY
    )
    ventricular = named[:, Label.VENTRICULAR] > _SURE
    labels = np.where(usual, np.where(early, "S", "N"), np.where(ventricular, "V", "Q"))
    if (
        not (usual | ventricular)[whole].all()
        or _PATTERN.search("".join(labels.tolist()))
        or af[len(af) // 2 :].mean() > _NO_AF
    ):
        return None
    times_s = _beats.steadied(times_s, described)
    rr_s = np.concatenate(([np.nan], times_s[1:] - times_s[:-1]))
    sinus = usual & (named[:, Label.NORMAL] > _SURE)
    return Rhythm(
        [],
        times_s,
        labels,
        _analysis.normal_to_normal(times_s, rr_s > 0, sinus),
        rr_s,
        contact.held_s,
        contact.off_s,
        np.zeros(len(contact.held_s)),
        quality * contact.held_s,
        Wearer(wearer.usual, wearer.buzz_mv),
    )
