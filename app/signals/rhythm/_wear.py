"""Whether the lead is on a body: when heartbeats were seen, and where an open lead hums."""

import math
from typing import NamedTuple

import numpy as np

from app.signals._arrays import BoolArray, FloatArray
from app.signals.rhythm._band import RATE_HZ
from app.signals.rhythm._beats import Beats
from app.signals.rhythm._contact import Contact
from app.signals.rhythm._waveform import STEP_HZ, Odds, steps_at

_HEARTBEATS = ((3, 6.0, 4.0, -1.0), (15, 30.0, 2.0, 0.0))
"""What shows that somebody wears the sensor: a few clear beats, or many fair ones. Each row is
their count, the seconds that hold them, their least certainty and their most noise."""
_BUZZING_MV, _SWAMPED, _NEW_BUZZ = 0.1, 5.0, 2.5


class Wear(NamedTuple):
    beating_s: FloatArray
    """The beats that end a run of clear ones; -1 first, if earlier signal had any."""
    buzz_mv: FloatArray
    """The hum on each of those."""
    contacts_s: FloatArray
    """When the electrodes may have been put on: the start, and the end of each lead-off."""
    held: BoolArray
    """For each step, whether it holds signal."""
    swamped: BoolArray
    """For each step, whether hum that lay on no heartbeat dwarfs the rest of the signal."""

    @property
    def watched(self) -> BoolArray:
        return self.held & ~self.swamped

    @property
    def heard_s(self) -> float:
        return float(self.beating_s[0]) if self.beating_s.size else math.inf

    def unproven_s(self, at_s: float) -> float | None:
        """How long since contact was made, if no heartbeat has been seen since then."""
        contact_s = self.contacts_s[max(int(self.contacts_s.searchsorted(at_s + 0.5)) - 1, 0)]
        seen = np.diff(self.beating_s.searchsorted((contact_s, at_s + 0.5)))
        return (
            None if seen[0] else at_s - max(float(contact_s), float(self.held.argmax()) / STEP_HZ)
        )

    def buzz_until(self, until_s: float) -> float | None:
        count = self.beating_s.searchsorted(until_s)
        return float(self.buzz_mv[count - 1]) if count else None


def find(
    band: FloatArray, fs: float, contact: Contact, odds: Odds, beats: Beats, known_mv: float | None
) -> Wear:
    """`known_mv` is the hum on the last heartbeats of earlier signal, if there were any."""
    noise, ends = odds.noise[steps_at(beats.times_s)], []
    for count, within_s, least_certainty, most_noise in _HEARTBEATS:
        times_s = beats.times_s[(beats.certainty > least_certainty) & (noise < most_noise)]
        ends.append(times_s[count - 1 :][times_s[count - 1 :] - times_s[: 1 - count] < within_s])
    beating_s = np.union1d(*ends)
    buzz_mv = contact.buzz_mv[beating_s.astype(np.int64)]
    if known_mv is not None:
        beating_s, buzz_mv = np.append(-1, beating_s), np.append(known_mv, buzz_mv)
    swamped = np.zeros(len(band) // RATE_HZ, bool)
    if (seconds := np.flatnonzero(contact.buzz_mv > _BUZZING_MV)).size:
        # The hum on the first run of clear beats lay on its first beats too.
        since_s = beating_s - _HEARTBEATS[0][1] * (np.arange(len(beating_s)) == 0)
        usual_mv = np.append(0, buzz_mv)[since_s.searchsorted(seconds + 1)]
        size_mv = np.sqrt((np.nan_to_num(band.reshape(-1, RATE_HZ)[seconds]) ** 2).mean(axis=1))
        limit_mv = np.maximum(_NEW_BUZZ * usual_mv, _SWAMPED * size_mv)
        swamped[seconds] = contact.buzz_mv[seconds] > limit_mv
    # Resampling leaves the band a sample or two short at the end.
    held = np.isnan(band).reshape(-1, RATE_HZ // STEP_HZ).sum(axis=1) <= 2
    contacts_s = np.append(-2, contact.off[:, 1] / fs)
    return Wear(beating_s, buzz_mv, contacts_s, held, np.repeat(swamped, STEP_HZ))
