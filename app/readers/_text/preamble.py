"""Facts above a table: a watch's `key,value` lines, comments, and OpenSignals' JSON."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from app.readers import _units
from app.readers._source import Channel, ReadError, Start
from app.readers._text import stamps

_RATE = (
    r"sampl\w*[ _]?(?:rate|freq\w*)|fs|abtastrate|messrate|fr[eé]quence d.[eé]chantillonnage"
    r"|frecuencia de muestreo"
)
_UNIT = r"units?|einheit|unit[eéà]|unidade?|eenheid"
_START = (
    r"record(?:ed|ing)(?: date| at| start)?|start(?:ed)?(?:[ _]?(?:time|date))?|date|created time"
    r"|aufzeichnungsdatum|date d.enregistrement|fecha de registro"
)
_OTHER = r"lead|ableitung|d[eé]rivation|name|device|classification|symptoms|software version|sep"
_BETWEEN = r"""["']?\s*[,;:=\t][\s"']*"""
# Supply volts over amplifier gain, from the makers' ECG data sheets.
_OPENSIGNALS_SPAN_MV = {"bitalino": 3300 / 1100, "biosignalsplux": 3000 / 1019}


@dataclass(frozen=True)
class Facts:
    fs: float | None = None
    unit: str = ""
    start: Start = field(default_factory=Start)
    columns: Sequence[Channel] = ()
    ecg_converter: tuple[float, float] | None = None
    """The count that stands for 0 mV, and millivolts per count."""
    mentions_intervals: bool = False


def is_fact(line: str) -> bool:
    """Whether this is a `key,value` line rather than a row of headings."""
    known = re.match(rf"(?i)\W*({_RATE}|{_UNIT}|{_START}|{_OTHER}){_BETWEEN}", line)
    return bool(known or _value_unit(line) or re.search(r"(?i)\d\s*(hz|hertz)\W*$", line))


def read(lines: Sequence[str]) -> Facts:
    text = re.sub("[\xa0\u202f]", " ", "\n".join(lines))
    if re.search(r'(?i)"column"+\s*:', text):
        return _opensignals(text)
    unit = _value(_UNIT, text) or next(filter(None, map(_value_unit, lines)), "")
    said = re.search(r"(?i)(?:\bin |[\[(])(ms|s|(?:milli)?seconds|[mµμu]V)\b", text)
    return Facts(
        _rate(text),
        re.split(r"[,;\t\"]", unit)[0].strip() or (said[1] if said else ""),
        _start(text),
        mentions_intervals=bool(re.search(r"(?i)\b(r-?r|ibi|nn)(\b|_)", text)),
    )


def _value(key: str, text: str) -> str:
    found = re.search(rf"(?im)^[^\w\n]*(?:{key}){_BETWEEN}(?<!\n)(.*)", text)
    return found[1].strip(" \t,;\"'") if found else ""


def _start(text: str) -> Start:
    said = _value(_START, text)
    if commented := re.search(r"(?im)^#\s*(?:created|start(?:ed)?) +(\d.*)", text):
        said = said or commented[1]
    day, clock = _value("(?:start[ _]?)?date|datum", text), _value("(?:start[ _]?)?time|zeit", text)
    if stamps.is_date(day) and stamps.is_stamp(clock):
        said = f"{day} {clock}"
    # With no digit in it, the last line is a row of headings such as `date,ecg`.
    is_heading = not re.search(r"\d", said) and said in text.rstrip().rpartition("\n")[2]
    return Start() if is_heading else stamps.start_of(said)


def _value_unit(line: str) -> str:
    """The unit in a line like `Unit,µV`, in whatever language the key is."""
    found = re.fullmatch(rf"\W*[^\x00-\x7f]+{_BETWEEN}(\S?V)\W*", line)
    return found[1] if found and _units.millivolts(found[1]) else ""


def _rate(text: str) -> float | None:
    number = r"(\d+(?:[.,;\t]\d+)*)"
    keyed = rf"(?i)\b(?:{_RATE})(?:[ _]*[\[(]?hz[\])]?)?[\"' \t,;:=]+{number} *(k?)"
    alone = (
        rf"(?im)^(?!.*(?:filter|pass|band|notch|mains)).*?(?<![\d.]){number} *(k?)(?:hz|hertz)\b"
    )
    found = re.search(keyed, text) or re.search(alone, text)
    if not found:
        return None
    if re.fullmatch(r"\d[.,]\d{3}", found[1]) and not found[2]:
        return float(re.sub(r"\D", "", found[1]))
    try:
        return float(re.sub("[,;\t]", ".", found[1])) * (1000 if found[2] else 1)
    except ValueError:
        raise ReadError(f"the sample rate {found[1]!r} is no number: mend that line") from None


def _opensignals(text: str) -> Facts:
    # Not parsed as JSON: a spreadsheet doubles its quotes and cuts it up at its commas.
    def listed(key: str) -> list[list[str]]:
        lists = re.findall(rf'(?i)"{key}"+\s*:\s*\[(.*?)\]', text)
        return [re.findall(r'[^\s",;][^",;\t]*', items) for items in lists]

    def single(key: str) -> str:
        found = re.search(rf'(?i)"{key}"+\s*:\s*"+([^"]*)', text)
        return found[1] if found else ""

    columns = []
    for names, labels, sensors in zip(*map(listed, ("column", "label", "sensor")), strict=False):
        kinds = dict(zip(labels, sensors, strict=False))
        for name in names:
            # The sequence number and the digital pins are no signals.
            columns.append(Channel(f"{name} {kinds[name]}" if name in kinds else "-"))
    converter = None
    span_mv = _OPENSIGNALS_SPAN_MV.get(single("device").lower().split("_")[0])
    ecg = next((n for n, c in enumerate(columns) if "ecg" in c.name.lower()), None)
    bits = [int(b) for device in listed("resolution") for b in device if b.isdecimal()]
    # Newer files give a resolution for the signals only, older ones for every column.
    if span_mv and ecg is not None and 0 < len(columns) - ecg <= len(bits):
        levels = 2 ** min(bits[ecg - len(columns)], 32)
        converter = levels / 2, span_mv / levels
    start = stamps.start_of(f"{single('date')} {single('time')}".strip())
    return Facts(_rate(text), "", start, columns, converter)
