"""From one transducer's output to a pulse wave and a Doppler baseband (Okano 2019, figure 4).

Every filter is a linear-phase FIR with its delay removed: both channels keep their timing, and a
sample depends on less than `SETTLING_S` of signal on either side.
"""

import math

import numpy as np
from scipy import signal

from app.signals._arrays import FloatArray

SETTLING_S = 0.2
_ECHO_ABOVE_HZ = 5000
_SLOW_BELOW_HZ = 40


def separate(received: FloatArray, fs: int, pulse_hz: int) -> tuple[FloatArray, FloatArray]:
    """The pulse wave (below 40 Hz) at `pulse_hz`, and the echo (above 5 kHz) still at `fs`."""
    if fs <= 4 * _ECHO_ABOVE_HZ:
        raise ValueError(f"a signal sampled at {fs} Hz cannot hold an ultrasound echo")
    taps = signal.firwin(
        8 * fs // _ECHO_ABOVE_HZ | 1, _ECHO_ABOVE_HZ, window=("kaiser", 9), pass_zero=False, fs=fs
    )
    return _slow_part(received, fs, pulse_hz), signal.oaconvolve(received, taps, "same")


def mix(
    echo: FloatArray, fs: int, baseband_hz: int, carrier_hz: int = 40_000, first: int = 0
) -> FloatArray:
    """Multiply by the transmitted wave and keep the difference (equations 10 and 11).

    `first` is the number of `echo[0]` since the oscillator started. The result is doubled, so
    that it has the echo's amplitude.
    """
    if fs <= 2 * carrier_hz:
        raise ValueError(f"mixing needs over {2 * carrier_hz} samples a second, not {fs}")
    cycle = fs // math.gcd(fs, carrier_hz)
    oscillator = np.cos(2 * np.pi * carrier_hz / fs * (first % cycle + np.arange(cycle)))
    return _slow_part(2 * echo * np.resize(oscillator, len(echo)), fs, baseband_hz)


def undersample(
    echo: FloatArray, fs: int, baseband_hz: int, carrier_hz: int = 40_000
) -> FloatArray:
    """Sample once a carrier cycle, so that aliasing does the mixing, as the prototype does.

    All the noise that `separate` passes folds down too, so this is noisier than `mix`.
    """
    if fs % carrier_hz:
        raise ValueError(f"undersampling needs a whole multiple of {carrier_hz} Hz, not {fs} Hz")
    return _slow_part(echo[:: fs // carrier_hz], carrier_hz, baseband_hz)


def _slow_part(x: FloatArray, fs: int, out_hz: int) -> FloatArray:
    if out_hz <= 2 * _SLOW_BELOW_HZ:
        raise ValueError(f"the output needs over {2 * _SLOW_BELOW_HZ} Hz, not {out_hz} Hz")
    slow = signal.resample_poly(x, out_hz, fs, window=("kaiser", 9))
    taps = signal.firwin(round(SETTLING_S * out_hz) | 1, _SLOW_BELOW_HZ, fs=out_hz)
    return np.asarray(signal.convolve(slow, taps, "same", "direct"))
