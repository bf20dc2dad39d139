"""The engine's own criteria for runs and rates, on beats whose labels are certain."""

import re

import numpy as np

from app.corrections import spans
from app.corrections.record import EDGE_S, Episode, Labels, between, covered_by
from app.signals._arrays import FloatArray
from app.signals.rhythm import Kind, extreme_rates, known_beats

_EARLY_RUN = re.compile("SSS+")


def episodes(times_s: FloatArray, labels: Labels, rr_s: FloatArray) -> list[Episode]:
    text, patterns = "".join(labels.tolist()), known_beats.patterns(times_s, labels, rr_s)
    found = [Episode(e.kind.value, e.start_s, e.end_s) for e in patterns if e.kind is not Kind.SVT]
    # The engine names the beats of a fast rhythm S. Here their labels have the last word.
    for svt in (e for e in patterns if e.kind is Kind.SVT):
        own = between(times_s, svt)
        for run in _EARLY_RUN.finditer(text, own.start, own.stop):
            found.append(Episode("svt", float(times_s[run.start()]), float(times_s[run.end() - 1])))
    in_vt = spans.inside(times_s, covered_by(found, ["vt"], EDGE_S))
    clean = (rr_s > 0) & (labels != "Q")
    rates = extreme_rates(times_s, np.where(in_vt, np.nan, rr_s), clean)
    return found + [Episode(e.kind.value, e.start_s, e.end_s) for e in rates]
