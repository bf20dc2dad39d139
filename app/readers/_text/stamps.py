"""Dates and times of day, as loggers and spreadsheets write them."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from app.readers._source import Start
from app.signals._arrays import FloatArray

_DAY_S = 86_400
_YEARS = range(1900, 2500)
"""Others belong to another calendar, or to a clock that was never set."""
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}"
_STAMP = re.compile(
    rf"\[?(?:(?P<date>{_DATE})(?:[t_]|,? +))?(?P<a>\d{{1,9}}):(?P<b>\d\d|\d(?=:))(?::(?P<c>\d\d?))?"
    r"(?:[.,:](?P<fraction>\d+))?\s*(?P<half>[ap]m)?\s*(?P<zone>z|utc|gmt)?"
    rf"(?P<offset>[-+]\d\d(?::?\d\d)?)?(?: (?P<date_last>{_DATE}))?\]?",
    re.IGNORECASE,
)


def is_stamp(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell))


def is_date(cell: str) -> bool:
    return bool(re.fullmatch(_DATE, cell, re.IGNORECASE))


def start_of(text: str) -> Start:
    """A start as a header gives it. A time of day alone says too little, and is no start."""
    text = " ".join(text.split())
    if unix := re.fullmatch(r"(1\d{9}(\.\d*)?)|(1\d{9})(\d{3})+", text):
        return Start(datetime.fromtimestamp(float(unix[1] or f"{text[:10]}.{text[10:]}"), UTC))
    # After a date, 08:05.07 is a time of day, and not minutes and seconds.
    text = re.sub(r"(?<=\d )(\d\d?:\d\d)\.(\d\d)$", r"\1:\2", text)
    compact = r"^(\d{4})-?(\d\d)-?(\d\d)[T _]?(\d\d)[-:.]?(\d\d)[-:.]?(\d\d)"
    clock, found = Clock(), _STAMP.match(re.sub(compact, r"\1-\2-\3 \4:\5:\6", text))
    with suppress(ValueError, OverflowError):
        if found and int(found["a"]) <= 24 and int(found["b"]) < 60:
            start = clock.start(clock.seconds(found[0]))
            # A spreadsheet saves a stamp with a fraction as its minutes and seconds alone.
            is_cut = found["fraction"] and not found["c"]
            if start.doubt or start.at or (found.end() == len(text) and not is_cut):
                return start
    return Start(unread=text or None)


class Clock:
    """Turns one column's stamps, in order, into seconds from the first one's midnight."""

    def __init__(self) -> None:
        self._first_date = ""
        self._origins: dict[bool, date] = {}
        """The first date, by whether the day comes first, while both readings are possible."""
        self._days: dict[str, int] = {}
        self._offset_s: int | None = None
        self._last_s = 0.0
        self._midnights = 0

    def seconds(self, cell: str) -> float:
        found = _STAMP.fullmatch(cell)
        if not found:
            raise ValueError(f"{cell!r} is not a time")
        day = found["date"] or found["date_last"]
        a, b, c = int(found["a"]), int(found["b"]), int(found["c"] or 0)
        if found["c"] is None and found["fraction"]:
            a, b, c, period_s = 0, a, b, 3600
        else:
            period_s = _DAY_S
        if found["half"]:
            a = a % 12 + (12 if found["half"].lower() == "pm" else 0)
        seconds = 3600 * a + 60 * b + c + float(f"0.{found['fraction'] or 0}")
        if not day:
            self._midnights += seconds < self._last_s - period_s / 2
            self._last_s = seconds
            return seconds + self._midnights * period_s
        if found["zone"] or found["offset"]:
            digits = (found["offset"] or "+00").replace(":", "").ljust(5, "0")
            offset_s = int(digits[0] + "1") * (3600 * int(digits[1:3]) + 60 * int(digits[3:]))
            if abs(offset_s) >= _DAY_S:
                raise ValueError(f"{cell!r} has an impossible offset")
            self._offset_s = offset_s if self._offset_s is None else self._offset_s
            seconds += self._offset_s - offset_s
        return seconds + _DAY_S * self._day(day)

    def all_seconds(self, cells: NDArray[np.str_]) -> FloatArray:
        """The same for many; quick for ISO stamps of one length and offset."""
        iso = re.fullmatch(r"(\d{4}-\d\d-\d\d[T ][\d:.]{8,})(Z|[-+][\d:]+|)", cells[0])
        if iso and np.all(np.strings.str_len(cells) == len(iso[0])):
            with suppress(ValueError):
                if np.all(np.strings.endswith(cells, iso[2])):
                    at = cells.astype(f"S{len(iso[1])}").astype("datetime64[us]")
                    return np.asarray((at - at[0]).astype(float) / 1e6 + self.seconds(iso[0]))
        return np.array([self.seconds(cell.strip(" '")) for cell in cells.tolist()])

    def start(self, seconds: float) -> Start:
        if len(set(self._origins.values())) > 1:
            return Start(
                doubt=f"{self._first_date} may have the day or the month first: give --start"
            )
        if not self._origins:
            return Start()
        zone = None if self._offset_s is None else timezone(timedelta(seconds=self._offset_s))
        midnight = datetime.combine(next(iter(self._origins.values())), time(), zone)
        if midnight.year not in _YEARS or abs(seconds) > 1e9:
            return Start(unread=self._first_date)
        return Start(midnight + timedelta(seconds=seconds))

    def undo_clock_changes(self, times_s: FloatArray, zone: tzinfo | None) -> None:
        """Takes the hour that summer time adds or repeats out of local times, in place."""
        if zone is None or self._offset_s is not None or self.start(0).at is None:
            return
        jumps = np.flatnonzero(np.abs(np.diff(times_s)) > 1500)
        for row, before_s, after_s in zip(jumps, times_s[jumps], times_s[jumps + 1], strict=True):
            before, after = self.start(before_s).at, self.start(after_s).at
            if not (before and after):
                return
            was = before.replace(tzinfo=zone).astimezone(UTC)
            now = after.replace(tzinfo=zone, fold=int(after < before)).astimezone(UTC)
            times_s[row + 1 :] += (now - was).total_seconds() - (after_s - before_s)

    def _day(self, text: str) -> int:
        if text not in self._days:
            readings = _readings(text)
            if not self._days:
                self._first_date, self._origins = text, readings
            days = {
                order: (readings[order] - origin).days
                for order, origin in self._origins.items()
                if order in readings
            }
            if not days:
                raise ValueError(f"{text!r} is not a date")
            # Of two readings, the one in which the recording runs on to the next day is right.
            self._days[text] = min(days.values(), key=abs)
            self._origins = {o: self._origins[o] for o in days if days[o] == self._days[text]}
        return self._days[text]


def _readings(text: str) -> dict[bool, date]:
    """The date with the day first (True) and with the month first, where each is possible."""
    a, b, c = re.findall(r"\d+|[a-z]+", text.lower())
    if len(a) == 4 and a.isdecimal():
        orders = dict.fromkeys((True, False), (a, b, c))
    elif a.isalpha():
        orders = dict.fromkeys((True, False), (c, a, b))
    elif b.isalpha() or "." in text:
        orders = dict.fromkeys((True, False), (c, b, a))
    else:
        orders = {True: (c, b, a), False: (c, a, b)}
    readings = {}
    for order, (year, month, day) in orders.items():
        with suppress(ValueError):
            number = _MONTHS.split().index(month[:3]) + 1 if month.isalpha() else int(month)
            readings[order] = date(int(year) + (2000 if len(year) < 3 else 0), number, int(day))
    return readings
