"""The engine's own criteria for runs and rates, on beats whose labels are certain."""

import re

import numpy as np

from app.corrections import spans
from app.corrections.record import EDGE_S, Episode, Labels, between, covered_by
from app.signals._arrays import FloatArray
from app.signals.rhythm import _ectopy, extreme_rates
from app.signals.rhythm._beats import Beats

_RULED_OUT = -9.0
_EARLY_RUN = re.compile("SSS+")


def episodes(times_s: FloatArray, labels: Labels, rr_s: FloatArray) -> list[Episode]:
    text, unused = "".join(labels.tolist()), np.zeros(len(labels), np.float32)
    chances = np.where(labels[:, None] == np.array(list("NSV/")), 0, _RULED_OUT).astype(np.float32)
    beats = Beats(times_s, unused.astype(float), chances, unused.astype(float), unused)
    patterns = [
        *_ectopy.ventricular(beats, text, rr_s),
        *_ectopy.paced(beats),
    ]
    found = [Episode(e.kind.value, e.start_s, e.end_s) for e in patterns]
    # The engine names the beats of a fast rhythm S. Here their labels have the last word.
    for svt in _ectopy.supraventricular(times_s, text, rr_s, None):
        own = between(times_s, svt)
        for run in _EARLY_RUN.finditer(text, own.start, own.stop):
            found.append(Episode("svt", float(times_s[run.start()]), float(times_s[run.end() - 1])))
    in_vt = spans.inside(times_s, covered_by(found, ["vt"], EDGE_S))
    clean = (rr_s > 0) & (labels != "Q")
    rates = extreme_rates(times_s, np.where(in_vt, np.nan, rr_s), clean)
    return found + [Episode(e.kind.value, e.start_s, e.end_s) for e in rates]
