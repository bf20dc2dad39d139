"""A stretch of mattress signal, and the events in it. Times are seconds from its start."""

from itertools import pairwise

import numpy as np

from app.sensors.mattress._options import Options
from app.sensors.spec import Trace
from app.signals._arrays import BoolArray, FloatArray
from app.signals.mattress._activity import lasting, runs, survey
from app.signals.mattress._breathing import pauses
from app.signals.mattress._prepare import fill_gaps
from app.signals.mattress._vitals import LEAST_S, Vitals, measure

Run = tuple[int, int]

_SENSORS = 18
_LOOK_BACK_S = 60
_OCCUPIED_S = 20
"""A shorter stir in an empty bed is a knock against it, and its end is no exit."""
_LEAVING_S = 3
_LEAVING_VARIANCE = (100, 15)
"""Times the resting variance that leaving takes: in a moment, or with `_LEAVING_S` of movement."""


class Bed:
    def __init__(self, trace: Trace, options: Options) -> None:
        self._trace, self._options = trace, options
        self.activity = survey(trace.x, trace.fs, options.empty_bed_mv2)
        self.has_regions = len(trace.x) == _SENSORS

    def vitals(self, first: int, end: int, method: str) -> Vitals | None:
        """The rates in the still seconds of a stretch; None if it has too few."""
        usable = np.zeros_like(self.activity.still)
        usable[first:end] = self.activity.still[first:end]
        if usable.sum() < LEAST_S:
            return None
        channels = np.flatnonzero(self.activity.working[:, usable].mean(axis=1) >= 0.9).tolist()
        if not channels:
            return None
        x, fs = self._trace.x, self._trace.fs
        return measure(x, fs, usable, channels, method, self._options.wavelet)

    def silences(self, since: int) -> tuple[list[Run], list[Run]]:
        """Quiet stretches that began since then: those after an exit, and those after none.

        A silence is a loss when heartbeat or breathing was felt after the last movement large
        enough to be someone leaving.
        """
        exits, losses = [], []
        for live_from, onset in runs(~self.activity.quiet & ~self.activity.flat):
            if onset < since or not self.activity.quiet[onset : onset + 1].any():
                continue
            silence = next(run for run in runs(self.activity.quiet) if run[0] == onset)
            # Someone may have left while no signal was held.
            gaps = runs(lasting(~self.activity.held[:onset], _LEAVING_S))
            first = max(live_from, onset - _LOOK_BACK_S, *(end for _, end in gaps))
            moved = self._last_large_movement(first, onset)
            if self._life_between(moved or first, onset):
                losses.append(silence)
            elif moved and self.activity.held[live_from:onset].sum() >= _OCCUPIED_S:
                exits.append(silence)
        return exits, losses

    def turns(self) -> list[int]:
        """When the body came to rest with another region the loudest (Peng's equation 5).

        The paper counts every change of region. Here it also takes a movement and a real shift
        of weight, or someone lying between two regions would turn all night.
        """
        if not self.has_regions:
            return []
        activity, found = self.activity, []
        for (first, left), (arrived, end) in pairwise(runs(lasting(activity.still, 5))):
            if not activity.moving[left:arrived].any() or activity.quiet[left:arrived].any():
                continue
            before = activity.variances(max(first, left - 8), left)
            after = activity.variances(arrived, min(end, arrived + 8))
            # The first seconds of an empty bed are not yet known to be that.
            if not 0 < 0.02 * before.sum() < after.sum():
                continue
            shift = np.abs(after / after.sum() - before / before.sum()).sum() / 2
            if shift > 0.2 and _region(before) != _region(after):
                found.append(arrived)
        return found

    def apnoeas(self) -> list[Run]:
        found, fs = [], self._trace.fs
        for first, end in runs(lasting(self.activity.still, 20)):
            channel = self.activity.variances(first, end).argmax()
            x = fill_gaps(self._trace.x[[channel], int(first * fs) : int(end * fs)])[0]
            found += [(first + start, first + stop) for start, stop in pauses(x, fs)]
        return found

    def _last_large_movement(self, first: int, end: int) -> int | None:
        """When it ended."""
        activity = self.activity
        still: BoolArray = activity.still[first:end]
        resting = 0.0
        if still.any():
            resting = activity.means[:, first:end][:, still].var(axis=1).sum()
            resting += np.median(activity.spreads[:, first:end][:, still].sum(axis=0))
        for start, stop in reversed(runs(activity.moving[first:end])):
            peak = activity.spreads[:, first + start : first + stop].sum(axis=0).max()
            if peak > _LEAVING_VARIANCE[stop - start >= _LEAVING_S] * resting:
                return first + stop
        return None

    def _life_between(self, first: int, end: int) -> bool:
        tried = (self.vitals(max(first, stop - 20), stop, "auto") for stop in range(end, first, -5))
        return any(v and (v.heart_rate or v.respiratory_rate) for v in tried)


def _region(variances: FloatArray) -> int:
    """The loudest third of the bed: 0 is the sleeper's left, 2 the right."""
    return int(variances.reshape(2, 3, 3).sum(axis=(0, 2)).argmax())
