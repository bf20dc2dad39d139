"""What a frame can hold. Import these from `frames`."""

from dataclasses import dataclass

import numpy as np

from app.protocol.codec import Samples


@dataclass(frozen=True, slots=True)
class Summary:
    """HRV over the 300 s from `time`. None is not measured."""

    time: int
    avnn_ms: float | None
    sdnn_ms: float | None
    rmssd_ms: float | None
    pnn50: float | None


@dataclass(frozen=True, slots=True, eq=False)
class Waveform:
    """ADC counts of one input, channels by samples, from `offset_us` after `time`."""

    time: int
    offset_us: int
    input: int
    urgent: bool
    samples: Samples

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Waveform)
            and (self.time, self.offset_us) == (other.time, other.offset_us)
            and (self.input, self.urgent) == (other.input, other.urgent)
            and np.array_equal(self.samples, other.samples)
        )


@dataclass(frozen=True, slots=True)
class Status:
    """The state of the device at `time`."""

    time: int
    battery_percent: int | None = None
    button: bool = False
    adjust_shirt: bool = False
    latitude: float | None = None
    longitude: float | None = None


@dataclass(frozen=True, slots=True)
class Intervals:
    """Beat-to-beat intervals that follow one another from a beat at `start_us`, in Unix time.

    Without `contact`, the lengths are time in which the strap was heard and found no beat.
    """

    start_us: int
    lengths_us: tuple[int, ...]
    contact: bool = True

    @property
    def time(self) -> int:
        return self.start_us // 1_000_000

    @property
    def end_us(self) -> int:
        return self.start_us + sum(self.lengths_us)


Frame = Summary | Waveform | Status | Intervals
