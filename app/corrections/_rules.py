"""The engine's own criteria for runs and rates, on beats whose labels are certain."""

import numpy as np

from app.corrections import spans
from app.corrections.record import EDGE_S, Episode, Labels, covered_by
from app.signals._arrays import FloatArray
from app.signals.rhythm import _ectopy, _rates
from app.signals.rhythm._beats import Beats

_RULED_OUT = -9.0


def episodes(times_s: FloatArray, labels: Labels, rr_s: FloatArray) -> list[Episode]:
    text, unused = "".join(labels.tolist()), np.zeros(len(labels), np.float32)
    chances = np.where(labels[:, None] == np.array(list("NSV/")), 0, _RULED_OUT).astype(np.float32)
    beats = Beats(times_s, unused.astype(float), chances, unused.astype(float), unused)
    patterns = [
        *_ectopy.ventricular(beats, text, rr_s),
        *_ectopy.supraventricular(times_s, text, np.where(labels == "S", rr_s, np.nan), None),
        *_ectopy.paced(beats),
    ]
    found = [Episode(e.kind.value, e.start_s, e.end_s) for e in patterns]
    in_vt = spans.inside(times_s, covered_by(found, ["vt"], EDGE_S))
    clean = (rr_s > 0) & (labels != "Q")
    rates = _rates.extremes(times_s, np.where(in_vt, np.nan, rr_s), clean)
    return found + [Episode(e.kind.value, e.start_s, e.end_s) for e in rates]
