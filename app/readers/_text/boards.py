"""What hobby boards such as the Arduino print, as people save it. See `forms`."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import zip_longest

from app.readers._source import ReadError, Request
from app.readers._text.cells import PADDING, is_blank, is_comment

_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_LEAD_OFF = re.compile(r"(?i)\W*(!+|leads?.?(are )?off\b.*|lo ?[-+].*|electrodes? off\b.*)")
_LABELLED = re.compile(rf"([A-Za-z][A-Za-z_\d ]{{0,30}}?) ?[:=] *({_NUMBER})(?![\d:])")
_MONITOR_STAMP = re.compile(r"(\d\d:\d\d:\d\d[.,]\d+) -> ?(.*)")
_LEAST_IN_A_LINE = 65
_MOST_LONG_LINES = 32


def _parts(line: str) -> tuple[str, str]:
    """The serial monitor's time, if it added one, and what the board printed."""
    line = line.strip(PADDING)
    stamped = _MONITOR_STAMP.fullmatch(line)
    stamp, text = (stamped[1], stamped[2]) if stamped else ("", line)
    # Python prints the bytes that it read from the port like this.
    return stamp, re.sub(r"^b'|(\\r)?\\n'?$", "", text).strip()


def _shape(text: str) -> tuple[tuple[str, ...], list[str]]:
    """The labels and values of a line of numbers; no values for any other line."""
    if len(text) > 500:
        return (), []
    if not re.search("[A-Za-z]", text):
        values = re.split(r"[\s,;]+", text.strip(",;"))
        is_numbers = all(re.fullmatch(_NUMBER, value) for value in values)
        return ("",) * len(values), values if is_numbers else []
    pairs = _LABELLED.findall(text)
    return tuple(label for label, _ in pairs), [value for _, value in pairs]


def is_serial_log(head: list[str]) -> bool:
    """Rows with labels or the monitor's times, or with words for a lead that is off."""
    lines = [line for line in head[:3000] if not (is_blank(line) or is_comment(line))]
    texts = [_parts(line[:600])[1] for line in lines]
    is_wrapped = sum(" -> " in line or line.startswith("b'") for line in lines) > len(lines) / 2
    labelled = sum(bool(_LABELLED.match(text.lstrip(">"))) for text in texts[40:])
    is_marked = any(_LEAD_OFF.fullmatch(text) for text in texts if text != "!")
    return is_wrapped or labelled >= 3 or (is_marked and len(lines) > 40)


def serial_log(head: list[str], lines: Iterator[str], request: Request) -> Iterator[str]:
    shapes = [_shape(_parts(line)[1]) for line in head if not is_comment(line)]
    counts = Counter(labels for labels, values in shapes if values)
    # Where a board prints intervals among other things, they are what is wanted.
    labels = max(counts, key=lambda labels: counts[labels], default=("",))
    beats = [each for each in counts if any(re.fullmatch("(?i)rri?|ibi", name) for name in each)]
    labels = beats[0] if beats and counts[labels] < 5 * counts[beats[0]] else labels
    is_stamped = any(_parts(line)[0] for line in head)
    begun, skipped = False, 0
    for line in lines:
        stamp, text = _parts(line)
        found, values = _shape(text)
        if _LEAD_OFF.fullmatch(text):
            found, values = labels, ["!"] * len(labels)
        if found == labels and values and bool(stamp) == is_stamped:
            if not begun and (any(labels) or is_stamped):
                yield "\t".join(["time"] * is_stamped + [name or "value" for name in labels])
            begun = True
            yield "\t".join([stamp] * is_stamped + values)
        elif not begun and not values:
            yield text
        else:
            skipped += bool(text)
            yield ""
    if skipped:
        request.notes.append(f"Lines that are no samples, left out: {skipped:,}.")


def _values(line: str) -> list[str]:
    line = re.sub(r"\\[rn]|[\[\](){}'\"]", " ", line).strip(PADDING + ",;")
    # Beside another separator, a comma with no space after it is a decimal mark.
    if re.search(r"[;\t]|\d +[-\d]", line[:1000]) and re.search(r"\d,\d", line[:1000]):
        line = line.replace(",", ".")
    return re.split(r" *[,;\t|] *| +", line)


def _is_long(line: str) -> bool:
    values = _values(line[:5000])
    numbers = sum(bool(re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?|!", value)) for value in values)
    return numbers >= max(_LEAST_IN_A_LINE, 0.8 * len(values))


def has_long_lines(head: list[str]) -> bool:
    """Samples along a line: one line, or one for each channel."""
    filled = [line for line in head if not (is_blank(line) or is_comment(line))]
    return 0 < len(filled) <= _MOST_LONG_LINES and any(map(_is_long, filled))


def long_lines(_: list[str], lines: Iterator[str], request: Request) -> Iterator[str]:
    rows: list[list[str]] = []
    for line in lines:
        if not is_comment(line) and _is_long(line):
            rows.append(_values(line))
        elif not rows:
            yield line
        elif not (is_blank(line) or is_comment(line)):
            raise ReadError(
                f"{request.file_name} mixes long and short lines: save one sample a line"
            )
        if len(rows) > _MOST_LONG_LINES or sum(map(len, rows)) > 20_000_000:
            raise ReadError(f"{request.file_name} has too many long lines: save one sample a line")
    if len(rows) > 1:
        request.notes.append(f"Each of {len(rows)} long lines was read as a channel.")
    for values in zip_longest(*rows, fillvalue=""):
        yield "\t".join(values) or "nan"
