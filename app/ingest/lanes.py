"""Lanes sort waiting work by hurry and size, so that no claim keeps a worker for long."""

from enum import IntEnum


class Lane(IntEnum):
    """The numbers are stored."""

    URGENT = 0
    SUMMARIES = 1
    """A few summaries or status frames."""
    STREAM = 2
    """Some seconds of recent signal."""
    BACKLOG = 3
    """Many summaries, or some minutes of recent signal."""
    BULK = 4
    """Old signal, uploads and slow methods. Only the bulk queue takes these."""


LIVE = (Lane.URGENT, Lane.SUMMARIES, Lane.STREAM, Lane.BACKLOG)

CLAIM = {Lane.URGENT: 20, Lane.SUMMARIES: 500, Lane.STREAM: 20, Lane.BACKLOG: 3, Lane.BULK: 1}
"""Parcels in one transaction."""

RECENT_S = 600
FEW_FRAMES = 8
PARCEL_FRAMES = 1000
STREAM_SAMPLES = 20_000
PARCEL_SAMPLES = 150_000
"""A parcel is closed once it has this many samples, or PARCEL_FRAMES frames."""
