"""The text that devices and their apps write, as a table of known forms.

A form is known by the file's first lines. Most are rewritten as a plain table, which the general
reader then takes. To add one, write its two functions and give it a row in `_FORMS`.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from app.readers._source import Intervals, ReadError, Request, Waveforms
from app.readers._text import boards, columns, straps, watches
from app.readers._text.encoding import open_text

_HEAD_CHARACTERS = 1 << 16
_LONGEST_LINE = 64 << 20


@dataclass(frozen=True)
class _Form:
    knows: Callable[[list[str]], bool]
    """Given the first lines, of which the last may be cut short."""
    rewrite: Callable[[list[str], Iterator[str], Request], Iterable[str]]
    """Given those and all the lines. Keeps each row's line number where it can, for errors."""


_FORMS = (
    _Form(straps.is_polar_hrm, straps.polar_hrm),
    _Form(straps.is_polar_flow, straps.polar_flow),
    _Form(straps.is_empatica, straps.empatica),
    _Form(straps.is_movesense_log, straps.movesense_log),
    _Form(straps.has_packet_rows, straps.packet_rows),
    _Form(straps.is_ecg_in_millivolts, straps.ecg_in_millivolts),
    _Form(straps.is_event_log, straps.event_log),
    _Form(straps.has_several_intervals, straps.several_intervals),
    _Form(watches.has_recording_in_a_cell, watches.recording_in_a_cell),
    _Form(watches.is_watch_export, watches.watch_export),
    _Form(boards.is_serial_log, boards.serial_log),
    _Form(boards.has_long_lines, boards.long_lines),
    _Form(straps.is_wrapped_list, straps.wrapped_list),
)


def read(path: Path, request: Request) -> Waveforms | Intervals:
    with open_text(path) as file:
        text = file.read(_HEAD_CHARACTERS)
    if module := _structured(text):
        source: Waveforms | Intervals = import_module(module).read(path, request)
        return source
    head = text.split("\n")
    for form in _FORMS:
        if form.knows(head):
            table = request.scratch / "rewritten" / path.name
            table.parent.mkdir()
            with table.open("w", encoding="utf-8") as target:
                target.writelines(f"{line}\n" for line in form.rewrite(head, _lines(path), request))
            return columns.read(table, request)
    return columns.read(path, request)


def _structured(text: str) -> str | None:
    opening = "".join(text[:4096].split())
    if opening[:1] == "<" and (opening[1:2] in ("?", "!") or opening[1:2].isalpha()):
        return "app.readers.formats.aecg"
    is_list = text.lstrip().partition("\n")[0].strip() == "["
    if opening.startswith(('{"', "[{", "[[")) or is_list:
        return "app.readers.formats.json_files"
    return None


def _lines(path: Path) -> Iterator[str]:
    with open_text(path) as file:
        while line := file.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise ReadError(f"{path.name} has a line of over 64 MiB: save one sample a line")
            yield line.removesuffix("\n")
