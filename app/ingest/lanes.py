"""Lanes sort waiting work by hurry and size, so that no claim keeps a worker for long."""

from enum import IntEnum


class Lane(IntEnum):
    """The numbers are stored."""

    URGENT = 0
    SUMMARIES = 1
    """A few summaries or status frames."""
    STREAM = 2
    """Up to a minute of signal, of any date."""
    BACKLOG = 3
    """Many summaries, or some minutes of recent signal."""
    BULK = 4
    """Much old signal, uploads, and much signal for a slow method."""
    SLOW = 5
    """Up to a minute of signal for a slow method."""


LIVE = (Lane.URGENT, Lane.SUMMARIES, Lane.STREAM, Lane.BACKLOG)
BULK = (Lane.SLOW, Lane.BULK)
"""The lanes of the two queues, in the order in which they are served."""

CLAIM = {
    Lane.URGENT: 20,
    Lane.SUMMARIES: 500,
    Lane.STREAM: 500,
    Lane.BACKLOG: 3,
    Lane.BULK: 1,
    Lane.SLOW: 5,
}
"""Parcels in one transaction."""

RECENT_S = 600
LITTLE_S = 62
"""A minute, and the overhang of frames that do not start on a second."""
FEW_FRAMES = 8
PARCEL_FRAMES = 1000
PARCEL_SAMPLES = 150_000
"""A parcel is closed once it has this many samples, or PARCEL_FRAMES frames."""
