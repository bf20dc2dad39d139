"""A device's options: where its transducers sit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_RANGES = {"spacing_mm": (5, 1000), "theta_deg": (-80, 80), "alpha_deg": (-80, 80)}


@dataclass(frozen=True)
class Geometry:
    spacing_mm: float = 20.0
    """From the near transducer to the far one, along the artery."""
    theta_deg: float = 0.0
    alpha_deg: float = 0.0
    """The two angles between the beam and the flow (Okano 2019, figure 6)."""


def check_options(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if name not in _RANGES:
            choices = ", ".join(_RANGES)
            raise ValueError(f"a piezo array has no option {name!r}; choose from {choices}")
        low, high = _RANGES[name]
        if type(value) is bool or not isinstance(value, int | float) or not low <= value <= high:
            raise ValueError(f"{name} must be a number from {low} to {high}, not {value!r}")
