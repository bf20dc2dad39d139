"""Array types, and the decorator for compiled loops."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[_Function], _Function]:
    """numba's `njit`, cached on disk and with the function's type kept.

    Compiled code holds the constants and functions that it uses from other modules, but numba
    checks only the function's own file. So the cache is stamped with every signal module too.
    """
    import numba

    def compile_lazily(function: _Function) -> _Function:
        dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
        if not numba.config.DISABLE_JIT:
            index = dispatcher._cache._cache_file
            index._source_stamp = (index._source_stamp, _digest_of_sources())
        return cast(_Function, dispatcher)

    return compile_lazily


@cache
def _digest_of_sources() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
