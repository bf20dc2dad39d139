"""Makes a checked copy of a WFDB header, in the one spelling that the library reads.

The library takes paths for URL patterns, drops letters that are not ASCII (which turns µV into
V), and reads a date in one form only.
"""

import re
import shutil
from pathlib import Path

from app.readers._source import ReadError, Start
from app.readers._text import stamps
from app.readers._text.encoding import open_text

RECORD = "record-to-read"


def stage(header: Path, folder: Path) -> tuple[list[str], Start]:
    """Writes the copy as `RECORD`, and links what it names. Gives absent files, and the start."""
    return _stage(header, folder / f"{RECORD}.hea", {}, is_segment=False)


def _stage(
    header: Path, copy: Path, staged: dict[Path, str], is_segment: bool
) -> tuple[list[str], Start]:
    with open_text(header) as file:
        lines = [line.strip() for line in re.sub("[µμ]", "u", file.read(1 << 20)).split("\n")]
    comments = [line for line in lines if line.startswith("#")]
    rows = [line.split(None, 1) for line in lines if line and not line.startswith("#")]
    if not rows:
        raise ReadError(f"{header.name} is not a WFDB header: it has no record line")
    name, *fields = " ".join(rows[0]).split()
    segments = re.search(r"/\d+$", name)
    if segments and is_segment:
        raise ReadError(f"{header.name} is a segment, and may not list segments itself")
    missing = []
    for row in rows[1:]:
        if row[0] == "~":
            continue
        if re.search(r"[/\\\0]|^\.", row[0]):
            raise ReadError(
                f"{header.name} names {row[0]!r}, which is not a file in its own folder"
            )
        source = _beside(header, f"{row[0]}.hea" if segments else row[0])
        if not segments and source.suffix.lower() == ".hea":
            raise ReadError(f"{header.name} names a header, {row[0]}, as its signal file")
        if source not in staged:
            staged[source] = f"part-{len(staged)}"
            target = copy.with_name(staged[source])
            if not source.is_file():
                missing.append(source.name)
            elif segments:
                missing += _stage(source, target.with_suffix(".hea"), staged, is_segment=True)[0]
            else:
                _link(source, target)
        row[0] = staged[source]
    if missing and segments:
        raise ReadError(f"{header.name} needs {missing[0]} beside it: zip the whole record")

    sizes = [field.replace(",", ".") for field in fields[:3]]
    if sizes[2:] == ["0"] and not is_segment:
        # A length of 0 means that it was not known.
        lengths = [int(row[1]) for row in rows[1:] if re.fullmatch(r"\d{1,12}", row[-1])]
        sizes[2:] = [str(sum(lengths))] if segments else []
    rows[0] = [copy.stem + (segments[0] if segments else ""), *sizes]
    text = "\n".join([*map(" ".join, rows), *comments, ""])
    copy.write_text(text, encoding="ascii", errors="ignore")
    return missing, _start(fields[3:])


def _beside(header: Path, name: str) -> Path:
    """In another letter case, if need be: Windows does not keep it."""
    if (exact := header.with_name(name[:250])).exists():
        return exact
    return next((f for f in header.parent.iterdir() if f.name.lower() == name.lower()), exact)


def _link(source: Path, target: Path) -> None:
    try:
        target.symlink_to(source.resolve())
    except OSError:
        shutil.copyfile(source, target)


def _start(words: list[str]) -> Start:
    clocks = [word for word in words if ":" in word]
    day = " ".join(word for word in words if word not in clocks)
    if not re.search("[1-9]", day):
        return stamps.start_of(" ".join(clocks))
    start = stamps.start_of(" ".join([day, *clocks]))
    # The standard has the day first.
    if dated := re.fullmatch(r"(\d\d?)/(\d\d?)/(\d{4}|\d\d)", day):
        century = "" if len(dated[3]) == 4 else "19" if dated[3] >= "70" else "20"
        by_standard = stamps.start_of(
            f"{century}{dated[3]}-{dated[2]}-{dated[1]} {' '.join(clocks)}"
        )
        return by_standard if by_standard.at else start
    return start
