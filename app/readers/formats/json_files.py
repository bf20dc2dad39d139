"""JSON: Movesense's packets, a list of rows, or named arrays."""

import csv
import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from app.readers._source import (
    MOST_DEPTH,
    Channel,
    Intervals,
    ReadError,
    Request,
    Start,
    Waveforms,
    check_whole,
    explained,
    too_deep,
)
from app.readers._text import columns
from app.readers._text.encoding import open_text
from app.readers._text.intervals import to_beats
from app.readers._text.preamble import Facts
from app.readers.formats import arrays

_MOVESENSE_MV_PER_COUNT = 0.000381469726563
_LEAST_ROWS = 20


def read(path: Path, request: Request) -> Waveforms | Intervals:
    check_whole(path)
    with explained(path, "JSON"):
        document = _parse(path, request)
        objects = [found for found in _walk(document, "", 0, path) if isinstance(found[1], dict)]
        packets = [
            {key.lower(): value for key, value in each.items()}
            for name, each in objects
            if _is_numbers(each.get("Samples", each.get("samples")))
            and ("Timestamp" in each or "timestamp" in each)
            and re.search(r"(?i)ecg|^(body|data)?$", name.rpartition(".")[2])
        ]
        if len(packets) > 1:
            return _movesense(path.name, packets, [each for _, each in objects], request)
        if rr_ms := [ms for _, each in objects for ms in each.get("rrData") or ()]:
            return to_beats(np.array(rr_ms, float), "ms", None, Start(), request)
        variables: dict[str, arrays.Array] = {}
        for name, value in _walk(document, "", 0, path):
            if _is_rows(value):
                return columns.read(_as_text(value, path, request), request)
            if not isinstance(value, dict) and (array := _as_array(value)) is not None:
                variables.setdefault(name or "signal", array)
    return arrays.read(path.name, variables, request)


def _parse(path: Path, request: Request) -> Any:
    """One document, or a list of those that a logger wrote one after another."""
    with open_text(path) as file:
        text = file.read()
    documents: list[Any] = []
    at, decoder, space = 0, json.JSONDecoder(), re.compile(r"[^\s,\0\x1a]")
    while found := space.search(text, at):
        try:
            document, at = decoder.raw_decode(text, found.start())
        except json.JSONDecodeError:
            if len(documents) < 2 or "\n" in text[found.start() :].strip():
                raise
            request.notes.append("The last line is cut short, and was left out.")
            break
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _walk(value: Any, name: str, depth: int, path: Path) -> Iterator[tuple[str, Any]]:
    if depth > MOST_DEPTH:
        raise too_deep(path)
    yield name, value
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _walk(inner, f"{name}.{key}" if name else key, depth + 1, path)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for inner in value:
            yield from _walk(inner, name, depth + 1, path)


def _is_numbers(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], int | float)


def _is_rows(value: Any) -> bool:
    return (
        isinstance(value, list)
        and len(value) >= _LEAST_ROWS
        and all(isinstance(row, dict) for row in value)
        and not any(isinstance(cell, list | dict) for cell in value[0].values())
    )


def _as_array(value: Any) -> arrays.Array | None:
    first = value[0] if isinstance(value, list) and value else value
    if isinstance(first, str):
        return np.array([str(text)[:100] for text in ([value] if first is value else value[:64])])
    try:
        return np.array(value, float)
    except (ValueError, TypeError):
        return None


def _as_text(rows: list[dict[str, Any]], path: Path, request: Request) -> Path:
    text = request.scratch / "rows" / path.name
    text.parent.mkdir()
    with text.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0])[:64], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return text


def _movesense(
    name: str, packets: list[dict[str, Any]], objects: list[dict[str, Any]], request: Request
) -> Waveforms | Intervals:
    """Each packet has the time of its first sample, on the sensor's clock."""
    stamps = np.array([packet["timestamp"] for packet in packets], float)
    sizes = np.array([len(packet["samples"]) for packet in packets])
    steps = np.diff(stamps) / sizes[:-1]
    regular = steps[np.abs(steps / np.median(steps) - 1) < 0.2]
    if not regular.size or not regular.mean() > 0:
        raise ReadError(f"the packets of {name} have no times that advance")
    within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    unit_s = 1e-6 if regular.mean() > 100 else 1e-3 if regular.mean() > 0.1 else 1.0
    times_s = (np.repeat(stamps, sizes) + within * regular.mean()) * unit_s
    x = np.concatenate([np.array(packet["samples"], float) for packet in packets])
    if not np.any(x % 1 > 0):
        x *= _MOVESENSE_MV_PER_COUNT
    start = Start()
    if clock := next((each for each in objects if {"utcTime", "relativeTime"} <= set(each)), None):
        since_s = times_s[0] - float(clock["relativeTime"]) / 1e3
        start = Start(datetime.fromtimestamp(float(clock["utcTime"]) / 1e6 + since_s, UTC))
        times_s -= times_s[0]
    is_movesense = any("Samples" in each for each in objects)
    channels = [Channel("time", "s"), Channel("ECG", "mV") if is_movesense else Channel("samples")]
    return arrays.as_table(name, channels, [times_s, x], Facts(start=start), request)
