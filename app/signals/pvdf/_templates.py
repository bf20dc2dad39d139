"""What a beat looks like at each site, and the JSON that devices carry it in."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Literal

import numpy as np

from app.signals._arrays import FloatArray

Site = Literal["chest", "wrist"]
SITES: tuple[Site, ...] = ("chest", "wrist")
FRAMES = 40
_FEATURES = ("wave", "sound")


@dataclass(frozen=True)
class Template:
    shape: FloatArray
    """The size of the slow wave and of the sound, by FRAMES; 0 to 1."""
    limit: float
    """The largest DTW distance at which a beat may still be from this site."""


@dataclass(frozen=True)
class Templates:
    by_site: Mapping[Site, Template]

    @classmethod
    def from_json(cls, value: object) -> "Templates":
        """Raises ValueError, naming the cause, unless `value` is what `to_json` gives."""
        if not isinstance(value, Mapping) or not value or not set(value) <= set(SITES):
            raise ValueError(
                "templates must be an object with 'chest', 'wrist' or both, "
                "as `heartloom train-pvdf` writes"
            )
        return cls({site: _template(site, value[site]) for site in SITES if site in value})

    def to_json(self) -> dict[str, Any]:
        return {
            site: dict(zip(_FEATURES, t.shape.round(3).tolist(), strict=True))
            | {"limit": round(t.limit, 3)}
            for site, t in self.by_site.items()
        }


@cache
def shipped() -> Templates:
    """Trained on simulated bodies, by `python -m benchmarks.pvdf_templates`."""
    text = (files(__package__) / "templates.json").read_text(encoding="utf-8")
    return Templates.from_json(json.loads(text)["templates"])


def _template(site: str, value: object) -> Template:
    if not isinstance(value, Mapping) or set(value) != {*_FEATURES, "limit"}:
        raise ValueError(f"the {site} template must hold 'wave', 'sound' and 'limit', and no more")
    for name in _FEATURES:
        row = value[name]
        if not (isinstance(row, list) and len(row) == FRAMES and all(_within(v, 1) for v in row)):
            raise ValueError(f"the {site} template's {name} must be {FRAMES} numbers from 0 to 1")
    if not (_within(value["limit"], 1000) and value["limit"] > 0):
        raise ValueError(f"the {site} template's limit must be a number above 0, up to 1000")
    return Template(np.array([value[name] for name in _FEATURES], float), float(value["limit"]))


def _within(value: object, high: float) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= high
