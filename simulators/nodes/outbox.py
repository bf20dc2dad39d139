"""What a node still has to send.

Signal is queued as stretches of the node's memory, and everything is stamped only as it leaves. So
a corrected clock mends the whole backlog, and a backlog goes in long frames, which pack better.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from app.protocol import beat_grid, frames
from app.protocol.frames import Status, Summary, Waveform
from simulators.nodes.memory import Memory

_Span = tuple[int, int]
_Note = Summary | Status
_FRAME_S = 60


class _Spans:
    """A set of whole seconds."""

    def __init__(self) -> None:
        self.spans: list[_Span] = []

    def add(self, start: int, end: int) -> None:
        if start < end:
            touching = [(a, b) for a, b in self.spans if a <= end and b >= start] + [(start, end)]
            apart = [(a, b) for a, b in self.spans if a > end or b < start]
            joined = (min(a for a, _ in touching), max(b for _, b in touching))
            self.spans = sorted([*apart, joined])

    def remove(self, start: int, end: int) -> None:
        sides = [side for a, b in self.spans for side in ((a, min(b, start)), (max(a, end), b))]
        self.spans = [(a, b) for a, b in sides if a < b]

    def absent(self, start: int, end: int) -> Iterator[_Span]:
        for a, b in self.spans:
            if a < end and b > start:
                yield start, a
                start = b
        yield start, end


@dataclass
class Batch:
    """The frames of one request, and what they stand for."""

    urgent: bool
    frames: list[bytes] = field(default_factory=list)
    spans: list[_Span] = field(default_factory=list)
    notes: list[_Note] = field(default_factory=list)


class Outbox:
    """Times count from when the node was switched on."""

    def __init__(self, memory: Memory, *, as_intervals: bool = False) -> None:
        self.lost_s = 0
        """Seconds that were due, and left the memory before they could be sent."""
        self._memory = memory
        self._as_intervals = as_intervals
        self._urgent = _Spans()
        self._due = _Spans()
        self._sent = _Spans()
        self._urgent_notes: list[_Note] = []
        self._notes: list[_Note] = []

    def __bool__(self) -> bool:
        return bool(self._due.spans or self._notes or self._urgent_notes)

    @property
    def urgent(self) -> bool:
        return bool(self._urgent.spans or self._urgent_notes)

    def add_note(self, note: _Note, *, urgent: bool = False) -> None:
        (self._urgent_notes if urgent else self._notes).append(note)

    def add_signal(
        self, start_s: int, end_s: int, *, urgent: bool = False, again: bool = False
    ) -> None:
        """Queues what is held of a stretch and, unless `again`, was not sent before."""
        start_s, end_s = max(start_s, self._memory.start_s), min(end_s, self._memory.end_s)
        for span in [(start_s, end_s)] if again else self._sent.absent(start_s, end_s):
            self._due.add(*span)
            if urgent:
                self._urgent.add(*span)

    def owes(self, start_s: int, end_s: int) -> bool:
        return any(a < end_s and b > start_s for a, b in self._due.spans)

    def oldest_summary_s(self) -> int | None:
        return next((note.time for note in self._notes if isinstance(note, Summary)), None)

    def withdraw_summaries(self) -> None:
        self._notes = [note for note in self._notes if not isinstance(note, Summary)]

    def batch(self, epoch: int, max_bytes: int) -> Batch:
        """The next request, which ends once it passes `max_bytes`. Nothing urgent shares one."""
        self._forget()
        batch = Batch(self.urgent)
        size = 0
        for item in self._items(batch.urgent):
            if isinstance(item, tuple):
                batch.spans.append(item)
                encoded = self._encode(*item, epoch, batch.urgent)
            else:
                batch.notes.append(item)
                encoded = [frames.encode(replace(item, time=epoch + item.time))]
            batch.frames += encoded
            size += sum(map(len, encoded))
            if size >= max_bytes:
                break
        return batch

    def settle(self, batch: Batch) -> None:
        """The platform has answered for everything in the batch."""
        for span in batch.spans:
            self._urgent.remove(*span)
            self._due.remove(*span)
            self._sent.add(*span)
        done = set(batch.notes)
        self._urgent_notes = [note for note in self._urgent_notes if note not in done]
        self._notes = [note for note in self._notes if note not in done]

    def _items(self, urgent: bool) -> Iterator[_Note | _Span]:
        if urgent:
            # Newest first: after a long outage, what is happening now matters most.
            yield from self._urgent_notes
            for start, end in reversed(self._urgent.spans):
                yield from ((max(start, at - _FRAME_S), at) for at in range(end, start, -_FRAME_S))
            return
        # Signal before summaries, or the platform would ask for what is already on its way.
        for start, end in self._due.spans:
            yield from ((at, min(end, at + _FRAME_S)) for at in range(start, end, _FRAME_S))
        yield from self._notes

    def _encode(self, start_s: int, end_s: int, epoch: int, urgent: bool) -> list[bytes]:
        encoded: list[bytes] = []
        for index, fs in enumerate(self._memory.rates_hz):
            samples = self._memory.read(index, start_s, end_s)
            wave = Waveform(epoch + start_s, 0, index, urgent, samples)
            if self._as_intervals:
                encoded += map(frames.encode, beat_grid.to_intervals(wave))
            else:
                encoded += frames.cut(wave, fs, _FRAME_S)
        return encoded

    def _forget(self) -> None:
        oldest = self._memory.start_s
        self.lost_s += sum(min(b, oldest) - a for a, b in self._due.spans if a < oldest)
        for spans in (self._urgent, self._due, self._sent):
            spans.remove(0, oldest)
