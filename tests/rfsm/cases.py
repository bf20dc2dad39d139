"""Pattern sets for the tests, and the plain comparisons that a table must agree with."""

import math
import operator
import sys

from hypothesis import settings
from hypothesis import strategies as st

from app.rfsm import Pattern

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)

COMPARISONS = {
    "gt": operator.gt,
    "gte": operator.ge,
    "lt": operator.lt,
    "lte": operator.le,
    "eq": operator.eq,
}


def pattern(name="p", when=None, **fields):
    when = {"x": {"gt": 0}} if when is None else when
    return Pattern(**{"name": name, "when": when, "actions": ["alarm"], **fields})


def between(low, high=65535):
    return {"gt": low, "lt": high}


# Wang and others (2015), Table 2.
PAPER = [
    pattern("P1", {"X": between(0, 3), "Y": between(2, 10), "Z": between(5)}, actions=["finding"]),
    pattern("P2", {"X": between(3), "Y": between(11), "Z": {"eq": 2}}, actions=["finding"]),
    pattern("P3", {"X": between(3), "Y": between(11), "Z": between(0, 3)}, actions=["finding"]),
    pattern("P4", {"X": between(4), "Z": between(0, 2)}, actions=["finding"]),
    pattern("P5", {"X": {"eq": 7}}, actions=["artifact"]),
    pattern("P6", {"X": between(10), "Y": between(7)}, actions=["alarm"]),
    pattern("P7", {"Y": between(9, 27), "Z": between(0, 2)}, actions=["finding"]),
]


def plain_match(patterns, values, window_s=None):
    return tuple(
        p.name
        for p in patterns
        if window_s in (None, p.window_s or 300)
        and all(
            values.get(metric) is not None and COMPARISONS[name](values[metric], limit)
            for metric, bounds in p.when.items()
            for name, limit in bounds.model_dump(exclude_none=True).items()
        )
    )


_METRICS = st.sampled_from(["avnn", "pnn5", "pnn50", "rmssd", "sdnn"])
_EDGES = [
    -sys.float_info.max,
    -1,
    -0.0,
    5e-324,
    0.1,
    1,
    math.nextafter(1, 2),
    7,
    sys.float_info.max,
]
_NEAR_EDGES = [math.nextafter(edge, way) for edge in _EDGES for way in (-math.inf, edge, math.inf)]

bounds = st.dictionaries(
    st.sampled_from(list(COMPARISONS)), st.sampled_from(_EDGES), min_size=1, max_size=2
)
values = st.sampled_from([*_NEAR_EDGES, None, math.nan])
windows = st.lists(st.dictionaries(_METRICS, values, min_size=3), min_size=5, max_size=15)
pattern_sets = st.lists(
    st.tuples(st.dictionaries(_METRICS, bounds, max_size=3), st.sampled_from([None, 10, 300])),
    max_size=20,
).map(lambda rows: [pattern(f"p{n}", when, window_s=w) for n, (when, w) in enumerate(rows)])
