"""What a mattress's registration may set."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

_CHOICES: Mapping[str, tuple[object, ...]] = {
    "window_s": (10, 30, 60),
    "wavelet": ("all", "db5", "db6", "sym6", "coif4"),
}


@dataclass(frozen=True)
class Options:
    window_s: int = 30
    """How much signal a rate is taken from. Rates are renewed every 10 s whatever this is."""
    wavelet: str = "all"
    empty_bed_mv2: float | None = None
    """Peng's threshold on the summed variance. None: judge by each sensor's own noise."""


def parse(options: Mapping[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for name, value in options.items():
        if name not in known:
            raise ValueError(f"a mattress has no option {name!r}; choose from {', '.join(known)}")
        if name in _CHOICES and value not in _CHOICES[name]:
            choices = ", ".join(map(str, _CHOICES[name]))
            raise ValueError(f"{name} cannot be {value!r}; choose from {choices}")
    limit = options.get("empty_bed_mv2")
    if limit is not None and not (type(limit) in (int, float) and 0 < limit < math.inf):
        raise ValueError(f"empty_bed_mv2 must be a number above 0, not {limit!r}")
    return Options(**options)


def check(options: Mapping[str, Any]) -> None:
    parse(options)
