"""Named arrays, from MATLAB, NumPy or JSON, read as the columns of a table."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.readers import _names, _units
from app.readers._source import (
    Channel,
    Intervals,
    ReadError,
    Request,
    Start,
    Waveforms,
    check_size,
    rates_only,
)
from app.readers._text import columns
from app.readers._text.cells import Dialect
from app.readers._text.layout import TIME, Layout
from app.readers._text.preamble import Facts
from app.readers._text.stamps import Clock, start_of
from app.signals._arrays import FloatArray

Array = NDArray[Any]
_RATE = r"fs|sf|sr|srate|sfreq|freq(uency)?|rate|hz|sampl(e|ing)? ?(rate|freq(uency)?)( hz)?"
_START = r"start( ?(time|date))?|date( ?time)?|recorded( at)?"
_MOST_CHANNELS = 64
_OPENING_ROWS = 2000


def read(name: str, variables: Mapping[str, Array], request: Request) -> Waveforms | Intervals:
    """A variable within another is named by its path, with dots."""
    arrays = {
        key: np.squeeze(value)
        for key, value in variables.items()
        if value.dtype.kind in "iuf" and value.size > 1
    }
    tables = {
        key: np.atleast_2d(value if value.shape[0] <= value.shape[-1] else value.T)
        for key, value in arrays.items()
        if value.ndim <= 2 and (value.ndim == 1 or min(value.shape) <= _MOST_CHANNELS)
    }
    if not tables:
        if not arrays and any(_names.is_heart_rate(Channel(key)) for key in variables):
            raise rates_only(name)
        shapes = ", ".join(f"{key} is {value.shape}" for key, value in list(arrays.items())[:5])
        raise ReadError(
            f"{name} holds no signal: save one recording, as samples by up to {_MOST_CHANNELS} "
            "channels" + (f" ({shapes})" if shapes else "")
        )
    length = tables[_main(tables, request)].shape[1]
    channels, rows = [], []
    for key, table in tables.items():
        if table.shape[1] == length:
            channels += _channels(key, table, variables)
            rows += list(table)
    if len(rows) > _MOST_CHANNELS:
        raise ReadError(f"{name} holds over {_MOST_CHANNELS} signals: save one recording")
    # A time column is looked for at the left.
    order = sorted(range(len(rows)), key=lambda n: not re.search(TIME, channels[n].name))
    start = _texts(variables, _START)
    facts = Facts(_rate(variables), start=start_of(start[0]) if len(start) == 1 else Start())
    return as_table(name, [channels[n] for n in order], [rows[n] for n in order], facts, request)


def as_table(
    name: str, channels: Sequence[Channel], rows: Sequence[Array], facts: Facts, request: Request
) -> Waveforms | Intervals:
    def load(wanted: Sequence[int], _: Clock) -> list[FloatArray]:
        check_size(sum(rows[n].size for n in wanted))
        return [np.array(rows[n], np.float64) for n in wanted]

    opening = np.column_stack([row[:_OPENING_ROWS] for row in rows]).astype(np.float64)
    cells = [list(map(repr, row)) for row in opening.tolist()]
    layout = Layout(Dialect(","), ["number"] * len(rows), channels, facts, [], cells)
    return columns.interpret(name, layout, load, request)


def _own(key: str) -> str:
    return key.rpartition(".")[2]


def _main(tables: Mapping[str, Array], request: Request) -> str:
    """The variable that holds the recording. Those of another length are left out."""
    asked = _names.plain((request.channel or "").partition(",")[0])
    longest = sorted(tables, key=lambda key: -tables[key].shape[1])
    return min(
        longest,
        key=lambda key: (
            _names.plain(_own(key)) != asked,
            not _names.is_ecg(_own(key)),
            not (_names.is_interval(Channel(_own(key))) and tables[key].shape[1] > 20),
        ),
    )


def _channels(key: str, table: Array, variables: Mapping[str, Array]) -> list[Channel]:
    name, unit = _units.split(_own(key))
    if _names.says_ecg(key) and not re.search(TIME, name) and not _names.is_ecg(name):
        name = key if re.fullmatch("(?i)data|signal|samples|values?|x|y", name) else name
    is_time = [
        len(table) > 1 and bool(np.all(row[1:2000] > row[:1999][: row.size - 1])) for row in table
    ]
    labels = _texts(variables, r"labels?|leads?|(lead|channel|sig) ?names?|channels")
    units = _texts(variables, "units?")
    if re.search(TIME, name):
        return [Channel(name, unit)] * len(table)
    if len(labels) != len(table):
        labels = [f"{name} {n + 1}" for n in range(len(table))] if len(table) > 1 else [name]
        labels = [f"column {n + 1}" if is_time[n] else label for n, label in enumerate(labels)]
    units = units if len(units) == len(table) else (units[:1] or [""]) * len(table)
    return [
        Channel(label, unit or ("" if timed else each))
        for label, each, timed in zip(labels, units, is_time, strict=True)
    ]


def _texts(variables: Mapping[str, Array], pattern: str) -> list[str]:
    for key, value in variables.items():
        if value.dtype.kind == "U" and re.fullmatch(pattern, _names.plain(_own(key))):
            return [text.strip() for text in value.ravel().tolist()]
    return []


def _rate(variables: Mapping[str, Array]) -> float | None:
    for key, value in variables.items():
        if value.size == 1 and value.dtype.kind in "iuf" and 0 < value.item() < np.inf:
            if re.fullmatch(rf"(ecg )?({_RATE})( ecg)?", _names.plain(_own(key))):
                return float(value.item())
            # BIOPAC gives the time between samples.
            if key == "isi" and (unit_s := _units.seconds("".join(_texts(variables, "isi units")))):
                return 1 / (float(value.item()) * unit_s)
    return None
