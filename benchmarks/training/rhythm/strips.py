"""A stretch of ECG with all that is known about it, and the ways to cut, bend and join one."""

from dataclasses import dataclass, replace

import numpy as np

from app.signals._arrays import compiled
from app.signals.rhythm._waveform import CELL_HZ

FS = 256
CELL = FS // CELL_HZ

# A label is the set of classes that may be given without loss, as bits.
OTHER, VT, VF, STILL = 1, 2, 4, 8
ANY_STATE = 15
SOMEWHERE_VT = 16 | ANY_STATE
"""VT or VF lies somewhere in the cells marked so: all that a monitor's true alarm tells."""
N, S, V, PACED = 1, 2, 4, 8
ANY_BEAT = 15

CELLS = np.dtype([("state", np.uint8), ("af", np.int8), ("beats_known", bool)])
"""`af` is 1, 0, or -1 where it is not known."""


@dataclass(frozen=True)
class Strip:
    x: np.ndarray
    """Millivolts at FS, with no NaN, in whole cells."""
    beats_s: np.ndarray
    kinds: np.ndarray
    cells: np.ndarray

    @property
    def seconds(self) -> float:
        return len(self.cells) / CELL_HZ

    def cut(self, start_s: float, end_s: float) -> "Strip":
        first = max(round(start_s * CELL_HZ), 0)
        last = min(first + max(round((end_s - start_s) * CELL_HZ), 0), len(self.cells))
        own = slice(*self.beats_s.searchsorted((first / CELL_HZ, last / CELL_HZ)))
        return Strip(
            self.x[first * CELL : last * CELL],
            self.beats_s[own] - first / CELL_HZ,
            self.kinds[own],
            self.cells[first:last].copy(),
        )

    def warped(self, old_s: np.ndarray, new_s: np.ndarray) -> "Strip":
        """With each of the times `old_s` moved to its `new_s`."""
        count = max(int(new_s[-1] * CELL_HZ), 1)
        at = np.interp(np.arange(count * CELL), new_s * FS, old_s * FS)
        beats_s = np.interp(self.beats_s, old_s, new_s)
        kept = beats_s < count / CELL_HZ
        cells = self.cells.take(at[CELL // 2 :: CELL].astype(int) // CELL, mode="clip")
        return Strip(sample(self.x, at), beats_s[kept], self.kinds[kept], cells)

    def faster(self, speed: float) -> "Strip":
        ends_s = np.array((0, self.seconds))
        return self.warped(ends_s, ends_s / speed)

    def scaled(self, gain) -> "Strip":
        return replace(self, x=self.x * gain)

    def height_mv(self) -> float:
        """Of the usual QRS complex, or of the waves where there are no beats."""
        if len(self.beats_s) < 2:
            seconds = self.x[: len(self.x) // FS * FS].reshape(-1, FS) if self.seconds >= 1 else []
            heights = np.ptp(seconds, axis=1) if len(seconds) else np.ptp(self.x[None], axis=1)
        else:
            around = (self.beats_s[:40] * FS).astype(int)[:, None] + np.arange(-18, 19, 2)
            heights = np.ptp(self.x.take(around, mode="clip"), axis=1)
        return max(float(np.sort(heights)[len(heights) // 2]), 0.03)


def blank(seconds: float, state: int = OTHER, af: int = -1, beats_known: bool = True) -> Strip:
    cells = np.empty(max(round(seconds * CELL_HZ), 1), CELLS)
    cells["state"], cells["af"], cells["beats_known"] = state, af, beats_known
    return Strip(np.zeros(len(cells) * CELL), np.empty(0), np.empty(0, np.uint8), cells)


def join(strips: list[Strip]) -> Strip:
    """One after the other, each going on from the level at which the last one ended."""
    strips = [strip for strip in strips if len(strip.cells)]
    starts_s = np.cumsum([0, *(strip.seconds for strip in strips)])
    parts = [strips[0].x]
    for strip in strips[1:]:
        parts.append(strip.x + (parts[-1][-1] - strip.x[0]))
    return Strip(
        np.concatenate(parts),
        np.concatenate([s.beats_s + at for s, at in zip(strips, starts_s, strict=False)]),
        np.concatenate([strip.kinds for strip in strips]),
        np.concatenate([strip.cells for strip in strips]),
    )


def cells_of(start_s: float, end_s: float) -> slice:
    return slice(max(round(start_s * CELL_HZ), 0), max(round(min(end_s, 1e7) * CELL_HZ), 0))


def spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return float(low * (high / low) ** rng.random())


def pick(rng: np.random.Generator, choices):
    """One of a list, or one key of a dictionary by the weights that are its values."""
    if not isinstance(choices, dict):
        return choices[rng.integers(len(choices))]
    left = rng.random() * sum(choices.values())
    return next(key for key, weight in choices.items() if (left := left - weight) <= 1e-12)


def drift(rng: np.random.Generator, size: int, hz: float) -> np.ndarray:
    """A random line of unit spread that turns `hz` times a second."""
    return sample(rng.normal(size=int(size * hz / FS) + 2), np.arange(size) * (hz / FS))


@compiled(fastmath=True)
def sample(x: np.ndarray, at: np.ndarray) -> np.ndarray:
    """`x` at fractional indices."""
    out = np.empty(len(at))
    for k in range(len(at)):
        i = max(min(int(at[k]), len(x) - 2), 0)
        out[k] = x[i] + min(at[k] - i, 1) * (x[i + 1] - x[i])
    return out
