"""Our own detector."""

from app.signals._arrays import FloatArray, IntArray
from app.signals.ecg import _garment


def detect(x: FloatArray, fs: float) -> IntArray:
    return _garment.detect(x, fs)
