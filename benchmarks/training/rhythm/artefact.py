"""What movement and electrodes add to an ECG: recorded where we have it, and drawn."""

import numpy as np
from scipy import signal

from app.signals._arrays import compiled
from benchmarks.training.rhythm.strips import FS, drift, pick, sample, spread

_TURN = np.linspace(0, 2 * np.pi, 513)
_LEVELS = {
    # The chance of each kind, and its range of RMS against a QRS height of 1.
    "stride": (0.2, 0.05, 2.0),
    "exercise": (0.1, 0.05, 1.5),
    "cinc2015": (0.08, 0.05, 1.5),
    "cinc2017": (0.05, 0.05, 1.5),
    "em": (0.12, 0.04, 1.0),
    "ma": (0.12, 0.02, 0.4),
    "bw": (0.15, 0.01, 0.2),
    "rumble": (0.1, 0.03, 1.0),
    "hiss": (0.08, 0.01, 0.4),
    "jolts": (0.1, 0.05, 1.2),
}


class Artefact:
    def __init__(self, rng: np.random.Generator, recorded: dict[str, list]) -> None:
        self._rng, self._recorded = rng, recorded
        self._white = rng.normal(size=600 * FS)
        self._bands = {"rumble": [], "hiss": []}
        for kind, lows, widths in (("rumble", (0.5, 2.8), (1.8, 6)), ("hiss", (7, 30), (3, 20))):
            for _ in range(60):
                low = spread(rng, *lows)
                band = (low, min(low * spread(rng, *widths), 120))
                sections = signal.butter(2, band, "bandpass", fs=FS, output="sos")
                x = signal.sosfilt(sections, rng.normal(size=200 * FS))
                self._bands[kind].append((x / x.std()).astype(np.float32))

    def usual(self, size: int) -> np.ndarray:
        """The faint noise of a good lead."""
        rng = self._rng
        x = self._piece(self._white, size) * pick(rng, (1, 1, 1, 0.1)) * spread(rng, 0.002, 0.04)
        if rng.random() < 0.5:
            x = x + self.of_kind(pick(rng, ("bw", "ma", "em")), size) * spread(rng, 0.002, 0.02)
        return x + drift(rng, size, 0.5) * spread(rng, 0.005, 0.15) * (rng.random() < 0.8)

    def spoilage(self, size: int, chance: float = 1) -> np.ndarray:
        """Any number of kinds, each throughout or in bursts."""
        rng, x = self._rng, np.zeros(size)
        for kind, (often, lowest, highest) in _LEVELS.items():
            if rng.random() < often * chance:
                part = self.of_kind(kind, size) * spread(rng, lowest, highest)
                x += part * self._bursts(size) if rng.random() < 0.55 else part
        return x

    def motion(self, size: int, heart_hz: float | None = None) -> np.ndarray:
        """Given `heart_hz`, it may be the stride of a runner who is in step with the heart."""
        rng = self._rng
        if heart_hz and rng.random() < 0.25:
            return self._stride(size, heart_hz * rng.normal(1, 0.02)) * spread(rng, 0.1, 1.2)
        kind = pick(rng, {"stride": 5, "exercise": 2, "rumble": 1, "em": 1})
        return self.of_kind(kind, size) * spread(rng, 0.08, 2.5)

    def any_kind(self, size: int) -> np.ndarray:
        return self.of_kind(pick(self._rng, list(_LEVELS)), size)

    def chatter(self, size: int) -> np.ndarray:
        """An electrode that makes and breaks contact: flat stretches, and leaps between levels."""
        rng = self._rng
        if rng.random() < 0.5:
            return self._switching(size) * self._bursts(size) + self.usual(size) * 0.1
        cause = self.of_kind(pick(rng, ("stride", "rumble", "em", "hiss")), size)
        cause = cause + drift(rng, size, 1) * rng.uniform(0, 1.5)
        if rng.random() < 0.5:
            hz = rng.uniform(2, 9) * np.exp(0.3 * drift(rng, size, 0.7))
            cause = 0.3 * cause + 1.5 * np.sin(2 * np.pi / FS * np.cumsum(hz))
        gap, steep = rng.uniform(0, 1), spread(rng, 2, 30)
        x = np.tanh(steep * np.maximum(cause - gap, 0)) * rng.uniform(0, 1)
        x -= np.tanh(steep * np.maximum(-cause - gap, 0))
        x *= np.exp(rng.uniform(0, 0.8) * drift(rng, size, 0.7))
        return x * self._bursts(size) + self.usual(size) * 0.3

    def of_kind(self, kind: str, size: int) -> np.ndarray:
        """With an RMS near 1."""
        rng = self._rng
        if kind == "stride":
            quick = rng.random() < 0.7
            return self._stride(size, rng.uniform(2.4, 3.3) if quick else rng.uniform(1.2, 2.4))
        if kind == "jolts":
            return self._jolts(size)
        if kind in self._bands:
            unsteady = np.exp(rng.uniform(0, 0.6) * drift(rng, size, 1))
            return self._piece(pick(rng, self._bands[kind]), size) * unsteady
        recorded, speed = pick(rng, self._recorded[kind])[1], rng.lognormal(0, 0.2)
        # There and back again, so that a short piece fills any length.
        at = (rng.uniform(0, 2 * len(recorded)) + speed * np.arange(size)) % (2 * len(recorded) - 2)
        return sample(recorded, np.abs(at - (len(recorded) - 1))) * pick(rng, (1, -1))

    def _stride(self, size: int, steps_hz: float) -> np.ndarray:
        """A wave for each step, a little different on the left and on the right."""
        rng = self._rng
        order = np.arange(1, 13)
        heights = rng.lognormal(0, 0.6, 12) * (order / 2) ** -rng.uniform(0.6, 3)
        heights[0] = heights[1]
        heights[::2] *= rng.uniform(0, 0.9)
        turn = heights @ np.sin(np.outer(order, _TURN) + rng.uniform(0, 7, (12, 1)))
        pace = 1 + rng.uniform(0.005, 0.06) * drift(rng, size, 1.5)
        x = sample(turn / turn.std(), np.cumsum(pace) * (256 * steps_hz / FS) % 512)
        x *= np.exp(rng.uniform(0.03, 0.5) * drift(rng, size, rng.uniform(0.5, 4)))
        return 0.8 * x + rng.uniform(0, 0.8) ** 2 * self._piece(
            pick(rng, self._bands["rumble"]), size
        )

    def _switching(self, size: int) -> np.ndarray:
        """Square pulses from a flat line, mostly to one level and now and then to another."""
        rng = self._rng
        count, usual_s = 600, spread(rng, 0.05, 0.25)
        lengths_s = usual_s * rng.lognormal(0, rng.uniform(0.1, 0.6), count)
        lengths_s[::2] *= spread(rng, 0.3, 2) * np.where(rng.random(count // 2) < 0.06, 8, 1)
        levels = rng.lognormal(0, rng.uniform(0.02, 0.4), count) * (np.arange(count) % 2)
        levels *= np.where(rng.random(count) < rng.uniform(0, 0.3), -spread(rng, 0.5, 5), 1)
        x = np.resize(np.repeat(levels, (lengths_s * FS).astype(int) + 1), size)
        x = np.diff(x, prepend=0)
        _relax(x, spread(rng, 0.1, 20) * FS, spread(rng, 0.002, 0.03) * FS)
        return x

    def _jolts(self, size: int) -> np.ndarray:
        """Pops and thumps, at random or in a quick volley, as from tapping or scratching."""
        rng, x = self._rng, np.zeros(size)
        if rng.random() < 0.3:
            steps_s = rng.uniform(0.18, 0.6) * rng.lognormal(0, 0.25, rng.integers(3, 25))
            at, heights = rng.uniform(0, size) + np.cumsum(steps_s) * FS, rng.normal(2, 1.2, 25)
        else:
            at = np.cumsum(rng.exponential(spread(rng, 0.5, 10) * FS, 120))
            heights = rng.normal(0, 3, 120)
        at = at[at < size].astype(int)
        x[at] = heights[: len(at)]
        _relax(x, spread(rng, 0.02, 1.5) * FS, spread(rng, 0.002, 0.03) * FS)
        return x

    def _bursts(self, size: int) -> np.ndarray:
        rng = self._rng
        lengths = [spread(rng, 0.7, 20) * FS for _ in range(14)]
        edges = np.repeat(np.cumsum(lengths) - lengths[0] * rng.random(), 2)
        edges[1::2] += spread(rng, 0.05, 0.69) * FS
        first = rng.integers(2)
        return np.interp(
            np.arange(size), edges, np.resize((first, 1 - first, 1 - first, first), 28)
        )

    def _piece(self, x: np.ndarray, size: int) -> np.ndarray:
        start = self._rng.integers(len(x) - size)
        return x[start : start + size]


@compiled()
def _relax(x: np.ndarray, fall: float, rise: float) -> None:
    """Turns each impulse into a step that rises and falls with these time constants."""
    level = smooth = 0.0
    for i in range(len(x)):
        level += x[i] - level / fall + 1e-20
        smooth += (level - smooth) / (1 + rise)
        x[i] = smooth
