"""The text of chest straps, wristbands and their apps. See `forms`."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise, takewhile
from statistics import median

import numpy as np

from app.readers import _names, _units
from app.readers._source import Channel, ReadError, Request, rates_only
from app.readers._text import intervals, stamps
from app.readers._text.cells import PADDING, Dialect, is_blank, is_comment
from app.readers._text.layout import TIME

_BEAT_TO_BEAT = "238"
"""The `Interval` of a Polar file that holds intervals. Other values are seconds between rates."""
_UNIX = r"1\d{9}(?:[.,]\d+)?"
_EMPATICA_START = rf"{_UNIX}|\d{{4}}-\d\d-\d\d \d\d:\d\d:\d\d"
_MANGLED_START = r"[\d#][\d#.,:/ +e-]{3,40}?(?: [ap]m)?"
"""What a spreadsheet makes of a start, such as 1,71E+09."""
_INTERVAL_EVENT = re.compile(
    r"(?i)(?:^|[,;\t])[\s\"]*(inter.?beat.?interval|ibi|rri?|(r.?r|p.?p|nn).?intervals?|ppi)"
    r"(?:[ _]?[\[(]?m?s[\])]?)?[\s\"]*(?:[,;\t]|$)"
)


def _filled(head: list[str]) -> list[str]:
    return [line for line in head if not (is_blank(line) or is_comment(line))]


def _dialect(line: str) -> Dialect:
    return Dialect(next((mark for mark in "\t;," if mark in line), ","))


def is_polar_hrm(head: list[str]) -> bool:
    return any(line.strip(PADDING + ",;").lower() == "[params]" for line in head[:10])


def polar_hrm(_: list[str], lines: Iterator[str], request: Request) -> Iterator[str]:
    section = ""
    settings: dict[str, str] = {}
    for line in (line.strip(PADDING + ",;").lower() for line in lines):
        if line.startswith("["):
            section = line
        if line == "[hrdata]":
            if settings.get("interval") != _BEAT_TO_BEAT:
                raise rates_only(request.file_name, "record with the watch set to R-R")
            yield f"Start: {settings.get('date', '')} {settings.get('starttime', '')}"
            yield "RR [ms]"
        elif section == "[params]":
            key, _mark, value = line.partition("=")
            settings[key.strip()] = value.strip().replace(" ", "")
            if key == "starttime" and re.match(r"\d:", value):
                settings[key] = f"0{value}"
        elif section == "[hrdata]" and line:
            yield line.split()[0]


def is_polar_flow(head: list[str]) -> bool:
    """A session from Polar Flow: two lines of totals, then a heart rate each second."""
    return any(_names.plain(line[:99]).startswith("sample rate time hr bpm") for line in head[:10])


def polar_flow(_: list[str], __: Iterator[str], request: Request) -> Iterator[str]:
    raise rates_only(request.file_name, "export the session's HRV data from Polar Flow")


def _empatica_start(head: list[str]) -> re.Match[str] | None:
    found = (
        re.fullmatch(
            rf'(?i)"?({_EMPATICA_START}|{_MANGLED_START})"?\s*([,;\t])[\s"]*IBI[\s",;]*', line
        )
        for line in head[:10]
    )
    return next(filter(None, found), None)


def is_empatica(head: list[str]) -> bool:
    """The first row is the start, in UTC. Then come intervals, or a rate and a signal."""
    first, second = [*map(str.strip, _filled(head[:10])), "", ""][:2]
    is_start = re.fullmatch(rf"({_EMPATICA_START})(, ?\1)*", first)
    is_signal = is_start and re.fullmatch(r"((?:1|4|32|64)\.0+)(, ?\1)*", second)
    return bool(is_signal or _empatica_start(head))


def empatica(head: list[str], lines: Iterator[str], request: Request) -> Iterator[str]:
    if not (first := _empatica_start(head)):
        remedy = "give the IBI.csv of the same export"
        if _filled(head)[1].strip().startswith("1."):
            raise rates_only(request.file_name, remedy)
        raise ReadError(f"{request.file_name} is an Empatica signal that is no ECG: {remedy}")
    said = first[1].replace(",", ".") if re.fullmatch(_UNIX, first[1]) else first[1]
    yield f"Start: {said}" + ("Z" if ":" in said and stamps.start_of(said).at else "")
    yield "time [s]\tIBI [s]"
    for line in islice(lines, head.index(first[0]) + 1, None):
        yield "\t".join(map(_empatica_seconds, _empatica_cells(line)))


def _empatica_cells(line: str) -> list[str]:
    pair = re.fullmatch(r"(\d+[.,]\d+), ?(\d+[.,]\d+)", line.strip(PADDING))
    return list(pair.groups()) if pair else _dialect(line).split(line)


def _empatica_seconds(cell: str) -> str:
    """Written with six decimals, which a spreadsheet may have grouped as thousands."""
    if re.fullmatch(r"\d{1,3}([.,])\d{3}(\1\d{3})+", cell):
        return f"{int(re.sub('[.,]', '', cell)) / 1e6:.6f}"
    return cell.replace(",", ".")


def is_movesense_log(head: list[str]) -> bool:
    """As the maker's converter writes it, with the clock's setting among the headings."""
    return bool(re.match(r"Timestamp_ms,Value,RelativeTime,[\d.]+,UTC,", head[0]))


def movesense_log(head: list[str], lines: Iterator[str], _: Request) -> Iterator[str]:
    cells = next(lines).split(",")
    first = re.match(r"\d{1,15}", "".join(head[1:2]))
    start = stamps.start_of(f"{cells[5]}Z").at
    set_s = Dialect(",").number(cells[3])
    if first and start and set_s is not None and set_s < 1e9:
        # The general reader adds a first time of under a day to the start.
        first_s = int(first[0]) / 1000
        yield f"Start: {start.timestamp() - set_s + (first_s if first_s >= 86_400 else 0):.3f}"
    yield "time [ms],Value [mV]"
    yield from lines


def _packet(line: str) -> list[str]:
    """A packet's time and its samples, which may be in cells of their own or listed in one."""
    return re.split(r"[\s,;]+", re.sub(r'["\[\]]', " ", line).strip(PADDING + ",;"))


def _packets_header(head: list[str]) -> str:
    for line in _filled(head[:10]):
        names = _dialect(line).split(line[:200].rstrip(",;\t "))
        if len(names) == 2 and re.search(TIME, names[0]):
            return line if re.match("(?i)samples|values|e[ck]g", names[1]) else ""
    return ""


def has_packet_rows(head: list[str]) -> bool:
    """Two headings above rows of a time and many samples, as Movesense's loggers write."""
    if not (header := _packets_header(head)):
        return False
    rows = [_packet(line) for line in _filled(head[head.index(header) + 1 : -1][:20])]
    return len(rows) > 2 and all(len(row) > 8 for row in rows)


def packet_rows(head: list[str], lines: Iterator[str], _: Request) -> Iterator[str]:
    header = _packets_header(head)
    yield from takewhile(lambda line: line != header, lines)
    yield "\t".join(_dialect(header).split(header)[:2])
    for line in (line for line in lines if _filled([line])):
        stamp, *samples = _packet(line)
        if samples and stamps.is_date(stamp):
            stamp += f" {samples.pop(0)}"
        yield from (f"{stamp}\t{sample}" for sample in samples)


def _unsaid_header(head: list[str]) -> str:
    known = ("time ecg hr rr", "time ecg hr rr marker", "elapsed time ecg")
    return next((line for line in head[:40] if _names.plain(line[:99]) in known), "")


def is_ecg_in_millivolts(head: list[str]) -> bool:
    """ECG Logger for the Polar H10, and Movesense's ECG app, leave their unit unsaid."""
    if not (header := _unsaid_header(head)):
        return False
    cells = (cell for line in _filled(head[:100]) for cell in _dialect(header).split(line)[1:2])
    values = [value for cell in cells if (value := Dialect(";", ",").number(cell))]
    return any(value % 1 > 0 for value in values) and not any(abs(value) > 30 for value in values)


def ecg_in_millivolts(head: list[str], lines: Iterator[str], _: Request) -> Iterator[str]:
    header = _unsaid_header(head)
    for line in lines:
        yield re.sub("(?i)ecg", "ECG [mV]", line) if line == header else line


def is_event_log(head: list[str]) -> bool:
    """Each row names its kind, as OpenHRV's do."""
    return sum(bool(_INTERVAL_EVENT.search(line) and re.search(r"\d", line)) for line in head) >= 5


def event_log(head: list[str], lines: Iterator[str], request: Request) -> Iterator[str]:
    first = next(line for line in head if _INTERVAL_EVENT.search(line) and re.search(r"\d", line))
    dialect = _dialect(first)
    cells = dialect.split(first)
    kind = next((n for n, cell in enumerate(cells) if _INTERVAL_EVENT.match(f"{cell},")), 0)
    headers = [dialect.split(line) for line in _filled(head) if not re.search(r"\d", line)]
    names = next((names for names in headers if len(names) == len(cells)), [""] * len(cells))
    values = [n for n, name in enumerate(names) if re.match("(?i)val|data|wert", name)]
    value = (values or [kind + 1 if kind + 1 < len(cells) else kind - 1])[0]
    timed = [
        n
        for n, cell in enumerate(cells)
        if stamps.is_stamp(cell) or re.search(TIME, names[n]) or re.fullmatch(rf"{_UNIX}\d*", cell)
    ][:1]
    yield "\t".join([*(names[n] or "time" for n in timed), "RR"])
    others = 0
    for line in lines:
        cells = dialect.split(line)
        if _INTERVAL_EVENT.search(line) and len(cells) > max([value, *timed]):
            yield "\t".join(cells[n] for n in (*timed, value))
        else:
            others += bool(re.search(r"\d", line))
    if others:
        request.notes.append(f"Only intervals were read; rows of other kinds: {others:,}.")


class _Packets:
    """A table with a row for each notification of a strap, which may hold several intervals."""

    def __init__(self, head: list[str]) -> None:
        self.header = next((line for line in _filled(head[:30]) if self._columns(line)), "")
        self.dialect = _dialect(self.header)
        self.names = self.dialect.split(self.header.rstrip(",;\t "))
        self.columns = self._columns(self.header)

    @staticmethod
    def _columns(line: str) -> list[int]:
        """One column of intervals, or several with one name and a number."""
        names = _dialect(line).split(line[:2000])
        if any(map(_names.is_ecg, names)):
            return []
        found = [
            n for n, name in enumerate(names) if _names.is_interval(Channel(*_units.split(name)))
        ]
        return [
            n
            for n in found
            if re.sub(r"[\d\W_]", "", names[n]) == re.sub(r"[\d\W_]", "", names[found[0]])
        ]

    def intervals(self, line: str) -> list[str]:
        cells = self.dialect.split(line)
        held = [cells[n] for n in self.columns if n < len(cells)]
        if self.columns[-1] == len(self.names) - 1:
            held += cells[len(self.names) :]
        # A comma is a decimal mark, unless it stands between two intervals.
        parts = re.split(
            r"[\s;|/:\[\](){}]+|,(?!\d)|(?<=\d{3}),(?=\d{3,4}\b)|(?<=\.\d\d),", " ".join(held)
        )
        return [
            part
            for part in parts
            if re.fullmatch(r"\d+([.,]\d+)?([eE][-+]?\d\d?)?", part)
            and float(part.replace(",", "."))
        ]


def has_several_intervals(head: list[str]) -> bool:
    packets = _Packets(head)
    if not packets.columns:
        return False
    lines = _filled(head[head.index(packets.header) + 1 : -1])
    rows = [[float(n.replace(",", ".")) for n in packets.intervals(line)] for line in lines]
    pairs = [pair for row in rows for pair in pairwise(row)]
    if len(packets.columns) > 1 and len(set(map(len, rows))) == 1:
        return False  # Full columns are several people, or one series raw and corrected.
    if not pairs:
        return any("[" in line for line in lines) and any(rows)
    alike = sum(0.6 < a / b < 1.67 for a, b in pairs) > 0.8 * len(pairs)
    return alike and min(map(min, pairs)) > median(map(max, pairs)) / 10


def several_intervals(head: list[str], lines: Iterator[str], request: Request) -> Iterator[str]:
    packets = _Packets(head)
    for line in lines:
        if line == packets.header:
            break
        yield line
    first = packets.dialect.split("".join(_filled(head[head.index(packets.header) + 1 :])[:1]))
    timed = [
        n
        for n, (name, cell) in enumerate(zip(packets.names, first, strict=False))
        if n not in packets.columns
        and (re.search(TIME, name) or stamps.is_stamp(cell) or stamps.is_date(cell))
    ]
    yield "\t".join(packets.names[n] for n in (*timed, packets.columns[0]))
    for line in (line for line in lines if _filled([line])):
        cells = packets.dialect.split(line) + [""] * len(packets.names)
        for interval in packets.intervals(line):
            yield "\t".join([*(cells[n] for n in timed), interval.replace(",", ".")])
    request.notes.append("Rows hold several intervals each, which were read in order.")


def _wrapped(line: str) -> list[str]:
    return re.split(r"[\s,;]+", line.strip(PADDING + ",;"))


def is_wrapped_list(head: list[str]) -> bool:
    """Bare intervals in milliseconds, several to a line."""
    rows = [_wrapped(line) for line in _filled(head[:-1] or head)]
    cells = [cell for row in rows for cell in row]
    if len(cells) < 20 or not all(re.fullmatch(r"[1-9]\d{2,3}(\.\d+)?", cell) for cell in cells):
        return False
    widths = {len(row) for row in rows[:-1]}
    if max(map(len, rows)) < 2 or widths == {2}:
        return False
    values, firsts = np.array(cells, float), np.array([row[0] for row in rows], float)
    # Down a column of samples, neighbours are closer than they are along a row.
    along = np.abs([float(a) - float(b) for row in rows for a, b in pairwise(row)]).mean()
    runs_on = len(rows) < 3 or along < 1.5 * np.abs(np.diff(firsts)).mean()
    is_signal = intervals.is_waveform(firsts) or intervals.is_waveform(values)
    return bool(runs_on and values.min() > 200 and intervals.guess_unit_s(values)) and not is_signal


def wrapped_list(_: list[str], lines: Iterator[str], request: Request) -> Iterator[str]:
    request.notes.append("Lines hold several values each, which were read in order.")
    for line in lines:
        yield from _wrapped(line) if _filled([line]) else [line]
