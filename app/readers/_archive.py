"""Finds the recording in a zip or gzip file, and unpacks no more than is safe."""

import gzip
import lzma
import re
import zipfile
import zlib
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from app.readers._source import ReadError

_MOST_BYTES = 2 << 30
_MOST_RATIO = 200
_ALWAYS_BYTES = 64 << 20
_MOST_FILES = 5000
_BY_PREFERENCE = ((".hea",), (".edf", ".bdf"), (".wav", ".csv", ".tsv", ".txt"))
_WFDB_PARTS = (".dat", ".mat", ".atr", ".qrs")


def unpack(path: Path, scratch: Path, record: str | None) -> Path:
    """The recording's file: `path` itself unless that is an archive."""
    with path.open("rb") as file:
        magic = file.read(4)
    room = min(_MOST_BYTES, max(_ALWAYS_BYTES, _MOST_RATIO * path.stat().st_size))
    folder = scratch / "unpacked"
    folder.mkdir()
    try:
        if magic in (b"PK\x03\x04", b"PK\x05\x06"):
            with zipfile.ZipFile(path) as archive:
                return _unzip(archive, folder, record, room)
        if magic[:3] == b"\x1f\x8b\x08":
            with gzip.open(path) as packed:
                _copy(packed, folder / path.stem, room)
            return folder / path.stem
    except (
        zipfile.BadZipFile,
        gzip.BadGzipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        NotImplementedError,
        UnicodeDecodeError,
    ) as error:
        raise ReadError(f"{path.name} cannot be unpacked: {error}") from error
    return path


def wfdb_header(path: Path) -> Path | None:
    """The header of the WFDB record that this file is part of."""
    if path.suffix.lower() == ".hea":
        return path
    if path.suffix.lower() in _WFDB_PARTS:
        return next((h for e in (".hea", ".HEA") if (h := path.with_suffix(e)).is_file()), None)
    return None


def _unzip(archive: zipfile.ZipFile, folder: Path, record: str | None, room: int) -> Path:
    members = {
        name: member
        for member in archive.infolist()
        if (name := PurePosixPath(member.filename.replace("\\", "/"))).name
        and not (member.is_dir() or name.name.startswith(".") or "__MACOSX" in name.parts)
    }
    if len(members) > _MOST_FILES:
        raise ReadError(f"the zip holds over {_MOST_FILES:,} files: zip one recording only")
    if {"xl/workbook.xml", "content.xml"} & set(map(str, members)):
        raise ReadError("this is a spreadsheet's own format: save the sheet as CSV")
    if any(member.flag_bits & 1 for member in members.values()):
        raise ReadError("the zip has a password: unpack it first")

    chosen = _choose(archive, members, record)
    wanted = {chosen}
    if chosen.suffix.lower() == ".hea":
        named = _named_in(archive, members[chosen])
        for segment in {chosen.parent / f"{name}.hea" for name in named} & set(members):
            wanted.add(segment)
            named |= _named_in(archive, members[segment])
        wanted |= {m for m in members if m.parent == chosen.parent and m.name in named}
    for name in wanted:
        # Only the last part of a member's name is used, so nothing lands outside the folder.
        with archive.open(members[name]) as packed:
            room -= _copy(packed, folder / name.name, room)
    return folder / chosen.name


def _choose(
    archive: zipfile.ZipFile, members: dict[PurePosixPath, zipfile.ZipInfo], record: str | None
) -> PurePosixPath:
    segments = {
        header.parent / f"{name}.hea"
        for header, member in members.items()
        if header.suffix.lower() == ".hea"
        for name in _named_in(archive, member)
    }
    usable = [
        name
        for name in members
        if name not in segments and not re.match("readme|licen[cs]e|sha256", name.name.lower())
    ]
    groups = [[name for name in usable if name.suffix.lower() in ends] for ends in _BY_PREFERENCE]
    listed = sorted(str(name) for group in groups for name in group)
    choices = ", ".join(listed[:12]) + (" and more" if len(listed) > 12 else "")
    if record:
        groups = [[n for n in group if record in (str(n), n.name, n.stem)] for group in groups]
    elif len(usable) == 1:
        return usable[0]
    found = next(filter(None, groups), [])
    if len(found) == 1:
        return found[0]
    if not listed:
        raise ReadError("the zip holds no WFDB header, EDF, WAV, CSV or text file")
    cause = "several recordings" if found else f"no {record!r}"
    raise ReadError(f"the zip holds {cause}: choose with --record from {choices}")


def _named_in(archive: zipfile.ZipFile, header: zipfile.ZipInfo) -> set[str]:
    """The signal files or segments that a WFDB header lists."""
    with archive.open(header) as file:
        lines = file.read(1 << 17).decode("ascii", "ignore").replace("\0", "").splitlines()
    words = [line.split()[0] for line in lines if line.strip()]
    return set([word for word in words if not word.startswith("#")][1:])


def _copy(packed: IO[bytes] | BufferedIOBase, target: Path, room: int) -> int:
    # Bytes are counted as they come, since the sizes that an archive declares may be false.
    with target.open("wb") as file:
        while piece := packed.read(1 << 20):
            if file.tell() + len(piece) > room:
                raise ReadError(
                    f"the archive unpacks to over {_MOST_RATIO} times its size or over "
                    f"{_MOST_BYTES >> 30} GiB: unpack it yourself and give the recording"
                )
            file.write(piece)
        return file.tell()
