"""HL7 annotated ECG, and what to say about other XML."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from app.readers import _units
from app.readers._source import (
    MOST_DEPTH,
    Channel,
    ReadError,
    Request,
    Start,
    TooLarge,
    Waveforms,
    check_size,
    check_whole,
    explained,
    held,
    one_of,
    rates_only,
    too_deep,
)
from app.readers._text.encoding import open_text
from app.readers._text.stamps import start_of
from app.signals._arrays import FloatArray

_MOST_ELEMENTS = 1_000_000
_OTHER_ROOTS = {
    "RestingECG": "a GE MUSE export",
    "CardiologyXML": "a GE CardioSoft export",
    "restingecgdata": "a Philips Sierra export",
    "HealthData": "Apple Health's export, whose ECGs are the files in electrocardiograms/",
}


@dataclass(frozen=True)
class _Set:
    """Leads that were recorded together."""

    start: Start
    after_s: float
    step_s: float
    leads: dict[str, FloatArray]


def read(path: Path, request: Request) -> Waveforms:
    with explained(path, "HL7 aECG"):
        root = _parse(path)
        # A `derivedSeries` holds a median beat, and is left out.
        found = [s for s in root.iter("series") if s.find("component/sequenceSet") is not None]
        if not found:
            raise ReadError(f"{path.name} is HL7 aECG with no waveform in it")
        began = [_attribute(series, "effectiveTime/low", "value") for series in found]
        chosen = one_of([at or "no date" for at in began], request)
        sets = [_set(each) for each in found[chosen].iterfind("component/sequenceSet")]
        said = began[chosen] or _attribute(root, "effectiveTime/*", "value")
        return _joined(sets, start_of(said))


def _parse(path: Path) -> Element:
    depth = 0
    root = Element("")
    with open_text(path) as file:
        # Some machines write blank lines above the declaration, which XML forbids.
        blank = len(re.split(r"\S", file.read(4096), maxsplit=1)[0])
        file.seek(0)
        file.read(blank)
        try:
            for count, (event, element) in enumerate(iterparse(file, ("start", "end"))):
                depth += 1 if event == "start" else -1
                element.tag = element.tag.rpartition("}")[2]
                if not count:
                    root = element
                    _check_root(path, root.tag)
                if depth > 2 * MOST_DEPTH:
                    raise too_deep(path, 2 * MOST_DEPTH)
                if count > 2 * _MOST_ELEMENTS:
                    raise TooLarge(f"{path.name} has over {_MOST_ELEMENTS:,} elements: split it")
        except DefusedXmlException:
            raise ReadError(f"{path.name} declares XML entities, which are not read") from None
    return root


def _check_root(path: Path, tag: str) -> None:
    if tag in ("TrainingCenterDatabase", "gpx"):
        raise rates_only(path.name, "export the original .fit file, with HRV logging on")
    if tag != "AnnotatedECG":
        what = _OTHER_ROOTS.get(tag, f"XML of the kind <{tag[:40]}>")
        raise ReadError(
            f"{path.name} is {what}: of XML only HL7 aECG is read, so export that or CSV"
        )
    check_whole(path)


def _attribute(element: Element, path: str, name: str) -> str:
    found = element.find(path)
    return "" if found is None else found.get(name, "")


def _quantity(sequence: Element, name: str, in_seconds: bool) -> float:
    """In seconds or millivolts."""
    value, unit = (_attribute(sequence, f"value/{name}", key) for key in ("value", "unit"))
    factor = _units.seconds(unit or "s") if in_seconds else _units.millivolts(unit or "uV")
    if not factor:
        raise ValueError(f"its {name} is in {unit!r}")
    return float(value.replace(",", ".") or 0) * factor


def _set(element: Element) -> _Set:
    start, after_s, step_s, leads = Start(), 0.0, 0.0, {}
    for sequence in element.iterfind("component/sequence"):
        code = _attribute(sequence, "code", "code")
        if code.startswith("TIME"):
            step_s = _quantity(sequence, "increment", in_seconds=True)
            if code == "TIME_ABSOLUTE":
                start = start_of(_attribute(sequence, "value/head", "value"))
            else:
                after_s = _quantity(sequence, "head", in_seconds=True)
        elif digits := (sequence.findtext("value/digits") or "").strip():
            name = re.sub("^AV", "aV", code.removeprefix("MDC_ECG_LEAD_")) or "lead"
            x = np.fromstring(digits, sep=" ") * (_quantity(sequence, "scale", False) or np.nan)
            leads[name] = x + _quantity(sequence, "origin", in_seconds=False)
    if not step_s > 0:
        raise ValueError("it does not say how far apart its samples are")
    return _Set(start, after_s, step_s, leads)


def _joined(sets: list[_Set], series_start: Start) -> Waveforms:
    """On one time line: some machines record three leads at a time."""
    first = sets[0]
    pieces = defaultdict(list)
    for each in (each for each in sets if each.step_s == first.step_s):
        after_s = each.after_s - first.after_s
        if each.start.at and first.start.at:
            after_s = (each.start.at - first.start.at).total_seconds()
        for name, x in each.leads.items():
            pieces[name].append((max(0, round(after_s / first.step_s)), x))
    length = max((at + x.size for lead in pieces.values() for at, x in lead), default=0)
    check_size(length * len(pieces))
    rows = [np.full(length, np.nan) for _ in pieces]
    for row, lead in zip(rows, pieces.values(), strict=True):
        for at, x in lead:
            row[at : at + x.size] = x
    channels = [Channel(name, "mV", is_ecg=True) for name in pieces]
    start = series_start if first.start == Start() else first.start
    return held(channels, rows, round(1 / first.step_s, 6), start)
