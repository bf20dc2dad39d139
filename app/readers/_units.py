"""Units as files spell them."""

import re
import unicodedata

_MILLIVOLTS = {"v": 1000.0, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_SECONDS = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = (
    # The micro sign, Greek mu, and what a wrong code page makes of them.
    ("â[µμ]|î¼|¬[µμ]|[µμæ\ufffd]|micro|mikro", "u"),
    ("milli", "m"),
    ("nano", "n"),
    ("^мкв$|^微伏特?$|^マイクロボルト$|^마이크로볼트$|^(ميكرو|مايكرو)فولت$", "uv"),
    ("^мв$|^毫伏特?$|^ミリボルト$", "mv"),
    ("^мс$|^毫秒$", "ms"),
    ("volt(io)?s?", "v"),
    ("se[ckg](onde?|unde|undo)?[sn]?$", "s"),
    ("minutes?|mins", "min"),
    ("hours?", "h"),
)


def _plain(unit: str) -> str:
    unit = unit.lower().replace(" ", "").strip("'\"()[].*")
    for spelling, short in _SPELLINGS:
        unit = re.sub(spelling, short, unit)
    return unit


def millivolts(unit: str) -> float | None:
    """How many millivolts one of this unit is; None if it is no voltage."""
    return _MILLIVOLTS.get(_plain(unit))


def seconds(unit: str) -> float | None:
    """How many seconds one of this unit is, `s/256` and `1/1024 s` included."""
    if ticks := re.fullmatch(r"s/([1-9]\d*)|1/([1-9]\d*)s", _plain(unit)):
        return 1 / int(ticks[1] or ticks[2])
    return _SECONDS.get(_plain(unit))


def split(heading: str) -> tuple[str, str]:
    """A column's name and unit, from `ECG [mV]`, `ECG (mV)`, `ecg_mv` or `RR in ms`."""
    # Hexoskin follows the unit with a link.
    heading = re.sub(r"(?i)\(/api/[^()]*\)", "", unicodedata.normalize("NFKC", heading[:200]))
    if bracketed := re.fullmatch(r"(.*?)\s*[\[(]([^\[(]*)[\])]\W*", heading):
        return bracketed[1] or heading, bracketed[2].strip()
    ending = re.fullmatch(r"(?:(.+?)(?:\s+in\s+|[\s_,/-]+))?([^\s_,/-]+)", heading)
    if ending and (millivolts(ending[2]) or seconds(ending[2])):
        return ending[1] or heading, ending[2]
    return heading, ""
