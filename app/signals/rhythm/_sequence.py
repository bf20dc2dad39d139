"""Decides over time: the likeliest path of two states through a row of log odds."""

import numpy as np

from app.signals._arrays import BoolArray, FloatArray, compiled


@compiled()
def likeliest(odds: FloatArray, enter: float, leave: float) -> BoolArray:
    """The Viterbi path, when entering the state and leaving it each have a cost.

    It may begin or end in either state at no cost, as the signal can be cut anywhere.
    """
    leads, lead = np.empty(len(odds)), 0.0
    for k in range(len(odds)):
        lead = leads[k] = min(max(lead, -enter), leave) + odds[k]
    path, state = np.empty(len(odds), np.bool_), lead > 0
    for k in range(len(odds) - 1, -1, -1):
        state = path[k] = leads[k] > (-enter if state else leave) if k < len(odds) - 1 else state
    return path
