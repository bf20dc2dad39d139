"""MATLAB files up to version 7."""

import math
import struct
import warnings
from collections.abc import Iterator, Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from app.readers import _archive
from app.readers._source import (
    MOST_DEPTH,
    MOST_WHOLE_BYTES,
    Intervals,
    Request,
    Waveforms,
    check_whole,
    explained,
    too_deep,
)
from app.readers.formats import arrays

_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR = 1, 2, 4
_NUMERIC = range(6, 16)
_COMPLEX = 0x800
_MOST_PARTS = 200_000


def read(path: Path, request: Request) -> Waveforms | Intervals:
    check_whole(path)
    with explained(path, "a MATLAB file"), warnings.catch_warnings(action="ignore"):
        content = path.read_bytes()
        # Version 4, which holds plain arrays only, has a zero among its first bytes.
        content = content if 0 in content[:4] else _Checker(path, content).checked()
        variables = dict(_flattened(loadmat(BytesIO(content), simplify_cells=True), ""))
    return arrays.read(path.name, variables, request)


class _Checker:
    """Walks a file's elements, since the library trusts their types and sizes, and may crash."""

    def __init__(self, path: Path, content: bytes) -> None:
        self._path, self._content = path, memoryview(content)
        self._order = "<" if content[126:128] == b"IM" else ">"
        self._room, self._parts = min(_archive.room_for(path), 2 * MOST_WHOLE_BYTES), 0

    def checked(self) -> bytes:
        """The file with only its arrays, cells and structs."""
        written = [self._content[:116].tobytes(), bytes(8), self._content[124:128].tobytes()]
        for kind, data in self._elements(self._content[128:]):
            if kind == _COMPRESSED:
                plain = _archive.inflate(data.tobytes(), self._room)
                self._room -= len(plain)
                ((kind, data),) = self._elements(memoryview(plain))
            if kind == _MATRIX and len(matrix := self._matrix(data, 1)) > 8:
                written.append(matrix)
        return b"".join(written)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at + 8 <= len(data):
            self._parts += 1
            if self._parts > _MOST_PARTS:
                raise ValueError(f"it has over {_MOST_PARTS:,} parts")
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(4, kind >> 16)]
                at += 8
            elif at + 8 + size > len(data):
                raise ValueError("it is cut short")
            else:
                yield kind, data[at + 8 : at + 8 + size]
                at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _matrix(self, data: memoryview, depth: int) -> bytes:
        """The element written anew; an empty one for an object, a function or a sparse array."""
        if depth > MOST_DEPTH:
            raise too_deep(self._path)
        parts = list(self._elements(data))
        flags = struct.unpack_from(f"{self._order}I", parts[0][1])[0] if parts else 0
        if (form := flags & 0xFF) not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or flags & _COMPLEX:
            return self._element(_MATRIX, b"")
        count = math.prod(np.frombuffer(parts[1][1], f"{self._order}u4").tolist())
        plain, inner = {_CELL: 3, _STRUCT: 5}.get(form, 4), 0
        if form == _CELL:
            inner = count
        elif form == _STRUCT:
            inner = count * len(parts[4][1]) // struct.unpack(f"{self._order}I", parts[3][1])[0]
        kinds = [kind for kind, _ in parts]
        is_whole = len(parts) == plain + inner and len(parts[0][1]) == 8 and count <= len(data)
        if not (is_whole and set(kinds[:plain]) <= _PLAIN and set(kinds[plain:]) <= {_MATRIX}):
            raise ValueError("a variable's parts do not fit its size")
        written = [self._element(kind, part.tobytes()) for kind, part in parts[:plain]]
        written += (self._matrix(part, depth + 1) for _, part in parts[plain:])
        return self._element(_MATRIX, b"".join(written))

    def _element(self, kind: int, data: bytes) -> bytes:
        return struct.pack(f"{self._order}II", kind, len(data)) + data + bytes(-len(data) % 8)


def _flattened(value: Any, name: str) -> Iterator[tuple[str, arrays.Array]]:
    if isinstance(value, Mapping):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from _flattened(inner, f"{name}.{key}" if name else key)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        items = list(value if isinstance(value, list) else value.ravel())
        if all(isinstance(item, str) for item in items):
            yield name, np.array(items, str)
        else:
            for number, item in enumerate(items, 1):
                yield from _flattened(item, f"{name} {number}")
    else:
        yield name, np.asarray(value)
