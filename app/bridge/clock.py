"""The server's time, as well as the bridge can know it."""

import time

_STEP_S = 2


def _elapsed_s() -> float:
    """Runs on while the computer sleeps, and ignores changes of its date."""
    if source := getattr(time, "CLOCK_BOOTTIME", None) or getattr(time, "CLOCK_MONOTONIC", None):
        return time.clock_gettime(source)
    return time.monotonic()


class Clock:
    """The server's time is `now()` plus `shift_s`.

    A small error is mended in `now()`, where the timelines follow it smoothly. A large one, as on a
    computer that started with the wrong date, goes into `shift_s`, which also mends the backlog.
    """

    def __init__(self) -> None:
        self.shift_s = 0
        self._base_s = time.time() - _elapsed_s()
        self._fine_s = 0.0

    def own(self) -> float:
        """The computer's date when the bridge started, and the time since."""
        return self._base_s + _elapsed_s()

    def now(self) -> float:
        return self.own() + self._fine_s

    def correct(self, least_s: float, most_s: float) -> int:
        """The server is between these bounds ahead of `own()`. Gives the change of `shift_s`."""
        error_s = min(max(self.shift_s + self._fine_s, least_s), most_s) - self.shift_s
        step_s = round(error_s - self._fine_s) if abs(error_s - self._fine_s) > _STEP_S else 0
        self.shift_s += step_s
        self._fine_s = error_s - step_s
        return step_s
