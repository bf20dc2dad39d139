"""From a strap's drifting clock to samples on the server's grid.

A strap's rate is never the nominal one, so counting its samples would drift by seconds an hour.
Arrival times are no better, since packets are delayed by up to seconds. So the strap's own stamps
are kept, and shifted by the smallest recent delay.

`frontend/static/wear/ecg-timeline.js` does the same in a browser.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from app.bridge.packets import EcgPacket
from app.protocol.codec import MISSING, Samples
from app.signals._arrays import FloatArray

_FULL_SCALE = 32_767
_STENCIL = np.arange(4)[:, None]
_HOLD_S = 1.0
"""A fresh start waits this long for a packet that was not delayed."""
_WINDOW_S = 120
_SETTLE_S = 20
_FASTEST_SLEW = 0.01
"""Following the delay stretches time by no more than this, and so does any heart rate."""
_JUMP_S = 5.0
"""A delay this far from the expected one, for good, means that a clock has jumped."""
_SPACING_TOLERANCE = 0.02
_MARKED_GAP_S = 10
"""A shorter gap is sent as missing samples, so that the server does not wait for it."""


@dataclass(frozen=True)
class Stretch:
    """Counts from sample number `first`, where sample n lies n / rate seconds after 1970."""

    first: int
    counts: Samples


class EcgTimeline:
    """Takes packets in order of arrival. Its stretches never overlap, and a gap stays a gap."""

    def __init__(self, rate_hz: float, counts_per_mv: float) -> None:
        self._rate_hz = rate_hz
        self._gain = counts_per_mv
        self._held: list[tuple[EcgPacket, float]] = []
        self._delays: deque[tuple[float, float]] = deque()
        """Arrival and delay, the delays rising, so that the first is the window's smallest."""
        self._offset_s: float | None = None
        self._previous: EcgPacket | None = None
        self._previous_s = 0.0
        """Where the last sample was put, in the server's time."""
        self._next: int | None = None

    def take(self, packet: EcgPacket, arrival_s: float) -> list[Stretch]:
        before = self._held[-1][0] if self._held else self._previous
        if before and packet.last_sample_s == before.last_sample_s:
            return []
        done = self.close() if before and self._has_jumped(before, packet, arrival_s) else []
        self._note_delay(arrival_s, arrival_s - packet.last_sample_s)
        self._held.append((packet, arrival_s))
        if self._offset_s is not None or arrival_s - self._held[0][1] >= _HOLD_S:
            done += self._release()
        return done

    def close(self) -> list[Stretch]:
        """The link has ended: gives what was held, and starts afresh with the next packet."""
        done = self._release()
        self._delays.clear()
        self._offset_s = self._previous = None
        return done

    def _has_jumped(self, before: EcgPacket, packet: EcgPacket, arrival_s: float) -> bool:
        least_s = self._delays[0][1]
        step_s = packet.last_sample_s - before.last_sample_s
        return (
            step_s < max(0, _length_s(packet) - _tolerance_s(packet))
            or arrival_s - packet.last_sample_s < least_s - _JUMP_S
            or (self._offset_s is not None and least_s > self._offset_s + _JUMP_S)
        )

    def _note_delay(self, arrival_s: float, delay_s: float) -> None:
        while self._delays and self._delays[-1][1] >= delay_s:
            self._delays.pop()
        self._delays.append((arrival_s, delay_s))
        while self._delays[0][0] < arrival_s - _WINDOW_S:
            self._delays.popleft()

    def _release(self) -> list[Stretch]:
        held, self._held = self._held, []
        return [stretch for packet, _ in held if (stretch := self._place(packet)).counts.size]

    def _place(self, packet: EcgPacket) -> Stretch:
        previous, samples_mv = self._previous, packet.samples_mv
        step_s = packet.last_sample_s - previous.last_sample_s if previous else math.inf
        end_s = packet.last_sample_s + self._follow_delay(packet, step_s)
        if previous and step_s <= _length_s(packet) + _tolerance_s(packet):
            samples_mv = np.concatenate((previous.samples_mv[-2:], samples_mv))
            true_hz, first = len(packet.samples_mv) / (end_s - self._previous_s), self._next or 0
        else:
            true_hz = packet.nominal_hz
            start_s = end_s - (len(samples_mv) - 1) / true_hz
            first = max(math.ceil(start_s * self._rate_hz), (self._next or 0) + 1)
        last = max(first, math.floor(end_s * self._rate_hz) + 1)
        at = len(samples_mv) - 1 + (np.arange(first, last) / self._rate_hz - end_s) * true_hz
        resampled = np.rint(_cubic(samples_mv, at) * self._gain)
        counts = np.maximum(np.minimum(resampled, _FULL_SCALE), -_FULL_SCALE).astype(np.int16)
        if self._next and 0 < first - self._next <= _MARKED_GAP_S * self._rate_hz:
            counts = np.append(np.full(first - self._next, MISSING, np.int16), counts)
        self._previous, self._previous_s, self._next = packet, end_s, last
        return Stretch(last - len(counts), counts)

    def _follow_delay(self, packet: EcgPacket, step_s: float) -> float:
        least_s = self._delays[0][1]
        if self._offset_s is None:
            # Never on top of what was placed before: later is mended by slewing, and loses nothing.
            free_s = ((self._next or 0) + 1) / self._rate_hz + _length_s(packet)
            self._offset_s = max(least_s, free_s - packet.last_sample_s)
        else:
            slew = min(max((least_s - self._offset_s) / _SETTLE_S, -_FASTEST_SLEW), _FASTEST_SLEW)
            self._offset_s += slew * min(step_s, _SETTLE_S)
        return self._offset_s


def _cubic(x: FloatArray, at: FloatArray) -> FloatArray:
    """`x` between its samples, by the cubic through the nearest four.

    At 130 Hz a QRS is a few samples wide, and straight lines would make its height swell and shrink
    as the two grids slide past each other.
    """
    if len(x) < 4:
        return np.interp(at, np.arange(len(x)), x)
    first = np.minimum(np.maximum(at.astype(np.int64) - 1, 0), len(x) - 4)
    u, (a, b, c, d) = at - first, x[first + _STENCIL]
    third = (u - 2) / 3 * (d - a + 3 * (b - c))
    return np.asarray(a + u * (b - a + (u - 1) / 2 * (c - 2 * b + a + third)))


def _length_s(packet: EcgPacket) -> float:
    return len(packet.samples_mv) / packet.nominal_hz


def _tolerance_s(packet: EcgPacket) -> float:
    """How far a packet's stamp may be from the one that its samples lead to."""
    return max(_SPACING_TOLERANCE * _length_s(packet), 2 / packet.nominal_hz)
