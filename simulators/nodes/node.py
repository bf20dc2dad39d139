"""What a node decides to send. It has no clock and no network: signal goes in, an outbox fills.

The power-saving protocol is that of Wang and others (2015), section 2.3, with three additions: an
urgent path, the platform's look-up table run on the node, and strips around odd beats.
"""

from dataclasses import dataclass

import numpy as np

from app.client.connection import Registration
from app.protocol.frames import MISSING, SUMMARY_S, Status, Summary
from app.rfsm import Table
from app.signals import hrv
from app.signals._arrays import FloatArray, IntArray
from app.signals.ecg._mwqrs import Mwqrs
from app.signals.rhythm._watch import Watcher, is_extreme
from simulators.nodes.memory import KEEP_S, Memory
from simulators.nodes.outbox import Outbox
from simulators.nodes.screen import odd_strips
from simulators.scenarios.spec import Counts

__all__ = ["FULL", "POWER_SAVING", "SHIRT", "STRAP", "Extras", "Node", "Registration"]

SHIRT, STRAP = "ecg-shirt", "heart-rate-strap"
FULL, POWER_SAVING = "full", "power_saving"

_ECG_KINDS = (SHIRT, "worker-garment")
_CAN_WAIT = ("suspected AF", "ectopic beats", "lead off")
_LOOK_BACK_S = 30
_HOLD_S = 20
"""Streaming goes on after an event, since an alarm clears only on a later normal window."""
_CONTEXT_S = 60
_UNHURRIED_FRAME_S = 5
_LOCATION_EVERY_S = 30
_NOTICE_AFTER_S = 30
_LEAD_OFF_S = range(10, 30)
_LEAST_COVER = 0.5
_SHORT_S = 10
_RATE_MARGIN = 0.02


@dataclass(frozen=True)
class Extras:
    """The additions to the paper's node, so that each can be measured."""

    urgent_path: bool = True
    strips: bool = True


class Node:
    """Seconds count from when it was switched on, which it believes was Unix time `epoch`."""

    def __init__(
        self,
        registration: Registration,
        epoch: int,
        extras: Extras | None = None,
        keep_s: int = KEEP_S,
    ) -> None:
        self.mode = registration.mode
        self.epoch = epoch
        self.table: Table | None = None
        self.memory = Memory(keep_s)
        self.outbox = Outbox(self.memory, as_intervals=registration.kind == STRAP)
        self.concern: str | None = None
        """Why the node is streaming, if it is."""
        self._extras = extras or Extras()
        self._gain = registration.counts_per_mv
        self._fs = round(registration.sample_rate_hz)
        self._detector = Mwqrs(self._fs) if registration.kind == SHIRT else None
        watched = registration.kind in _ECG_KINDS and self._extras.urgent_path
        self._watcher = Watcher(self._fs, self._rate_matters) if watched else None
        self._beats: IntArray = np.empty(0, np.int64)
        self._window_s = 0
        self._last_window_sent = False
        self._urgent_until_s = self._concern_until_s = 0
        self._streamed_s = 0
        self._undisturbed_s = 0
        self._flat_s = 0
        self._status: Status | None = None

    def sense(self, inputs: tuple[Counts, ...], seconds: int = 1, *, watch: bool = True) -> None:
        """Takes the next seconds of every input. `watch=False` skips the costly urgent path."""
        start_s = self.memory.end_s
        self.memory.append(inputs, seconds)
        if self._detector or self._watcher:
            lead_mv = self._millivolts(inputs[0][0])
            if self._watcher and watch:
                for second, chunk in enumerate(lead_mv.reshape(seconds, -1), start_s + 1):
                    contact = self._change_of_contact(chunk)
                    self._heed(self._watcher.feed(chunk) or contact, second)
            if self._detector:
                self._beats = np.append(self._beats, self._detector.feed(lead_mv))
                if self._detector.notice is None:
                    self._undisturbed_s = self.memory.end_s
                # A second late, as the detector reports a beat a moment after it.
                self._close_windows(self.memory.end_s - 1)
        self._stream(1 if self._detector else _UNHURRIED_FRAME_S)

    def report(
        self,
        battery_percent: int | None = None,
        location: tuple[float, float] | None = None,
        *,
        button: bool = False,
    ) -> None:
        """Takes the device's state now, and queues a status if there is news in it."""
        now_s = self.memory.end_s
        disturbed = bool(self._detector) and now_s - self._undisturbed_s >= _NOTICE_AFTER_S
        status = Status(now_s, battery_percent, button, disturbed, *location or (None, None))
        if button:
            self._heed("button", now_s)
        # An alarm should carry where the wearer is now.
        urgent = button or (location is not None and self.outbox.urgent)
        last = self._status
        if (
            last is None
            or urgent
            or (last.battery_percent, last.adjust_shirt) != (battery_percent, disturbed)
            or (location and now_s - last.time >= _LOCATION_EVERY_S)
        ):
            self._status = status
            self.outbox.add_note(status, urgent=urgent)

    def finish(self) -> None:
        """Before switching off: queues whatever was waiting for more signal."""
        if self._detector:
            self._beats = np.append(self._beats, self._detector.finish())
            self._close_windows(self.memory.end_s)
            if self._window_s < self.memory.end_s:
                self._close_window(self.memory.end_s)
        self._stream(1)
        if self.concern:
            self.outbox.add_signal(self.memory.end_s - _UNHURRIED_FRAME_S, self.memory.end_s)

    def set_epoch(self, epoch: int) -> None:
        """Corrects the clock. Unsent summaries are made again, on the true five-minute marks."""
        self.epoch = epoch
        if (oldest_s := self.outbox.oldest_summary_s()) is not None:
            self.outbox.withdraw_summaries()
            self._window_s = oldest_s
            self._close_windows(self.memory.end_s - 1)

    def _millivolts(self, counts: Counts) -> FloatArray:
        x = counts / self._gain
        x[counts == MISSING] = np.nan
        return x

    def _change_of_contact(self, second_mv: FloatArray) -> str | None:
        """The start and the end of a lead-off are sent, so that its alarm need not wait."""
        before_s = self._flat_s
        self._flat_s = before_s + 1 if second_mv.min() == second_mv.max() else 0
        mended = before_s >= _LEAD_OFF_S.start and not self._flat_s
        return "lead off" if mended or self._flat_s in _LEAD_OFF_S else None

    def _heed(self, reason: str | None, now_s: int) -> None:
        if reason:
            self.concern, self._concern_until_s = reason, now_s + _HOLD_S
            if reason not in _CAN_WAIT:
                self._urgent_until_s = now_s + _HOLD_S
        if now_s <= self._urgent_until_s:
            self.outbox.add_signal(now_s - _LOOK_BACK_S, now_s, urgent=True)
        elif self.concern and now_s % _UNHURRIED_FRAME_S == 0:
            self.outbox.add_signal(now_s - _LOOK_BACK_S, now_s)
        if now_s >= self._concern_until_s:
            self.concern = None

    def _stream(self, frame_s: int) -> None:
        now_s = self.memory.end_s
        if now_s - self._streamed_s >= frame_s:
            if self.mode == FULL or not self._detector:
                self.outbox.add_signal(self._streamed_s, now_s)
            self._streamed_s = now_s

    def _close_windows(self, until_s: int) -> None:
        while (
            end_s := self._window_s + SUMMARY_S - (self.epoch + self._window_s) % SUMMARY_S
        ) <= until_s:
            self._close_window(end_s)

    def _close_window(self, end_s: int) -> None:
        start_s, self._window_s = self._window_s, end_s
        low, high = np.searchsorted(self._beats, (start_s * self._fs, end_s * self._fs))
        beats = self._beats[low:high]
        summary = _summarise(start_s, end_s, beats / self._fs)
        # A shorter window's SDNN is not comparable: it is judged here, but gives no summary.
        if end_s - start_s == SUMMARY_S:
            self.outbox.add_note(summary)
        abnormal = self._calls_for_raw(summary)
        if abnormal:
            self.outbox.add_signal(start_s - _CONTEXT_S, end_s)
        elif self._last_window_sent:
            self.outbox.add_signal(start_s, start_s + _CONTEXT_S)
        self._last_window_sent = abnormal
        if self._extras.strips and not abnormal and self.mode != FULL:
            self._send_strips(max(start_s, self.memory.start_s), end_s, beats)
        unsent_s = self.outbox.oldest_summary_s()
        self._beats = self._beats[
            self._beats >= (end_s if unsent_s is None else unsent_s) * self._fs
        ]

    def _rate_matters(self, bpm: float) -> bool:
        """By the wearer's own limits, which are wider for exercise, once the node has them."""
        if self.table is None:
            return is_extreme(bpm)
        rates = (bpm * (1 - _RATE_MARGIN), bpm, bpm * (1 + _RATE_MARGIN))
        return any(self.table.actions({"heart_rate": rate}, _SHORT_S) for rate in rates)

    def _calls_for_raw(self, summary: Summary) -> bool:
        if self.table is None:
            return False
        if summary.avnn_ms is None:
            return True
        values = {
            "heart_rate": 60_000 / summary.avnn_ms,
            "avnn": summary.avnn_ms,
            "sdnn": summary.sdnn_ms,
            "rmssd": summary.rmssd_ms,
            "pnn50": summary.pnn50,
        }
        return "request_raw" in self.table.actions(values, SUMMARY_S)

    def _send_strips(self, start_s: int, end_s: int, beats: IntArray) -> None:
        if start_s < end_s:
            lead_mv = self._millivolts(self.memory.read(0, start_s, end_s)[0])
            for low_s, high_s in odd_strips(lead_mv, beats - start_s * self._fs, self._fs):
                self.outbox.add_signal(start_s + low_s, start_s + high_s)


def _summarise(start_s: int, end_s: int, beats_s: FloatArray) -> Summary:
    nn_ms = hrv.normal_intervals(beats_s)
    # A few normal beats before an arrest must not pass for five normal minutes.
    if np.nansum(nn_ms) / 1000 < _LEAST_COVER * (end_s - start_s):
        return Summary(start_s, None, None, None, None)
    measured = hrv.time_domain(beats_s, nn_ms)
    return Summary(start_s, measured.avnn, measured.sdnn, measured.rmssd, measured.pnn50)
