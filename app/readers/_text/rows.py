"""Reads a table's columns piece by piece: clean pieces through pandas, others cell by cell."""

import math
from array import array
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import numpy as np

from app.readers._source import ReadError, Request, check_size
from app.readers._text.cells import BLANKS, is_blank, is_comment
from app.readers._text.encoding import open_text
from app.readers._text.layout import Layout
from app.readers._text.stamps import Clock
from app.signals._arrays import FloatArray

_PIECE_CHARACTERS = 1 << 19


def read(
    path: Path, layout: Layout, wanted: Sequence[int], clock: Clock, request: Request
) -> list[FloatArray]:
    """One array for each wanted column; stamps come as the clock's seconds."""
    # These grow in place, so a long file is never held twice.
    columns = [array("d") for _ in wanted]
    size = path.stat().st_size
    with open_text(path) as file:
        for _ in layout.opening:
            file.readline()
        line_number = len(layout.opening) + 1
        while text := file.read(_PIECE_CHARACTERS):
            text += file.readline(_PIECE_CHARACTERS)
            # The last piece may be cut short. It is all of a small file, which so needs no pandas.
            is_last = len(text) < _PIECE_CHARACTERS
            piece = None if is_last else _clean(text, layout, wanted, clock)
            if piece is None:
                piece = _untidy(text, line_number, is_last, layout, wanted, clock, request)
            for column, values in zip(columns, piece, strict=True):
                column.frombytes(values.tobytes())
            check_size(len(columns[0]) * max(1, len(columns) - 1))
            line_number += text.count("\n")
            request.progress(file.buffer.tell() / size)
    return [np.frombuffer(column) for column in columns]


def _clean(
    text: str, layout: Layout, wanted: Sequence[int], clock: Clock
) -> list[FloatArray] | None:
    """None if the piece holds anything but plain rows."""
    import pandas

    dialect = layout.dialect
    if dialect.grouped or "date" in layout.kinds or any(mark in text for mark in "#%\0"):
        return None
    if dialect.decimal == "," != dialect.separator:
        text = text.replace(",", ".")
    try:
        table = pandas.read_csv(
            BytesIO(text.encode()),
            sep=r"\s+" if dialect.separator == BLANKS else dialect.separator,
            header=None,
            names=range(len(layout.kinds)) if layout.ragged else None,
            dtype={
                n: float if k == "number" or (k == "empty" and n in wanted) else object
                for n, k in enumerate(layout.kinds)
            },
            na_values=["", "nan", "NaN", "!"],
            keep_default_na=False,
            low_memory=False,
        )
    except ValueError:
        return None
    stamped = [n for n in wanted if layout.kinds[n] == "stamp"]
    if table.shape[1] != len(layout.kinds) or not isinstance(table.index, pandas.RangeIndex):
        return None
    empty = table.isna().to_numpy()
    if empty.any() and (empty[:, stamped].any() or (table.shape[1] > 1 and empty.all(1).any())):
        return None
    try:
        return [
            clock.all_seconds(table[n].to_numpy(str)) if n in stamped else table[n].to_numpy()
            for n in wanted
        ]
    except ValueError:
        return None


def _untidy(
    text: str,
    first_line: int,
    is_last: bool,
    layout: Layout,
    wanted: Sequence[int],
    clock: Clock,
    request: Request,
) -> list[FloatArray]:
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), first_line)
        if not (is_blank(line) or is_comment(line) or line in layout.opening)
    ]
    unended = first_line + text.count("\n") if is_last else None
    rows = []
    for number, line in lines:
        try:
            cells = layout.dialect.split(line)
            if number == unended and len(cells) <= max(wanted) and not layout.ragged:
                raise ValueError("it is cut short")
            rows.append(_row(cells, layout, wanted, clock))
        except ValueError as error:
            if not (is_last and number == lines[-1][0]):
                raise ReadError(f"line {number}: {error}; mend or remove that line") from None
            request.notes.append(f"The last line, {line[:40]!r}, is no whole row and was left out.")
    return list(np.array(rows, float).reshape(-1, len(wanted)).T)


def _row(cells: list[str], layout: Layout, wanted: Sequence[int], clock: Clock) -> list[float]:
    width = len(layout.kinds)
    if any(cells[width:]) and not layout.ragged:
        raise ValueError(f"it has {len(cells)} cells where the others have {width}")
    if cells == ["!"]:  # A board prints this for a whole row while a lead is off.
        return [math.nan] * len(wanted)
    if len(cells) < width and cells[0] and not any(map(str.isdigit, "".join(cells))):
        raise ValueError(f"{cells[0][:40]!r} is not a row of numbers")
    cells += [""] * (width - len(cells))
    values = []
    for n in wanted:
        if layout.kinds[n] != "stamp":
            value = layout.dialect.number(cells[n])
        elif "date" in layout.kinds and cells[n]:
            value = clock.seconds(f"{cells[layout.kinds.index('date')]} {cells[n]}")
        else:
            value = clock.seconds(cells[n]) if cells[n] else math.nan
        if value is None:
            raise ValueError(f"{cells[n][:40]!r} in {layout.columns[n].name} is not a number")
        values.append(value)
    return values
