"""Tells a device that streams in real time from a client that sends as fast as it is answered.

The first loses nothing if its request waits a moment for others to share a commit with. The second
would slow down by as much.
"""

from collections.abc import Hashable

_LEISURELY_S = (0.5, 3.0)
"""Between two requests on one connection. After longer, its port may have gone to another."""


class Paces:
    def __init__(self) -> None:
        self._recent: dict[Hashable, float] = {}
        self._older: dict[Hashable, float] = {}
        self._turn_at_s = 0.0

    def is_leisurely(self, connection: Hashable, now_s: float) -> bool:
        """Call once for each request."""
        least_s, most_s = _LEISURELY_S
        if now_s >= self._turn_at_s:
            self._older, self._recent, self._turn_at_s = self._recent, {}, now_s + most_s
        last_s = self._recent.get(connection, self._older.get(connection))
        self._recent[connection] = now_s
        return last_s is not None and least_s <= now_s - last_s <= most_s
