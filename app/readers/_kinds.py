"""Tells a file's format by its first bytes, or else by its ending, and opens it."""

import re
from importlib import import_module
from pathlib import Path

from app.readers import _archive
from app.readers._source import Intervals, ReadError, Request, Waveforms

_SAMPLES = "export the samples from the device's app"
_EXPORT = "export it as EDF or CSV from the program that made it"
# The module in `formats`, the first bytes, and the endings. Each format's library is slow to
# import, so only the one that is needed is loaded.
_READ = (
    ("wav", rb"RIFF....WAVE|RIFX|RF64", ()),
    ("edf", rb"(0[ \0]{7}|\xffBIOSEMI)[^\n]{160}(\d\d\D\d\d\D\w\w){2}", (".edf", ".bdf")),
    ("ishne", rb"ISHNE1\.0", ()),
    ("kardia", rb"ALIVE\0\0\0", ()),
    ("dicom", rb".{128}DICM", (".dcm",)),
    ("garmin", rb"[\x0c\x0e].{7}\.FIT", ()),
    ("numpy_files", rb"\x93NUMPY", ()),
)
# What it is, what to do, the first bytes, and the endings.
_NOT_READ = (
    ("an SCP-ECG file", "export it as DICOM, HL7 aECG or EDF", rb".{16}SCPECG", (".scp",)),
    ("an XDF file", "save its ECG stream as CSV or .npy, as pyxdf can", rb"XDF:", (".xdfz",)),
    ("a PDF, which only pictures an ECG", _SAMPLES, rb"%PDF", ()),
    ("a picture", _SAMPLES, rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*", ()),
    ("a MATLAB 7.3 file", "save it again with -v7", rb"MATLAB 7\.3", ()),
    ("an HDF5 file", _EXPORT, rb"\x89HDF", ()),
    ("an old Excel or Office file", "save the sheet as .xlsx or CSV", rb"\xd0\xcf\x11\xe0", ()),
    ("an ISHNE annotation file", "give the recording's .ecg file", rb"ANN  1\.0", ()),
    ("a GDF file", _EXPORT, rb"GDF \d\.", ()),
    ("an MFER file", _EXPORT, rb"@ MFR ", (".mwf",)),
    ("a BIOPAC AcqKnowledge file", "save it as .mat, EDF or text", None, (".acq",)),
    ("a Parquet file", "save the table as CSV", rb"PAR1[\x00-\x1f]", ()),
    ("an Avro file", "save the signal as CSV", rb"Obj\x01", ()),
    ("a Python pickle", "save the signal as .npy or CSV", rb"\x80[\x02-\x05][\x95}\]c(]", ()),
    (
        "an archive of another kind",
        "unpack it, or use zip",
        rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY|.{257}ustar",
        (),
    ),
)


def open_file(path: Path, request: Request) -> Waveforms | Intervals:
    reader = import_module(f"app.readers.{_module(path)}")
    source: Waveforms | Intervals = reader.read(path, request)
    return source


def _module(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(512)
    if not head:
        raise ReadError(f"{path.name} is empty")
    ending = path.suffix.lower()
    for module, magic, _ in _READ:
        if re.match(magic, head, re.DOTALL):
            return f"formats.{module}"
    if _archive.wfdb_header(path) or (
        ending in (".atr", ".qrs") and _archive.ends_as_annotations(path)
    ):
        return "formats.physionet"
    for what, remedy, sign, endings in _NOT_READ:
        if ending in endings or (sign and re.match(sign, head, re.DOTALL)):
            raise ReadError(f"{path.name} is {what}, and is not read: {remedy}")
    if head.startswith((*_archive.ZIP, _archive.GZIP)):
        return _zipped(path, _archive.document_kind(path) if head.startswith(b"PK") else None)
    if head.startswith(b"MATLAB 5.0") or (ending == ".mat" and b"\0" in head[:4]):
        return "formats.matlab"
    return next((f"formats.{m}" for m, _, endings in _READ if ending in endings), "_text.forms")


def _zipped(path: Path, kind: str | None) -> str:
    if kind is None:
        raise ReadError(f"{path.name} is an archive within an archive: unpack the outer one")
    if kind not in ("xlsx", "npz"):
        raise ReadError(f"{path.name} is an .{kind} file: save the sheet as .xlsx or CSV")
    return "formats.workbook" if kind == "xlsx" else "formats.numpy_files"
