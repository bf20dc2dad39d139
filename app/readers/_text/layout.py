"""Works out a text file's separator, decimal mark, header and first row from its opening lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

from app.readers import _units
from app.readers._source import Channel, ReadError
from app.readers._text import preamble, stamps
from app.readers._text.cells import BLANKS, ONE_COLUMN, PADDING, Dialect, is_blank, is_comment
from app.readers._text.encoding import open_text

Kind = Literal["number", "stamp", "date", "text", "empty"]
_HEAD_CHARACTERS = 1 << 17
_BODY_LINES = 2000
_MOST_COLUMNS = 64
TIME = (
    r"(?i)time|zeit|temp[so]\b|tempo|tiempo|tijd|czas|время|时间|時間|epoch|elapsed"
    r"|^(t|ts|s|ms|secs?|seconds?|millis\w*|micros)$"
)


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    kinds: Sequence[Kind]
    columns: Sequence[Channel]
    facts: preamble.Facts
    opening: Sequence[str]
    """The lines before the first row."""
    rows: Sequence[Sequence[str]]
    """The first rows' cells."""
    ragged: bool = False
    """Whether rows leave out the cells that they have no value for."""


def sniff(path: Path, decimal: str | None) -> Layout:
    with open_text(path) as file:
        lines = file.read(_HEAD_CHARACTERS).split("\n")
        if file.read(1):
            lines.pop()
    filled = [n for n, line in enumerate(lines) if not (is_blank(line) or is_comment(line))]
    # Lines with words in them are set aside, unless every row has some.
    bare = [n for n in filled if not re.search(r"[^\W\d_]{3}", lines[n])]
    likely = bare if len(bare) > len(filled) / 4 else filled[len(filled) // 2 :]
    likely = [n for n in likely if re.search(r"\d", lines[n])]
    if not likely:
        likely = [n for n in filled if lines[n].lower().strip(PADDING) == "nan"]
    if not likely:
        raise ReadError(f"{path.name} holds no rows of numbers")
    body = [lines[n] for n in likely[:: -(-len(likely) // _BODY_LINES)]]

    separator = _separator(body, [lines[n] for n in filled if n < likely[0]], decimal)
    rows = [Dialect(separator).split(line) for line in body]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width > _MOST_COLUMNS and width > len(rows):
        raise ReadError(f"{path.name} has {width:,} values in a row: save one sample a line")
    headed = _headed_width(lines, [n for n in filled if n < likely[0]], separator)
    if ragged := width < headed <= _MOST_COLUMNS and width > 1:
        width = headed
        rows = [Dialect(separator).split(lines[n]) for n in filled if n >= likely[0]]
    cells = [[row[n] for row in rows if n < len(row) and row[n]] for n in range(width)]
    dialect = _dialect(separator, cells, decimal)
    kinds = [_kind(column, dialect) for column in cells]
    if re.fullmatch(r"\W0(\W\d+)*", lines[filled[0]]) and len(kinds) > 1:
        # pandas heads unnamed columns with their numbers.
        lines[filled.pop(0)] = ""
    first = next((n for n in filled if _is_row(dialect.split(lines[n]), kinds, dialect)), None)
    if "number" not in kinds or first is None:
        raise ReadError(
            f"{path.name} holds no column of numbers: line {likely[0] + 1} is "
            f"{lines[likely[0]][:60]!r}"
        )

    above = max((n for n in filled if n < first), default=None)
    if above is not None and _is_damaged_row(lines[above], kinds, dialect):
        first = above
    facts = preamble.read(lines[:first])
    columns = facts.columns or _header(lines[:first], dialect, kinds)
    columns = [*columns, *[Channel("")] * width][:width]
    columns = [
        Channel(column.name or f"column {n}", column.unit) for n, column in enumerate(columns, 1)
    ]
    rows = [dialect.split(lines[n]) for n in filled if n >= first][:_BODY_LINES]
    return Layout(dialect, kinds, columns, facts, lines[:first], rows, ragged)


def _headed_width(lines: list[str], above: list[int], separator: str) -> int:
    """The number of headings on the line above the rows, if it begins with a time's."""
    cells = Dialect(separator).split(lines[above[-1]].rstrip(",;\t ")) if above else []
    is_header = separator != BLANKS and all(re.match(r"\W*[^\W\d]", cell) for cell in cells)
    return len(cells) if is_header and any(re.search(TIME, c) for c in cells[:2]) else 0


def _separator(body: list[str], above: list[str], decimal: str | None) -> str:
    unquoted = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in body]

    def in_most(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in unquoted) > len(unquoted) / 2

    for separator in "\t;|":
        if in_most(re.escape(separator)):
            return separator
    if all(re.fullmatch(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?", line.strip()) for line in unquoted):
        splits = in_most(",") and not _comma_is_decimal(unquoted, above, decimal)
        return "," if splits else ONE_COLUMN
    if in_most(r"^[-+]?\d+(,\d+)? +[-+]?\d+(,\d+)?( |$)") and not in_most(r"^\d{1,2} \d{3}$"):
        return BLANKS
    if in_most(","):
        decimals = in_most(r"^[-+−]?\d+,\d+$") and not any(",-" in line for line in unquoted)
        return ONE_COLUMN if decimals and _comma_is_decimal(unquoted, above, decimal) else ","
    return BLANKS if in_most(r"\S +\S") and not in_most(r"^\d{1,2} \d{3}$") else ONE_COLUMN


def _comma_is_decimal(body: list[str], above: list[str], decimal: str | None) -> bool:
    """Whether lines like `12,345` hold one number or two."""
    if decimal:
        return decimal == ","
    pairs = [found for line in body if (found := re.fullmatch(r"([-+]?\d+),(\d+)", line.strip()))]
    if any(pair[1] == "-0" or re.match(r"0\d", pair[2]) for pair in pairs):
        return True
    wholes = [int(pair[1]) for pair in pairs]
    if len(wholes) > 2 and all(a < b for a, b in pairwise(wholes)):
        return False
    if above and not preamble.is_fact(above[-1]) and "," in above[-1]:
        return False
    if above or len(pairs) < 0.98 * len(body) or set(wholes) <= {0, 1}:
        return True
    raise ReadError(
        f"a line like {body[0]!r} may be one number or two: give --decimal comma or --decimal point"
    )


def _dialect(separator: str, cells: list[list[str]], decimal: str | None) -> Dialect:
    if decimal:
        return Dialect(separator, decimal, grouped=True)
    sure: Counter[str] = Counter()
    may_group: Counter[str] = Counter()
    of_columns = set()
    for column in cells:
        numbers = [c for c in column if re.fullmatch(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?", c)]
        numbers = [c for c in numbers if not stamps.is_date(c)]
        for mark, other in (".,", ",."):
            marked = [cell for cell in numbers if mark in cell]
            groups = rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?"
            if not all(re.fullmatch(groups, cell) for cell in marked):
                sure[mark] += len(marked)
                if sum(cell.count(mark) == 1 for cell in marked) > len(numbers) / 2:
                    of_columns.add(mark)
            elif marked:
                may_group[mark] += len(marked)
                # 998 beside 1,012 shows that the mark groups thousands, and so does 1,012,000.
                if _straddles_a_thousand(numbers, mark) or any(c.count(mark) > 1 for c in marked):
                    sure[other] += len(marked)
    if len(of_columns) == 2:
        # Each column has its own mark. Where the mark is a comma, points are read too.
        return Dialect(separator, ",")
    votes = +sure or may_group
    mark, other = ",." if votes[","] > votes["."] else ".,"
    return Dialect(separator, mark, grouped=may_group[other] > 0)


def _straddles_a_thousand(numbers: list[str], mark: str) -> bool:
    plain = [cell for cell in numbers if mark not in cell]
    return sum(bool(re.match(r"\D?\d{3}(\D|$)", cell)) for cell in plain) > len(numbers) / 100


def _kind(cells: list[str], dialect: Dialect) -> Kind:
    some = cells[:: len(cells) // 100 + 1]
    if not some:
        return "empty"
    if sum(dialect.number(cell) is not None for cell in some) > len(some) / 2:
        return "number"
    if sum(map(stamps.is_stamp, some)) > len(some) / 2:
        return "stamp"
    return "date" if stamps.is_date(some[-1]) else "text"


def _is_row(cells: list[str], kinds: Sequence[Kind], dialect: Dialect) -> bool:
    pairs = list(zip(cells, kinds, strict=False))
    if any(kind == "stamp" and stamps.is_stamp(cell) for cell, kind in pairs):
        return True
    numbers = [cell for cell, kind in pairs if kind == "number"]
    return (
        "stamp" not in kinds
        and (any(numbers) or cells == [""])
        and all(dialect.number(cell) is not None for cell in numbers)
    )


def _is_damaged_row(line: str, kinds: Sequence[Kind], dialect: Dialect) -> bool:
    """So that a slip in the first row is reported, not taken for the header."""
    cells = dialect.split(line)
    numbers = [
        cell for cell in cells if re.search(r"\d", cell) and dialect.number(cell) is not None
    ]
    numbered = any(numbers == [str(n + k) for n in range(len(numbers))] for k in (0, 1))
    return len(cells) == len(kinds) and not (numbered or preamble.is_fact(line))


def _header(opening: list[str], dialect: Dialect, kinds: Sequence[Kind]) -> list[Channel]:
    needed = max(n for n, kind in enumerate(kinds) if kind == "number") + 1
    headings = []
    for line in opening:
        if is_blank(line) or (
            preamble.is_fact(line) and not re.match(r"\W*(date|start)", line, re.I)
        ):
            continue
        text = line.lstrip("#%/ ")
        for splitter in (dialect, *(Dialect(s) for s in ",;\t" if needed > 1)):
            if splitter.separator == BLANKS:
                cells = re.findall(r"[^\s,;]+(?: *[\[(][^\])]*[\])])?", text)
            else:
                cells = splitter.split(text)
            if len(cells) >= needed and cells[needed - 1] and not any(cells[len(kinds) :]):
                if not any(stamps.is_date(cell) or stamps.is_stamp(cell) for cell in cells):
                    headings.append([cell.lstrip("# ") for cell in cells])
                break
    if not headings:
        return []
    # Older Shimmer software says in a row of its own which columns are calibrated.
    headings = [row for row in headings if not set(row) <= {"CAL", "RAW", "UNCAL", ""}] or headings
    last = headings[-1]
    is_timed = any(re.search(TIME, cell) for row in headings[-2:-1] for cell in row)
    units = sum(_is_unit(cell) for cell in last if cell)
    if len(headings) > 1 and (all(map(_is_unit, last)) or (is_timed and units >= 2)):
        above = zip(map(_units.split, headings[-2]), last, strict=False)
        return [Channel(name, own or unit.strip("[]()-")) for (name, own), unit in above]
    columns = [Channel(*_units.split(heading)) for heading in last]
    is_title = len(columns) == 1 and not columns[0].unit and len(last[0].split()) > 2
    return [] if is_title else columns


def _is_unit(cell: str) -> bool:
    known = _units.millivolts(cell) or _units.seconds(cell)
    return bool(
        known
        or re.fullmatch(
            r"(?i)-?|[\[(].*[\])]|[hms:.]+|nu|mmhg|[\d.]+ sec|no.?units?|ticks|counts|yyyy.*", cell
        )
    )
