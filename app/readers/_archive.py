"""Finds the recording in a zip or gzip file, and unpacks no more than is safe."""

import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from app.readers import _names
from app.readers._source import ReadError

_MOST_BYTES = 2 << 30
_MOST_RATIO = 200
_ALWAYS_BYTES = 64 << 20
_MOST_FILES = 5000
_BY_PREFERENCE = (
    (".hea",),
    (".edf", ".bdf", ".atc", ".ecg", ".dcm", ".fit", ".hrm"),
    (".wav", ".csv", ".tsv", ".txt", ".xlsx", ".mat", ".npy", ".npz"),
    (".xml", ".json"),
)
_WFDB_PARTS = (".dat", ".mat", ".atr", ".qrs")
_NEVER_BEATS = {ending for group in _BY_PREFERENCE for ending in group} - {".ecg"} | {".dat"}
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
GZIP = b"\x1f\x8b\x08"


def unpack(path: Path, scratch: Path, record: str | None) -> tuple[Path, str | None, list[str]]:
    """The recording's file, which is `path` itself unless that is an archive.

    Also `record` if no archive used it, and notes.
    """
    with path.open("rb") as file:
        magic = file.read(4)
    folder = scratch / "unpacked"
    folder.mkdir()
    notes: list[str] = []
    with _explained(path):
        if magic in ZIP and not document_kind(path):
            with zipfile.ZipFile(path) as archive:
                return _unzip(archive, folder, record, room_for(path), notes), None, notes
        if magic[:3] == GZIP:
            with gzip.open(path) as packed:
                _copy(packed, folder / path.stem, room_for(path))
            return folder / path.stem, record, notes
    return path, record, notes


def room_for(path: Path) -> int:
    """The bytes that this file may unpack to."""
    return min(_MOST_BYTES, max(_ALWAYS_BYTES, _MOST_RATIO * path.stat().st_size))


def document_kind(path: Path) -> str | None:
    """The ending of the format that this zip is, if it is more than an archive."""
    with _explained(path), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    kinds = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
    if path.suffix.lower() == ".npz":
        return "npz"
    return next((kind for name, kind in kinds.items() if name in names), None)


def pieces(path: Path) -> Iterator[tuple[str, bytes]]:
    """Each member of a zip, piece by piece, within the limits of size."""
    room = room_for(path)
    with _explained(path), zipfile.ZipFile(path) as archive:
        for name, member in _members(archive).items():
            with archive.open(member) as packed:
                while piece := packed.read(1 << 20):
                    if (room := room - len(piece)) < 0:
                        raise unpacks_too_far()
                    yield str(name), piece


def inflate(packed: bytes, room: int, header: bool = True) -> bytes:
    """A compressed part of a file, if it fits in `room` bytes."""
    plain = zlib.decompressobj(15 if header else -15).decompress(packed, max(0, room) + 1)
    if len(plain) > room:
        raise unpacks_too_far()
    return plain


def unpacks_too_far() -> ReadError:
    return ReadError(
        f"the file unpacks to over {_MOST_RATIO} times its size or over "
        f"{_MOST_BYTES >> 30} GiB: unpack it yourself and give the recording"
    )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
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


def wfdb_header(path: Path) -> Path | None:
    """The header of the WFDB record that this file is part of."""
    if path.suffix.lower() == ".hea":
        return path
    header = next((h for e in (".hea", ".HEA") if (h := path.with_suffix(e)).is_file()), None)
    return (
        header if header and (path.suffix.lower() in _WFDB_PARTS or is_annotation(path)) else None
    )


def is_annotation(path: Path) -> bool:
    """WFDB annotations have any ending."""
    if path.suffix.lower() in (".atr", ".qrs"):
        return True
    return path.suffix.lower() not in _NEVER_BEATS and path.is_file() and ends_as_annotations(path)


def ends_as_annotations(path: Path) -> bool:
    """In pairs of bytes, the last of them zeros."""
    with path.open("rb") as file:
        size = file.seek(0, 2)
        file.seek(max(0, size - 2))
        return size % 2 == 0 and file.read() == b"\0\0"


def _members(archive: zipfile.ZipFile) -> dict[PurePosixPath, zipfile.ZipInfo]:
    members = {
        name: member
        for member in archive.infolist()
        if (name := PurePosixPath(member.filename.replace("\\", "/"))).name
        and not (member.is_dir() or name.name.startswith(".") or "__MACOSX" in name.parts)
    }
    if len(members) > _MOST_FILES:
        raise ReadError(f"the zip holds over {_MOST_FILES:,} files: zip one recording only")
    if any(member.flag_bits & 1 for member in members.values()):
        raise ReadError("the zip has a password: unpack it first")
    return members


def _unzip(
    archive: zipfile.ZipFile, folder: Path, record: str | None, room: int, notes: list[str]
) -> Path:
    members = _members(archive)
    chosen = _choose(archive, members, record, notes)
    wanted = {chosen}
    if chosen.suffix.lower() == ".hea":
        named = _named_in(archive, members[chosen])
        for segment in {chosen.parent / f"{name}.hea" for name in named} & set(members):
            wanted.add(segment)
            named |= _named_in(archive, members[segment])
        lower = {name.lower() for name in named}
        wanted |= {
            m
            for m in members
            if m.parent == chosen.parent
            and (
                m.name.lower() in lower or (m.stem == chosen.stem and m.suffix not in _NEVER_BEATS)
            )
        }
    for name in wanted:
        # Only the last part of a member's name is used, so nothing lands outside the folder.
        with archive.open(members[name]) as packed:
            room -= _copy(packed, folder / name.name, room)
    return folder / chosen.name


def _choose(
    archive: zipfile.ZipFile,
    members: dict[PurePosixPath, zipfile.ZipInfo],
    record: str | None,
    notes: list[str],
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
    # A device's export holds a file for each of its signals.
    for says in (_names.says_ecg, re.compile(r"(?i)(^|_)(ibi|rr|rr_interval|signal)$").search):
        if len(named := [name for name in found if says(name.stem)]) == 1:
            notes.append(f"Of the zip's files, {named[0]} was read; --record picks another.")
            return named[0]
        if named:
            break
    if not listed:
        raise ReadError("the zip holds no file in a format that is read")
    cause = "several recordings" if found else f"no {record!r}"
    raise ReadError(f"the zip holds {cause}: choose with --record from {choices}")


def _named_in(archive: zipfile.ZipFile, header: zipfile.ZipInfo) -> set[str]:
    with archive.open(header) as file:
        return listed_in(file)


def listed_in(header: IO[bytes]) -> set[str]:
    """The signal files or segments that a WFDB header lists."""
    lines = header.read(1 << 17).decode("utf-8-sig", "ignore").replace("\0", "").splitlines()
    words = [line.split()[0] for line in lines if line.strip()]
    return set([word for word in words if not word.startswith("#")][1:])


def _copy(packed: IO[bytes] | BufferedIOBase, target: Path, room: int) -> int:
    # Bytes are counted as they come, since the sizes that an archive declares may be false.
    with target.open("wb") as file:
        while piece := packed.read(1 << 20):
            if file.tell() + len(piece) > room:
                raise unpacks_too_far()
            file.write(piece)
        return file.tell()
