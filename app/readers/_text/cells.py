"""Splits a line into cells, and reads a cell as a number."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass

_MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "--", "?", ".", "!"}
_SPREADSHEET_ERROR = re.compile(r"(?i)#(n/a|nv|[a-z/0]+[!?])(?![^,;\t\"])")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '’\xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '’\xa0\u202f]\d{3})+(,\d*)?"),
}
ONE_COLUMN = "\x1f"
BLANKS = " "
PADDING = " \t\xa0\u202f\u200b\ufeff\x1a\0'\""


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str = "."
    grouped: bool = False
    """Whether the other mark was seen to group thousands."""

    def split(self, line: str) -> list[str]:
        if '"' in line:
            reader = csv.reader([line.strip(" ")], delimiter=self.separator, skipinitialspace=True)
            try:
                cells = next(reader)
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(None if self.separator == BLANKS else self.separator)
        return [cell.strip(PADDING) for cell in cells]

    def number(self, cell: str) -> float | None:
        """NaN for a cell that marks a missing value; None for one that is no number."""
        if cell.lower() in _MISSING or _SPREADSHEET_ERROR.match(cell):
            return math.nan
        cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
        cell = cell.replace("−", "-").removeprefix("=").strip('"')
        other = "," if self.decimal == "." else "."
        if (self.grouped or other not in cell or other == ",") and (
            grouped := _GROUPED[self.decimal].fullmatch(cell)
        ):
            cell = cell.replace(grouped[1][0], "")
        try:
            return None if "_" in cell else float(cell.replace(self.decimal, "."))
        except ValueError:
            return None


def is_blank(line: str) -> bool:
    """An empty row, which a spreadsheet saves as its separators. `""` alone is a missing value."""
    return line != '""' and not line.strip(PADDING + ",;|\n")


def is_comment(line: str) -> bool:
    bare = line.lstrip(PADDING)
    return bare.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(bare)
