"""Opens text in whatever encoding it was saved."""

import codecs
import re
from io import BufferedReader, TextIOWrapper
from pathlib import Path

from app.readers._source import ReadError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path) -> "TextIOWrapper[BufferedReader]":
    with path.open("rb") as file:
        head = file.read(1 << 16)
    encoding = _encoding(head)
    controls = re.findall(r"[\x00-\x08\x0e-\x19]", head.decode(encoding, "replace").rstrip("\0"))
    if len(controls) > len(head) / 200:
        if path.suffix.lower() in (".dat", ".atr", ".qrs"):
            raise ReadError(f"{path.name} needs its WFDB header, {path.stem}.hea, beside it")
        raise ReadError(f"{path.name} is in no format that is read: save it as EDF, WFDB or CSV")
    return TextIOWrapper(path.open("rb"), encoding, "replace")


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, low, high in (("utf-16-le", 0, 1), ("utf-16-be", 1, 0)):
        if head[high::2].count(0) > 0.4 * len(head) and head[low::2].count(0) < 0.01 * len(head):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _code_page(head)
    return "utf-8"


def _code_page(head: bytes) -> str:
    # Digits are the same in every code page, so a wrong one can only garble a name. A few
    # accents or a micro sign are too little for detection, and are nearly always Western.
    if b"\xb5V" in head or not re.search(rb"[\x80-\xff]{3}|\x83\xca|\xa6\xcc", head):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in head.splitlines() if not line.isascii())
    best = from_bytes(words, cp_isolation=["cp1251", "cp932", "gb18030", "cp949", "cp1252"]).best()
    return best.encoding if best else "cp1252"
