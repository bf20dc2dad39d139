"""Intervals as a waveform, so that they are stored and merged like any other signal.

Time is cut into slots of 0.1 s. A slot in which a beat falls holds the interval that ends at that
beat, and the beat's delay from the slot's start. A slot without contact says so in a third channel.
Every other sample is missing, so frames that meet or overlap do not contradict one another.

Stored signal depends on this layout, so it will not change.
"""

from collections.abc import Iterator

import numpy as np

from app.protocol.frames import BEAT_CHANNELS, BEAT_SLOT_US, MISSING, Intervals, Waveform

INTERVAL, DELAY, NO_CONTACT = range(BEAT_CHANNELS)
RATE_HZ = 1_000_000 // BEAT_SLOT_US
COUNTS_PER_MS = 4

_COUNT_US = 1000 // COUNTS_PER_MS
_FULL_SCALE = 32_767
"""8.2 s. A longer interval is stored as this, and is no heartbeat either way."""


def to_waveform(intervals: Intervals) -> Waveform:
    """The slots from the one that holds the start to the one that holds the end."""
    first, last = intervals.start_us // BEAT_SLOT_US, intervals.end_us // BEAT_SLOT_US
    samples = np.full((BEAT_CHANNELS, last - first + 1), MISSING, np.int16)
    if intervals.contact:
        lengths_us = np.array(intervals.lengths_us, np.int64)
        slots, delays_us = np.divmod(intervals.start_us + lengths_us.cumsum(), BEAT_SLOT_US)
        samples[INTERVAL, slots - first] = np.rint(lengths_us / _COUNT_US).clip(1, _FULL_SCALE)
        samples[DELAY, slots - first] = delays_us // _COUNT_US
    else:
        samples[NO_CONTACT, : max(1, last - first)] = BEAT_SLOT_US // _COUNT_US
    time, offset_us = divmod(first * BEAT_SLOT_US, 1_000_000)
    return Waveform(time, offset_us, 0, False, samples)


def to_intervals(wave: Waveform) -> Iterator[Intervals]:
    """Each run of beats that follow one another, then each stretch without contact."""
    origin_us = wave.time * 1_000_000 + wave.offset_us
    interval, delay, no_contact = wave.samples.astype(np.int64)
    slots = np.flatnonzero(interval != MISSING)
    ends_us = origin_us + slots * BEAT_SLOT_US + delay[slots] * _COUNT_US
    starts_us = ends_us - interval[slots] * _COUNT_US
    breaks = np.flatnonzero(np.abs(starts_us[1:] - ends_us[:-1]) > 2 * _COUNT_US) + 1
    for run in np.split(np.arange(len(slots)), breaks):
        if run.size:
            start_us = int(starts_us[run[0]])
            yield Intervals(start_us, tuple(np.diff(ends_us[run], prepend=start_us).tolist()))
    edges = np.flatnonzero(np.diff(no_contact != MISSING, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2).tolist():
        yield Intervals(origin_us + first * BEAT_SLOT_US, ((last - first) * BEAT_SLOT_US,), False)
