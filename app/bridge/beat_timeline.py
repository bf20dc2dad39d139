"""From a heart-rate strap's packets to intervals in the server's time.

Intervals carry no stamp and no counter. They are chained, each from the end of the last, and a loss
shows only as the chain falling behind the clock.

`frontend/static/wear/beat-timeline.js` does the same in a browser.
"""

from collections import deque
from itertools import accumulate

from app.bridge.packets import HeartRatePacket
from app.protocol.frames import Intervals

_SILENCE_S = 1.6
"""Straps notify once a second. After longer, packets were either delayed or lost."""
_HOLD_S = 2.5
"""By then delayed packets have caught up, so the two can be told apart."""
_NO_BEATS_S = 4.5
"""Packets with no interval for this long mean that the strap finds no beats."""
_CHECK_EVERY = 10
_SLEW_S = 0.03
"""Under what HRV allows between two intervals that follow one another."""
_BEHIND_S, _AHEAD_S = 1.5, 3.0


class BeatTimeline:
    def __init__(self) -> None:
        self._end_us = 0
        self._linked = False
        """The next interval may start where the last ended."""
        self._held: list[tuple[tuple[int, ...], float]] = []
        self._holding = True
        self._lags_s: deque[float] = deque(maxlen=_CHECK_EVERY)
        self._unchecked = 0
        self._heard_s: float | None = None
        self._beat_heard_s = 0.0

    def take(self, packet: HeartRatePacket, arrival_s: float) -> list[Intervals]:
        if self._heard_s is None:
            self._beat_heard_s = arrival_s
        silent = self._heard_s is None or arrival_s - self._heard_s > _SILENCE_S
        # After lost contact, some straps give the whole time without beats as one interval.
        breaks = [n for n, length in enumerate(packet.rr_us, 1) if length > _us(_NO_BEATS_S)]
        rr_us = packet.rr_us[max(breaks, default=0) :]
        done = self._release() if silent or breaks else []
        self._holding |= silent or bool(breaks)
        self._linked &= not breaks
        self._heard_s = arrival_s
        if rr_us and packet.contact is not False:
            self._beat_heard_s = arrival_s
            if not self._holding:
                return self._chain(rr_us, arrival_s)
            self._held.append((rr_us, arrival_s))
            return done + (self._release() if arrival_s - self._held[0][1] >= _HOLD_S else [])
        if packet.contact is False or arrival_s - self._beat_heard_s > _NO_BEATS_S:
            done += self._release()
            self._linked, self._holding = False, True
            start_us = max(self._end_us, _us(arrival_s - (1 if silent else _NO_BEATS_S + 2)))
            if start_us + 1000 <= _us(arrival_s):
                self._end_us = _us(arrival_s)
                done.append(Intervals(start_us, (self._end_us - start_us,), contact=False))
        return done

    def close(self) -> list[Intervals]:
        """The link has ended: gives what was held, and starts afresh with the next packet."""
        done = self._release()
        self._linked, self._heard_s = False, None
        return done

    def _release(self) -> list[Intervals]:
        if not self._held:
            return []
        held, self._held, self._holding = self._held, [], False
        lengths_us = tuple(length for rr_us, _ in held for length in rr_us)
        sums_us = accumulate(sum(rr_us) for rr_us, _ in held)
        # No beat is notified before it happens, so the first interval began no later than this.
        latest_us = min(_us(at_s) - sum_us for (_, at_s), sum_us in zip(held, sums_us, strict=True))
        usual_us = _us(min(list(self._lags_s)[-3:], default=0)) if self._linked else 0
        if not self._linked or latest_us - self._end_us - usual_us > min(lengths_us) / 2:
            self._end_us = max(self._end_us, latest_us - usual_us)
            self._lags_s.clear()
        self._linked = True
        return self._append(lengths_us)

    def _chain(self, rr_us: tuple[int, ...], arrival_s: float) -> list[Intervals]:
        lag_s = arrival_s - (self._end_us + sum(rr_us)) / 1e6
        if lag_s < -_AHEAD_S:
            return []  # More beats than there was time for: the strap repeats itself.
        self._lags_s.append(lag_s)
        self._unchecked += 1
        if self._unchecked >= _CHECK_EVERY and len(self._lags_s) == _CHECK_EVERY:
            least_s, self._unchecked = min(self._lags_s), 0
            # Far behind, the strap has left beats out, and they become a gap.
            move_s = least_s if least_s > _BEHIND_S else min(max(least_s, -_SLEW_S), _SLEW_S)
            self._end_us += _us(move_s)
            self._lags_s = deque((lag - move_s for lag in self._lags_s), _CHECK_EVERY)
        return self._append(rr_us)

    def _append(self, lengths_us: tuple[int, ...]) -> list[Intervals]:
        intervals = Intervals(self._end_us, lengths_us)
        self._end_us = intervals.end_us
        return [intervals]


def _us(seconds: float) -> int:
    return round(seconds * 1e6)
