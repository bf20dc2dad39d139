"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from app.readers import _archive
from app.readers._source import Intervals, ReadError, Request, Waveforms, explained
from app.readers.formats import arrays


def read(path: Path, request: Request) -> Waveforms | Intervals:
    with path.open("rb") as file:
        files = _unpacked(path, request.scratch) if file.read(2) == b"PK" else {"signal": path}
    variables: dict[str, arrays.Array] = {}
    with explained(path, "a NumPy file"), warnings.catch_warnings(action="ignore"):
        for name, file_path in files.items():
            with file_path.open("rb") as file:
                if b"'|O'" in file.read(4096):
                    continue
            # Mapped, so that a header which claims more than the file holds takes no memory.
            array = np.lib.format.open_memmap(file_path, "r")
            variables |= {field: array[field] for field in array.dtype.names or ()} or {name: array}
    if not variables:
        raise ReadError(f"{path.name} holds pickled objects, which are not read: save plain arrays")
    return arrays.read(path.name, variables, request)


def _unpacked(path: Path, scratch: Path) -> dict[str, Path]:
    files: dict[str, Path] = defaultdict(lambda: scratch / f"array-{len(files)}.npy")
    for name, piece in _archive.pieces(path):
        with files[name.removesuffix(".npy")].open("ab") as file:
            file.write(piece)
    return files
