"""An alarm's episodes: what it has been raised for, and so what an acknowledgement covers."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

SAME_EPISODE_S = 60
"""Matching windows with no more than this between them, and none that clears, are one episode."""
_KEPT = 50
"""Late data of an episode that was dropped counts as a new one, which errs towards calling."""

ClearedBetween = Callable[[float, float], bool]
"""Whether a window of the device that starts between two times would end the alarm."""


class Episode(NamedTuple):
    """One unbroken run of matches on one device. Times are measurement times, in Unix seconds."""

    assignment_id: int
    first_s: float
    last_s: float
    """The start of its last window that matched."""
    window_s: int
    ended_s: float | None = None
    """It was over by then. After a gap in the data that can be long after `last_s`."""
    misdated: bool = False
    """A fast clock dated it. Now that the clock is corrected, its times belong to other signal."""
    quiet: bool = False
    """It began without a call, as the return of a fault that had just been acknowledged."""
    lapsed: bool = False
    """Something else has followed its last match, but nothing that would clear it: VF after VT."""
    cut_off: bool = False
    """It ended only because its device left the patient, so late signal may hold more of it."""

    @property
    def is_going_on(self) -> bool:
        return self.ended_s is None

    @property
    def seen_until_s(self) -> float:
        return self.last_s + self.window_s

    def takes(self, match: "Episode", cleared_between: ClearedBetween) -> bool:
        """Whether a single match is more of this episode."""
        at_s = match.first_s
        if self.misdated or match.assignment_id != self.assignment_id:
            return False
        if self.ended_s is not None and at_s >= self.ended_s and not self.cut_off:
            return False
        if self.first_s <= at_s <= self.last_s:
            return True
        low_s, high_s = (at_s, self.first_s) if at_s < self.first_s else (self.last_s, at_s)
        near = high_s - low_s <= max(self.window_s, match.window_s) + SAME_EPISODE_S
        return near and not cleared_between(low_s, high_s)


def extended(
    known: Sequence[Episode], match: Episode, cleared_between: ClearedBetween
) -> list[Episode] | None:
    """The episodes with the match taken into those that it continues; None if it continues none."""
    takers = [episode for episode in known if episode.takes(match, cleared_between)]
    if not takers:
        return None
    newest = max(takers, key=lambda episode: episode.last_s)
    joined = newest._replace(first_s=min(episode.first_s for episode in (*takers, match)))
    if match.last_s >= newest.last_s:
        joined = joined._replace(last_s=match.last_s, window_s=match.window_s, lapsed=False)
        if joined.cut_off:
            joined = joined._replace(ended_s=joined.seen_until_s)
    return [*(episode for episode in known if episode not in takers), joined]


def with_new(known: Sequence[Episode], new: Episode) -> list[Episode]:
    """Adds an episode. Of two on one device, the earlier was over when the later began."""
    result = []
    for episode in known:
        kept = episode
        if episode.assignment_id == new.assignment_id and not episode.misdated:
            if episode.first_s > new.first_s and new.window_s:
                new = _over_by(new, episode.first_s)
            else:
                kept = _over_by(episode, max(new.first_s, episode.last_s))
        result.append(kept)
    return [*sorted(result, key=recency)[1 - _KEPT :], new]


def recency(episode: Episode) -> tuple[bool, bool, float]:
    """The greatest is the episode that the alarm shows."""
    return episode.is_going_on, not episode.misdated, episode.first_s


def _over_by(episode: Episode, at_s: float) -> Episode:
    return episode._replace(ended_s=at_s if episode.ended_s is None else min(episode.ended_s, at_s))
