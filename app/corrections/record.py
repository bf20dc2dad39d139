"""The beats and episodes of a stretch of time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from app.corrections import spans
from app.corrections.spans import Spans
from app.signals._arrays import BoolArray, FloatArray, IntArray

Labels = NDArray[np.str_]
Status = Literal["found", "confirmed", "added"]

ARTEFACT = "artefact"
FAULTS = ("lead_off", "unreadable", ARTEFACT)
STOPS = ("pause", "asystole")
PAUSE_S, ASYSTOLE_S = 3.0, 4.0
EDGE_S = 0.02
"""Episodes are stored to a hundredth of a second, so a beat this near to one belongs to it."""


class Found(spans.Timed, Protocol):
    @property
    def kind(self) -> str: ...


@dataclass(frozen=True)
class Episode:
    kind: str
    start_s: float
    end_s: float
    status: Status = "found"
    """Found by the machine or in corrected beats; or else confirmed or added by a person."""
    source: int = 0
    """Which device's it is, by the number that the caller gave."""


@dataclass(frozen=True, eq=False)
class Record:
    times_s: FloatArray
    labels: Labels
    """N, S, V, Q or /."""
    machine_labels: Labels
    """What the machine called each beat; a space for one that a person added."""
    rr_s: FloatArray
    """The interval that ends at each beat, or NaN if a beat may be hidden in it."""
    nn_ms: FloatArray
    """That interval if it is normal-to-normal, else NaN."""
    episodes: Sequence[Episode]
    """In order of start."""
    held: Spans
    """Where signal was received."""
    analysed: Spans
    """Where it could be read."""

    @classmethod
    def of(
        cls,
        times_s: ArrayLike,
        labels: Iterable[str],
        nn_ms: ArrayLike,
        episodes: Iterable[Found],
        held: ArrayLike,
        source: int = 0,
    ) -> "Record":
        """From the machine's results. `held` has pairs of start and end."""
        times, nn = np.asarray(times_s, np.float64), np.asarray(nn_ms, np.float64)
        symbols, received = np.array(list(labels), "U1"), spans.joined(held)
        found = in_order(Episode(str(e.kind), e.start_s, e.end_s, source=source) for e in episodes)
        analysed = spans.less(received, covered_by(found, FAULTS))
        rr_s = intervals(times, found, analysed)
        rr_s = np.where(np.isnan(rr_s), nn / 1000, rr_s)
        return cls(times, symbols, symbols, rr_s, nn, found, received, analysed)

    def beats_in(self, episode: spans.Timed) -> slice:
        return between(self.times_s, episode)

    def rate_bpm(self, episode: spans.Timed) -> float | None:
        """The mean over the known intervals between its beats."""
        rr_s = self.rr_s[self.beats_in(episode)][1:]
        rr_s = rr_s[rr_s > 0]
        return float(60 / rr_s.mean()) if rr_s.size else None

    def cut(self, start_s: float, end_s: float) -> "Record":
        """What lies from `start_s` up to `end_s`. Episodes are cut there too."""
        whole = spans.joined([(start_s, end_s)])
        episodes = [
            replace(e, start_s=max(e.start_s, start_s), end_s=min(e.end_s, end_s))
            for e in self.episodes
            if e.start_s < end_s and e.end_s > start_s
        ]
        return replace(
            self.only(slice(*self.times_s.searchsorted((start_s, end_s)))),
            episodes=episodes,
            held=spans.both(self.held, whole),
            analysed=spans.both(self.analysed, whole),
        )

    def only(self, beats: slice | BoolArray | IntArray) -> "Record":
        columns = (self.times_s, self.labels, self.machine_labels, self.rr_s, self.nn_ms)
        times_s, labels, machine_labels, rr_s, nn_ms = (column[beats] for column in columns)
        return Record(
            *(times_s, labels, machine_labels, rr_s, nn_ms),  # type: ignore[arg-type]
            self.episodes,
            self.held,
            self.analysed,
        )


def between(times_s: FloatArray, span: spans.Timed) -> slice:
    first, last = times_s.searchsorted((span.start_s - EDGE_S, span.end_s + EDGE_S)).tolist()
    return slice(first, last)


def in_order(episodes: Iterable[Episode]) -> list[Episode]:
    return sorted(episodes, key=lambda e: (e.start_s, e.kind))


def covered_by(episodes: Iterable[Episode], kinds: Sequence[str], margin_s: float = 0) -> Spans:
    return spans.of((e for e in episodes if e.kind in kinds), margin_s)


def unbroken(times_s: FloatArray, episodes: Sequence[Episode], analysed: Spans) -> FloatArray:
    """The interval that ends at each beat, or NaN across a gap, a fault or fibrillation."""
    rr_s = np.diff(times_s, prepend=np.nan)
    readable = spans.less(analysed, covered_by(episodes, ["vf"]))
    rr_s[1:][spans.shared_s(times_s[:-1], times_s[1:], readable) < rr_s[1:] - EDGE_S] = np.nan
    return rr_s


def intervals(times_s: FloatArray, episodes: Sequence[Episode], analysed: Spans) -> FloatArray:
    """As `unbroken`. A long interval that is no pause holds beats that were missed."""
    rr_s = unbroken(times_s, episodes, analysed)
    still = spans.inside(times_s - np.nan_to_num(rr_s) / 2, covered_by(episodes, STOPS))
    rr_s[(rr_s >= PAUSE_S) & ~still] = np.nan
    return rr_s


def nearest(times_s: FloatArray, wanted_s: FloatArray, within_s: float) -> IntArray:
    """For each wanted time, the position of the nearest of the rising `times_s`, or else -1."""
    if not len(times_s):
        return np.full(len(wanted_s), -1)
    at = ((times_s[1:] + times_s[:-1]) / 2).searchsorted(wanted_s)
    return np.where(np.abs(times_s[at] - wanted_s) <= within_s, at, -1)
