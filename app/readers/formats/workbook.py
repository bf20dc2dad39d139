"""Excel workbooks. A sheet is saved as text, and read like any other table."""

import csv
import re
from dataclasses import replace
from datetime import date, time, timedelta
from pathlib import Path

from python_calamine import CalamineWorkbook

from app.readers import _archive
from app.readers._source import (
    Intervals,
    ReadError,
    Request,
    TooLarge,
    Waveforms,
    explained,
    one_of,
)
from app.readers._text import forms

_MOST_CELLS = 20_000_000
_MOST_COLUMNS = 16_384
_LEAST_ROWS = 20
"""With numbers in them, for a sheet to be a recording rather than its description."""


def read(path: Path, request: Request) -> Waveforms | Intervals:
    _check_extent(path)
    text = request.scratch / "sheet" / path.name
    text.parent.mkdir()
    with explained(path, "an Excel workbook"), path.open("rb") as content:
        try:
            book = CalamineWorkbook.from_filelike(content)
            names = book.sheet_names
            names = [name for name in names if _holds_numbers(book, name)] or names
            sheet = book.get_sheet_by_name(names[one_of(names, request)])
            has_fractions = False
            with text.open("w", encoding="utf-8", newline="") as file:
                writer = csv.writer(file, delimiter="\t", lineterminator="\n")
                for row in sheet.iter_rows() if sheet.height else ():
                    has_fractions |= any(isinstance(cell, float) and cell % 1 for cell in row)
                    if any(cells := [_text(cell) for cell in row]):
                        writer.writerow(cells)
                    else:
                        file.write("\n")
        except BaseException as error:
            # The library's Rust code reports a failed check as no ordinary exception.
            if type(error).__name__ == "PanicException":
                raise ValueError(str(error)) from error
            raise
    decimal = "." if has_fractions else request.decimal
    return forms.read(text, replace(request, decimal=decimal, record=None))


def _check_extent(path: Path) -> None:
    """The library holds a sheet as a full rectangle, however few of its cells are filled."""
    extents: dict[str, tuple[int, int, int]] = {}
    tail = b""
    for name, piece in _archive.pieces(path):
        text, tail = tail + piece, piece[-200:]
        rows, columns, unplaced = extents.get(name, (0, 0, 0))
        rows = max([rows, *map(int, re.findall(rb"""\sr\s*=\s*["'][A-Za-z]*(\d{1,12})""", text))])
        for letters in set(re.findall(rb"""\sr\s*=\s*["']([A-Za-z]{1,8})""", text)):
            number = sum((code - 64) * 26**n for n, code in enumerate(letters.upper()[::-1]))
            columns = max(columns, number)
        # A cell need not say where it is, and then follows the one before it.
        for row in re.split(rb"</(?:\w+:)?row>", text):
            unplaced = max(unplaced, len(re.findall(rb"<(?:\w+:)?c(?![^>]*\sr=)[\s>/]", row)))
        rows += len(re.findall(rb"<(?:\w+:)?row(?![^>]*\sr=)[\s>/]", text))
        extents[name] = rows, columns, unplaced
        if columns > _MOST_COLUMNS:
            raise ReadError(f"{path.name} is damaged: it has a cell beyond the last column")
        if rows * (columns + unplaced) > _MOST_CELLS:
            raise TooLarge(
                f"a sheet of {path.name} spans over {_MOST_CELLS:,} cells: save it as CSV"
            )


def _holds_numbers(book: CalamineWorkbook, name: str) -> bool:
    rows = book.get_sheet_by_name(name).to_python(nrows=10 * _LEAST_ROWS)
    return sum(any(re.match(r"-?\d", str(cell)) for cell in row) for row in rows) >= _LEAST_ROWS


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if type(cell) is date:
        return f"{cell}T00:00:00"
    return cell.isoformat() if isinstance(cell, date | time) else " ".join(str(cell).splitlines())
