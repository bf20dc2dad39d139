"""The ECG exports of watches. See `forms`."""

import re
import unicodedata
from collections.abc import Iterator

from app.readers import _units
from app.readers._source import ReadError, Request, one_of
from app.readers._text import stamps
from app.readers._text.cells import PADDING, Dialect, is_blank

_HERTZ = r"(?i)hz|her[tzc]|hér|her[sş]|гц|герц|χερτζ|ヘルツ|赫|헤르츠|هرتز|הרץ|เฮิรตซ์|हर्ट्ज"
_WATCH_RATES_HZ = (240, 1100)
"""Above any heart rate, for a language whose word for hertz is not known here."""
_MARKS = {0x66B: ".", 0x66C: None, 0x60C: ",", 0x61C: None, 0x2212: "-", 0xA0: " ", 0x202F: " "}
_DIRECTIONS = dict.fromkeys([0x200E, 0x200F, *range(0x202A, 0x202F), *range(0x2066, 0x206A)])
_SAMPLE = re.compile(r"[-+]?\d[\d.,' ]*([eE][-+]?\d+)?")
_SIGNAL_HEADING = r"(?i)signal|waveform_samples"


def _latin(line: str) -> str:
    """With the digits and marks of any script as ASCII's."""
    if line.isascii():
        return line
    line = unicodedata.normalize("NFKC", line.translate(_MARKS | _DIRECTIONS))
    return re.sub(r"\d", lambda digit: str(unicodedata.decimal(digit[0])), line)


def _sample(line: str) -> str:
    """Whole again, where a spreadsheet took its decimal comma for the end of a cell."""
    return re.sub(r'^"?(-?\d+)(?:[;\t]|"[,;]")(\d+)"?$', r"\1,\2", _latin(line))


def _is_sample(line: str) -> bool:
    return bool(_SAMPLE.fullmatch(_sample(line[:60]).strip(PADDING + ",;")))


def _facts(head: list[str]) -> tuple[int, dict[str, str]]:
    """The number of lines above the samples, and what they say.

    The keys are in the wearer's language, so each fact is known by the form of its value.
    """
    count = next((n for n, line in enumerate(head[:40]) if _is_sample(line)), 0)
    facts: dict[str, str] = {}
    pairs = [re.split("[,;\t]", _latin(line[:200]), maxsplit=1) for line in head[:count]]
    values = [pair[1].strip(PADDING + ",;") for pair in pairs if pair[1:] and not is_blank(pair[0])]
    for value in values:
        rate = re.fullmatch(r"([^\d,;]*?)(\d{3,4}(?:[.,;]\d+)?)\s*([^\d,;]*)", value)
        if rate and (words := rate[1] + rate[3]):
            hz = re.sub("[,;]", ".", rate[2])
            if re.search(_HERTZ, words):
                facts["Sample rate"] = hz
            elif _WATCH_RATES_HZ[0] < float(hz) < _WATCH_RATES_HZ[1] and rate[3]:
                facts.setdefault("Sample rate", hz)
        elif _units.millivolts(value):
            facts["Unit"] = value
        elif re.search(r"\d:\d\d", value) and len(value) > 12:
            is_better = "Start" not in facts or not stamps.start_of(facts["Start"]).at
            facts |= {"Start": value} if is_better else {}
    is_export = len(values) >= 3 and "Sample rate" in facts and facts.keys() & {"Unit", "Start"}
    return count, facts if is_export else {}


def is_watch_export(head: list[str]) -> bool:
    """`key,value` lines, then one sample a line."""
    count, facts = _facts(head)
    # Above a table of several columns stands its header, and a watch writes none.
    rows = [_sample(line).strip(PADDING + ",;") for line in head[count : count + 20]]
    is_table = any(re.search(r"[,;\t]", row) for row in rows) and not is_blank(head[count - 1])
    is_headed = not _units.millivolts(re.split("[,;\t]", head[count - 1].strip(",; "))[-1])
    return bool(facts) and not (is_table and is_headed and not re.search(_HERTZ, head[count - 1]))


def watch_export(head: list[str], lines: Iterator[str], _: Request) -> Iterator[str]:
    count, facts = _facts(head)
    name = "ECG" if "Unit" in facts else "signal"
    yield from [""] * (count - len(facts) - 1)
    yield from (f"{key}: {value}" for key, value in facts.items())
    yield name
    for number, line in enumerate(lines):
        if number >= count:
            yield _sample(line)


def _header(head: list[str]) -> tuple[int, Dialect, list[str]]:
    for number, line in enumerate(head[:10]):
        for dialect in map(Dialect, ",;\t"):
            names = [name.lower() for name in dialect.split(line[:2000])]
            if len(names) > 2 and any(re.fullmatch(_SIGNAL_HEADING, name) for name in names):
                return number, dialect, names
    return 0, Dialect(","), []


def has_recording_in_a_cell(head: list[str]) -> bool:
    """A row for each recording, as Withings and Fitbit export them."""
    number, _, names = _header(head)
    listed = r"[\[\"]\s*(-?[\d.]+[ ,;]+){20}"
    return bool(names) and any(re.search(listed, line) for line in head[number + 1 :])


def recording_in_a_cell(head: list[str], lines: Iterator[str], request: Request) -> Iterator[str]:
    _, dialect, names = _header(head)
    recordings = []
    for line in lines:
        if cell := re.search(r'"?\[([-\d\s.,;]{40,})\]?"?|"([-\d\s.,;]{40,})"', line):
            rest = dialect.split(line[: cell.start()] + line[cell.end() :])
            recordings.append((dict(zip(names, rest, strict=False)), cell[1] or cell[2]))
    if not recordings:
        raise ReadError(f"{request.file_name} holds no row with samples in it")
    dates = [row.get("date") or row.get("reading_time", "") for row, _ in recordings]
    chosen = one_of(dates, request)
    row, samples = recordings[chosen]
    yield f"Start: {dates[chosen]}"
    if rate := row.get("frequency"):
        yield f"Sample rate: {rate}"
    is_withings = any("wear" in name for name in names)
    yield "ECG [uV]" if is_withings else "signal"
    yield from re.findall(r"[^\s,;]+", samples)
