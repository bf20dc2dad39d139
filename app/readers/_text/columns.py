"""Decides what a table's columns are: time, signals, or RR intervals."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from app.readers import _choice, _names, _units
from app.readers._source import (
    Channel,
    Intervals,
    ReadError,
    Request,
    Samples,
    Start,
    Waveforms,
    rates_only,
)
from app.readers._text import grid, intervals, rows
from app.readers._text.layout import TIME, Layout, sniff
from app.readers._text.stamps import Clock, start_of
from app.signals._arrays import FloatArray

Loader = Callable[[Sequence[int], Clock], list[FloatArray]]
"""Gives these columns whole, as arrays that the caller may change."""
_COUNTER = r"(?i)^(-|#|n|nr|no|id|index|idx|row|beat|n?seq\w*|counter|sample ?(#|n\w*|index)?)\.?$"
_UNIX_S = (6e8, 5e9)
_DAY_S = 86_400.0
_SHEET_DAYS = (36_526, 73_051)
"""The years 2000 to 2099, as a spreadsheet counts days from `_SHEET_ORIGIN`."""
_SHEET_ORIGIN = datetime.fromisoformat("1899-12-30")
_FIRST_NANOSECOND_CLOCK_S = 1.2e9
"""A strap counts nanoseconds from 2000, which would pass for a Unix time before 2008."""


@dataclass(frozen=True)
class _Table:
    name: str
    columns: Loader
    layout: Layout
    request: Request
    time: int | None
    time_unit_s: float | None
    """None if the time column only counts rows."""

    def load(self, wanted: Sequence[int]) -> tuple[list[FloatArray], FloatArray | None, Start]:
        """The columns, their times from the first row, and when that was."""
        clock = Clock()
        timed = [] if self.time is None else [self.time]
        columns = self.columns([*wanted, *timed], clock)
        start = self.layout.facts.start
        if not columns[0].size:
            raise ReadError(f"{self.name} holds no whole row")
        if self.time is None:
            return columns, None, start
        times_s = columns.pop()
        if not (dated := np.isfinite(times_s)).all():
            if not dated.any() or any(np.isfinite(c[~dated]).any() for c in columns):
                row = int(np.argmin(dated)) + 1
                raise ReadError(f"row {row:,} of the data has no time: mend or remove it")
            times_s, columns = times_s[dated], [column[dated] for column in columns]
        times_s *= self.time_unit_s or 1
        first_s = float(times_s[0])
        if self.layout.kinds[self.time] == "stamp":
            clock.undo_clock_changes(times_s, self.request.zone)
            start = found if (found := clock.start(first_s)) != Start() else start
        elif self.time_unit_s == _DAY_S:
            self.request.notes.append("The time column was read as a spreadsheet's days from 1900.")
            start = Start(_SHEET_ORIGIN + timedelta(seconds=round(first_s, 3)))
        elif _UNIX_S[0] < first_s < _UNIX_S[1] and not self._is_device_clock(first_s):
            start = Start(datetime.fromtimestamp(first_s, UTC))
        elif "stamp" in self.layout.kinds:
            first_row = self.layout.rows[0][self.layout.kinds.index("stamp") :]
            start = start_of("".join(first_row[:1]))
        elif first_s > _UNIX_S[0] / 2 and not start.at:
            start = Start(unread=f"{first_s:.0f} s on the device's clock")
        elif start.at and self.time_unit_s and 0 < first_s < 86_400:
            start = Start(start.at + timedelta(seconds=first_s))
        times_s -= first_s
        return columns, times_s, start

    def _is_device_clock(self, first_s: float) -> bool:
        """Such a clock counts from a year of its maker's choosing."""
        name = self.layout.columns[self.time or 0].name
        is_straps = self.time_unit_s == 1e-9 and first_s < _FIRST_NANOSECOND_CLOCK_S
        return is_straps or bool(re.search("(?i)sensor|device", name))


def read(path: Path, request: Request) -> Waveforms | Intervals:
    layout = sniff(path, request.decimal)
    return interpret(
        path.name,
        layout,
        lambda wanted, clock: rows.read(path, layout, wanted, clock, request),
        request,
    )


def interpret(name: str, layout: Layout, loader: Loader, request: Request) -> Waveforms | Intervals:
    """Also for tables that are not text."""
    numbers = {n: _opening(layout, n) for n, kind in enumerate(layout.kinds) if kind == "number"}
    for n, column in enumerate(layout.columns):
        if layout.kinds[n] == "text" and _names.plain(column.name) == "ecg" and not request.channel:
            cell = "".join(layout.rows[0][n : n + 1])[:40]
            raise ReadError(
                f"the column {column.name} holds text such as {cell!r}: save it as numbers"
            )
    times, counters = _time_columns(layout, numbers)
    signals = [n for n in numbers if n not in times and n not in counters]
    if not signals:
        return _beat_times(_Table(name, loader, layout, request, None, None), numbers)
    # An unnamed column that holds values only later on, such as a lead that starts late, counts.
    signals += [
        n
        for n, kind in enumerate(layout.kinds)
        if kind == "empty" and not layout.columns[n].name.startswith(("column ", "-"))
    ]
    signals.sort()
    time, unit_s = _best_time(layout, numbers, times, counters)
    table = _Table(name, loader, layout, request, time, unit_s)
    channels = [_channel(layout, n) for n in signals]

    if not unit_s:
        _note_unread_times(layout, numbers, request)

    rr = _interval_column(table, numbers, signals, channels)
    if rr is None:
        rates = [channel for channel in channels if _names.is_heart_rate(channel)]
        if rates and not request.channel and _is_slow(table, numbers, channels):
            raise rates_only(name)
        return Waveforms(channels, lambda indices: _samples(table, [signals[i] for i in indices]))
    if not (request.channel or request.unit or _names.is_interval(channels[rr])):
        _check_unnamed_intervals(channels[rr], request)
    if not unit_s:
        table = replace(table, time=None, time_unit_s=None)
    (values,), times_s, start = table.load([signals[rr]])
    return intervals.to_beats(values, channels[rr].unit, times_s, start, request)


def _note_unread_times(layout: Layout, numbers: dict[int, FloatArray], request: Request) -> None:
    """Times in an unknown form, or that a spreadsheet rounded to one value like 1.71E+12."""
    for n, column in enumerate(layout.columns):
        is_rounded = n in numbers and _unix_unit_s(numbers[n])
        if re.search(TIME, column.name) and (layout.kinds[n] == "text" or is_rounded):
            cell = "".join(layout.rows[0][n : n + 1])[:40]
            request.notes.append(
                f"The column {column.name}, with times like {cell!r}, was not understood, so gaps "
                "would go unseen; --start gives the start."
            )


def _check_unnamed_intervals(channel: Channel, request: Request) -> None:
    if _names.is_other_measure(channel):
        raise ReadError(
            f"the column {channel.name} is neither an ECG nor RR intervals by its name: give a "
            "file with one of those, or insist with --channel 1"
        )
    if _units.seconds(channel.unit):
        request.notes.append(f"No column is named as RR intervals; {channel.name} was taken.")


def _opening(layout: Layout, column: int) -> FloatArray:
    values = (layout.dialect.number(row[column]) for row in layout.rows if column < len(row))
    return np.array([value for value in values if value is not None and np.isfinite(value)])


def _channel(layout: Layout, column: int) -> Channel:
    found = layout.columns[column]
    if layout.facts.ecg_converter and _names.is_ecg(found.name):
        return Channel(found.name, "mV")
    # A unit that was seen in another column's heading is that column's alone.
    is_taken = any(other.unit == layout.facts.unit for other in layout.columns)
    return Channel(found.name, found.unit or ("" if is_taken else layout.facts.unit))


def _time_columns(layout: Layout, numbers: dict[int, FloatArray]) -> tuple[list[int], list[int]]:
    """Columns that tell the time, and columns that only number the rows."""
    times = [n for n, kind in enumerate(layout.kinds) if kind == "stamp"]
    counters: list[int] = []
    for n, values in numbers.items():
        name, unit = layout.columns[n].name, layout.columns[n].unit
        steps = np.diff(values)
        rises = steps.size > 0 and np.mean(steps >= 0) > 0.98 and np.mean(steps > 0) > 0.001
        by_one = rises and np.median(steps) == 1 and not np.any(values % 1)
        leads = n == len(times) + len(counters) and not _names.is_ecg(name)
        leads &= len(layout.kinds) > 1 or steps.size >= 20
        is_interval = _names.is_interval(layout.columns[n])
        if name == "-" or (by_one and re.match(_COUNTER, name)):
            counters.append(n)
        elif (
            rises
            and not is_interval
            and (re.search(TIME, name) or (by_one and _units.seconds(unit)))
        ):
            unix = any(_UNIX_S[0] < values[0] * u < _UNIX_S[1] for u in (1, 1e-3))
            (counters if by_one and not (unix or _units.seconds(unit)) else times).append(n)
        elif rises and leads and not is_interval and np.mean(steps > 0) > 0.2:
            (counters if by_one and values[0] < _UNIX_S[0] else times).append(n)
    return times, counters


def _best_time(
    layout: Layout, numbers: dict[int, FloatArray], times: list[int], counters: list[int]
) -> tuple[int | None, float | None]:
    # A device's own clock is steadier than the stamps of the phone that logged it.
    ticks = [n for n in times if re.fullmatch("(?i)ticks|no.?units?", layout.columns[n].unit)]
    for n in sorted(times, key=lambda n: (n in ticks, layout.kinds[n] == "stamp")):
        if layout.kinds[n] == "stamp":
            return n, 1.0
        return n, _units.seconds(layout.columns[n].unit) or _guess_time_unit_s(numbers[n])
    rising = [n for n in counters if np.all(np.diff(numbers[n]) > 0)]
    return next((n for n in rising if layout.columns[n].name != "-"), None), None


def _unix_unit_s(values: FloatArray) -> float | None:
    """The unit in which the first of these is a Unix time, if there is one."""
    units_s = (1.0, 1e-3, 1e-6, 1e-9) if values.size else ()
    return next((unit for unit in units_s if _UNIX_S[0] < values[0] * unit < _UNIX_S[1]), None)


def _guess_time_unit_s(values: FloatArray) -> float:
    if unit_s := _unix_unit_s(values):
        return unit_s
    steps = np.diff(values)
    step = np.mean(steps[steps <= 3 * np.median(steps[steps > 0])])
    if step * _DAY_S < 5 and _SHEET_DAYS[0] < values[0] < _SHEET_DAYS[1]:
        return _DAY_S
    if step < 0.95 or (step < 1.9 and np.std(steps) > 0.002 and np.any(values % 1)):
        return 1.0
    return 1e-3 if step < 1900 else 1e-6 if step < 1e5 else 1e-9


def _is_slow(table: _Table, numbers: dict[int, FloatArray], channels: list[Channel]) -> bool:
    """Whether a table with heart rates in it has no waveform beside them."""
    if any(_names.is_ecg(channel.name) for channel in channels):
        return False
    if len(channels) == 1 or (span_s := _opening_span_s(table, numbers)) is None:
        return all(_names.is_heart_rate(c) or "hrv" in c.name.lower() for c in channels)
    # Beside a waveform, each rate is repeated over many rows.
    rates = [x for n, x in numbers.items() if _names.is_heart_rate(table.layout.columns[n])]
    changes_often = any(np.count_nonzero(np.diff(x)) > len(table.layout.rows) / 10 for x in rates)
    return changes_often or len(table.layout.rows) < 10 * span_s


def _opening_span_s(table: _Table, numbers: dict[int, FloatArray]) -> float | None:
    """How long the first rows last; None if that is not told."""
    if table.time is None or not table.time_unit_s:
        return None
    if table.time in numbers:
        return float(np.ptp(numbers[table.time])) * table.time_unit_s
    clock, stamped = Clock(), table.layout.rows[:-1]
    try:
        return -clock.seconds(stamped[0][table.time]) + clock.seconds(stamped[-1][table.time])
    except (ValueError, IndexError):
        return None


def _interval_column(
    table: _Table, numbers: dict[int, FloatArray], signals: list[int], channels: list[Channel]
) -> int | None:
    """Which of the channels holds RR intervals, if this is such a list."""
    request, facts = table.request, table.layout.facts
    choices = list(range(len(channels)))
    if request.channel:
        choices = _choice.named(channels, request.channel)
    if not request.takes_intervals and len(choices) > 1:
        return None
    if any(_names.is_ecg(channels[n].name) for n in choices) and len(choices) > 1:
        return None
    for n in choices:
        if _names.is_interval(channels[n]):
            # On a monitor, RR beside the heart rate is the respiratory rate.
            values = numbers.get(signals[n], np.empty(0))
            is_breathing = values.size and 4 < np.median(values) < 60 and not channels[n].unit
            if is_breathing and not request.unit and any(map(_names.is_heart_rate, channels)):
                raise rates_only(table.name)
            return n
    if not request.channel and any(map(_names.is_heart_rate, channels)):
        return None
    if len(choices) > 1 or not request.takes_intervals:
        return None
    (n,) = choices
    if _units.seconds(request.unit or channels[n].unit):
        return n
    if request.fs or request.unit or _units.millivolts(channels[n].unit):
        return None
    values = numbers.get(signals[n], np.empty(0))
    unit_s = intervals.guess_unit_s(values)
    # Times that rise by one count samples, even where their unit is not told.
    counts_samples = table.time is not None and re.search(
        TIME, table.layout.columns[table.time].name
    )
    if not unit_s or values.size < 2 or (counts_samples and not table.time_unit_s):
        return None
    if table.time is not None and table.time_unit_s:
        span_s = _opening_span_s(table, numbers)
        return n if span_s and 0.7 < span_s / (values.sum() * unit_s) < 5 else None
    is_waveform = intervals.is_waveform(values)
    is_waveform |= not facts.mentions_intervals and intervals.is_hum_or_stuck(values)
    if _names.is_ecg(channels[n].name) or (facts.fs and is_waveform):
        return None
    if facts.fs and not facts.mentions_intervals:
        raise ReadError(
            f"the file speaks of {facts.fs:g} Hz but looks like RR intervals: give --unit ms or "
            "--unit s if it is, or --fs if it is a signal"
        )
    if is_waveform or (not facts.mentions_intervals and _hides_an_ecg(table, signals[n])):
        raise ReadError(
            "the file looks like a signal but does not give its sample rate: give it in hertz "
            "with --fs, or --unit ms or --unit s if these are RR intervals"
        )
    return n


def _hides_an_ecg(table: _Table, column: int) -> bool:
    """Under noise, the first rows of a fast converter show no waveform, and the rest must."""
    from app.readers import _likeness

    return _likeness.is_ecg_at_some_rate(table.columns([column], Clock())[0])


def _beat_times(table: _Table, numbers: dict[int, FloatArray]) -> Intervals:
    """A table with nothing but times is a list of beats, if they are a heartbeat apart."""
    column = max(numbers)
    unit = table.layout.columns[column].unit
    unix_s = _unix_unit_s(numbers[column])
    name, request = table.layout.columns[column].name, table.request
    may_count = not (unix_s or request.unit or _units.seconds(unit) or np.any(numbers[column] % 1))
    fs = (request.fs or table.layout.facts.fs) if may_count else None
    steps = np.diff(numbers[column]) * (unix_s or 1) / (fs or 1)
    if may_count and not fs and re.search("(?i)sample|index|idx", name) and np.any(steps > 20):
        raise ReadError(f"{table.name} lists beats by sample number: give the rate with --fs")
    if not intervals.guess_unit_s(steps) or not np.ptp(steps) > 1e-6:
        raise ReadError(f"{table.name} holds times or row numbers, but no signal")
    (times,), _, start = table.load([column])
    if fs:
        times, unit = times / fs, "s"
    what = f"sample numbers at {fs:g} Hz" if fs else "times"
    request.notes.append(f"Read as the {what} of heartbeats.")
    if unix_s:
        times, unit = np.round((times - numbers[column][0]) * unix_s, 6), "s"
        start = Start(datetime.fromtimestamp(numbers[column][0] * unix_s, UTC))
    return intervals.to_beats(np.diff(times), unit, None, start, table.request)


def _samples(table: _Table, wanted: list[int]) -> Samples:
    layout, request = table.layout, table.request
    columns, times_s, start = table.load(wanted)
    fs = layout.facts.fs
    if times_s is not None and times_s.size > 1:
        try:
            fitted = grid.fit(times_s, len(columns))
        except ReadError:
            if not request.fs or np.ptp(times_s) > 120:
                raise
            request.notes.append("The time column could not be used, so gaps would go unseen.")
        else:
            del times_s
            columns = [fitted.place(columns.pop(0)) for _ in wanted]
            if gaps := fitted.first_samples.size - 1:
                request.notes.append(f"Gaps in the time column, kept as gaps: {gaps:,}.")
            if table.time_unit_s:
                fs = _agreed_rate(fs, fitted.fs, request)
    if converter := layout.facts.ecg_converter:
        for n, column in zip(wanted, columns, strict=True):
            if _names.is_ecg(layout.columns[n].name) and not request.unit:
                column -= converter[0]
                column *= converter[1]
    return Samples(columns, [fs] * len(columns), start)


def _agreed_rate(stated: float | None, fitted: float, request: Request) -> float:
    if stated is None:
        request.notes.append(f"The time column gives a sample rate of {fitted:g} Hz.")
    elif abs(stated / fitted - 1) > 0.02 and not request.fs:
        raise ReadError(
            f"the file states a sample rate of {stated:g} Hz, but its times give {fitted:g} Hz: "
            "say which is right with --fs"
        )
    return stated or fitted
