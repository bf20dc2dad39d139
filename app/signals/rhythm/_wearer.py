"""What the engine knows of a wearer from earlier signal."""

from dataclasses import dataclass, field

import numpy as np

from app.signals.rhythm._network import Tensor
from app.signals.rhythm._shapes import POINTS


@dataclass(frozen=True)
class Wearer:
    """It matters only where the signal at hand has no clean, ordinary beats of its own: after an
    outage, in a long artefact, and in a long arrest."""

    usual: Tensor = field(default_factory=lambda: np.zeros(POINTS, np.float32))
    """The usual beat, or zeros."""
    buzz_mv: float | None = None
    """The hum that lay on the last heartbeats; None if none has been seen."""
    fibrillating: bool = False
    svt_rr_s: float | None = None
    """These two say what was going on. VF that has grown faint, and an SVT, are known by how they
    began."""

    def to_bytes(self) -> bytes:
        rest = np.array((self.buzz_mv, self.fibrillating, self.svt_rr_s), float)
        return np.append(self.usual, rest).astype("<f4").tobytes()

    @classmethod
    def from_bytes(cls, stored: bytes | None) -> "Wearer":
        """What another engine stored is forgotten, and learned again."""
        if stored is None or len(stored) != 4 * (POINTS + 3):
            return cls()
        values = np.frombuffer(stored, "<f4").astype(np.float32)
        buzz_mv, fibrillating, svt_rr_s = (None if np.isnan(v) else float(v) for v in values[-3:])
        return cls(values[:-3], buzz_mv, bool(fibrillating), svt_rr_s)
