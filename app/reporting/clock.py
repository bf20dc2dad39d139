"""A period's times as its reader sees them."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import cached_property
from itertools import groupby
from typing import Literal

Step = Literal["hour", "day"]

HOUR_S = 3600
DAY_S = 24 * HOUR_S
_QUARTER_S = 900
"""Every zone's offset, and every change of one, falls on a quarter of an hour."""


@dataclass(frozen=True)
class Moment:
    offset_s: float
    """From the start of the period."""
    time: str | None
    """RFC 3339 in the report's zone; None if the recording has no date."""


@dataclass(frozen=True)
class Clock:
    """A period in Unix seconds. With no zone it has no date, and times count from its start."""

    start_s: float
    end_s: float
    zone: tzinfo | None

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    def moment(self, at_s: float) -> Moment:
        time = self._local(round(at_s, 3)).isoformat(timespec="milliseconds") if self.zone else None
        return Moment(round(float(at_s - self.start_s), 3), time)

    def seconds(self, moment: Moment) -> float:
        return self.start_s + moment.offset_s

    def edges(self, step: Step) -> list[float]:
        """The period's ends, and each start of an hour or a day on the local clock between."""
        if not self.zone:
            every_s = HOUR_S if step == "hour" else DAY_S
            inner = [self.start_s + s for s in range(every_s, math.ceil(self.length_s), every_s)]
            return [self.start_s, *inner, self.end_s]
        first_s = int(self.start_s // _QUARTER_S * _QUARTER_S)
        quarters = range(first_s, math.ceil(self.end_s), _QUARTER_S)
        # The hour that repeats is told from the first by its offset.
        form = "%F %H %z" if step == "hour" else "%F"
        groups = groupby(quarters, lambda at_s: self._local(at_s).strftime(form))
        return [self.start_s, *[next(group) for _, group in groups][1:], self.end_s]

    def show(self, at: Moment | float, form: str = "%-d %b %H:%M:%S") -> str:
        """With its offset, in the hour that repeats."""
        at_s = self.seconds(at) if isinstance(at, Moment) else at
        if not self.zone:
            minutes, seconds = divmod(int(at_s - self.start_s), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        local = self._local(at_s)
        text = local.strftime(form.replace("%-d", str(local.day)))
        repeats = local.utcoffset() != local.replace(fold=1 - local.fold).utcoffset()
        return f"{text} {_offset(local)}" if repeats and "%H" in form else text

    def ticks(self, most: int = 9) -> list[tuple[float, str]]:
        """Round times for an axis."""
        if self.length_s <= 3 * HOUR_S:
            steps_s = (1, 2, 5, 10, 30, 60, 120, 300, 900, 1800)
            step_s = next(s for s in steps_s if self.length_s <= most * s)
            zero_s = 0 if self.zone else self.start_s
            first, last = (math.ceil((t - zero_s) / step_s) for t in (self.start_s, self.end_s))
            times_s = [zero_s + k * step_s for k in range(first, last)]
            form = "%H:%M:%S" if step_s < 60 else "%H:%M"
        else:
            hourly = self.length_s <= 3 * DAY_S
            times_s = self.edges("hour" if hourly else "day")[1:-1]
            times_s = times_s[:: math.ceil(len(times_s) / most)]
            form = "%-d %b" if not hourly else "%H:%M" if self.length_s < 2 * DAY_S else "%a %H:%M"
        return [(at_s, self.show(at_s, form).partition(" UTC")[0]) for at_s in times_s]

    @cached_property
    def zone_name(self) -> str:
        """Like "Europe/Berlin (UTC+02:00, then UTC+01:00)"."""
        offsets = (_offset(self._local(at_s)) for at_s in self.edges("day"))
        listed = ", then ".join(offset for offset, _ in groupby(offsets))
        name = str(self.zone)
        return name if name.startswith("UTC") else f"{name} ({listed})"

    def _local(self, at_s: float) -> datetime:
        return datetime.fromtimestamp(at_s, self.zone)


def _offset(local: datetime) -> str:
    minutes = round((local.utcoffset() or timedelta()).total_seconds() / 60)
    return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
