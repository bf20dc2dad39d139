"""Our own detector: cheap candidates, then networks that run only where the last left doubt.

1. `_candidates` finds every bend that could be a QRS complex.
2. A small network glances at the shape of each, and settles the plain ones.
3. A larger one looks at the shape of the rest.
4. Those still in doubt are weighed, twice, against the rhythm and shape of the beats nearby.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from app.signals._arrays import FloatArray, IntArray
from app.signals.ecg import _network
from app.signals.ecg._candidates import Candidates, Float32Array, find_candidates
from app.signals.ecg._context import REFRACTORY, context_features, strongest
from app.signals.ecg._network import Network
from app.signals.ecg._peaks import r_peaks
from app.signals.ecg._shape import shape_features

# Log-odds of a beat, outside which a candidate is settled.
GLANCE_DOUBT = (-3.5, 4.5)
SHAPE_DOUBT = (-4.0, 6.0)
ROUNDS = ("context1", "context2")
_SETTLED = 8.0
_SAME_COMPLEX = 11  # steps
_BATCH = 960  # rows whose features stay in the processor's cache


class Shortlist(NamedTuple):
    """One candidate for each complex that may be a beat."""

    found: Candidates
    odds: Float32Array
    doubtful: IntArray
    impressions: Float32Array
    """The shape network's last hidden layer, for each doubtful row."""

    def features(self, part: slice = slice(None)) -> Float32Array:
        context = context_features(self.found, self.odds, self.doubtful[part])
        return np.hstack((context, self.impressions[part]))


def detect(x: FloatArray, fs: float, networks: Mapping[str, Network] | None = None) -> IntArray:
    networks = networks or _network.load()
    listed = shortlist(find_candidates(x, fs), networks)
    for name in ROUNDS:
        listed = reconsider(listed, networks[name])
    beats = strongest(listed.found.at, listed.odds, 0.0, REFRACTORY)
    near = np.rint(listed.found.samples(fs)[beats]).astype(np.int64)
    return r_peaks(x, near, round(0.05 * fs))


def shortlist(found: Candidates, networks: Mapping[str, Network]) -> Shortlist:
    odds = np.empty(found.at.size, np.float32)
    doubtful = [np.empty(0, np.int64)]
    impressions = [np.empty((0, len(networks["shape"].layers[-1]) - 1), np.float32)]
    for part in _batches(odds.size):
        rows = np.arange(part.start, part.stop)
        features = shape_features(found, rows)
        glance, _ = networks["glance"](features)
        odds[part] = np.copysign(_SETTLED, glance)
        unclear = (glance > GLANCE_DOUBT[0]) & (glance < GLANCE_DOUBT[1])
        if unclear.any():
            closer, hidden = networks["shape"](features[unclear])
            odds[rows[unclear]] = np.minimum(closer, _SETTLED)
            still = (closer > SHAPE_DOUBT[0]) & (closer < SHAPE_DOUBT[1])
            doubtful.append(rows[unclear][still])
            impressions.append(hidden[still])
    kept = strongest(found.at, odds, SHAPE_DOUBT[0], _SAME_COMPLEX)
    place = np.full(odds.size, -1)
    place[kept] = np.arange(kept.size)
    places = place[np.concatenate(doubtful)]
    return Shortlist(
        found.only(kept), odds[kept], places[places >= 0], np.concatenate(impressions)[places >= 0]
    )


def reconsider(listed: Shortlist, network: Network) -> Shortlist:
    odds = listed.odds.copy()
    for part in _batches(listed.doubtful.size):
        odds[listed.doubtful[part]] = network(listed.features(part))[0]
    return listed._replace(odds=odds)


def _batches(size: int) -> Iterator[slice]:
    return (slice(start, min(start + _BATCH, size)) for start in range(0, size, _BATCH))
