"""The array's electronics: from an artery to the counts that a node sends."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.signals._arrays import FloatArray
from simulators.bodies.piezo import CARRIER_HZ, Artery
from simulators.scenarios.spec import Counts

PULSE_HZ = 500
DOPPLER_HZ = 200
COUNTS_PER_MV = 1000

_CIRCUIT_HZ = 120_000
"""The rate at which the analogue part is simulated."""
_MARGIN = 0.25

Receiver = Literal["ideal", "mixer", "undersampling"]


@dataclass(frozen=True)
class Array:
    """`mixer` and `undersampling` make the 40 kHz echo itself, then separate and demodulate it.

    `ideal` writes down what they work out, at a small fraction of the cost.
    """

    artery: Artery
    receiver: Receiver = "ideal"

    def read(self, start_s: int, seconds: int) -> tuple[Counts, ...]:
        return tuple(
            np.rint(x * COUNTS_PER_MV).clip(-32767, 32767).astype(np.int16)
            for x in self.read_mv(start_s, seconds)
        )

    def read_mv(self, start_s: int, seconds: int) -> tuple[FloatArray, FloatArray]:
        """The two pulse waves, and the one Doppler baseband."""
        artery = self.artery
        pulse = artery.skin_mv(_times(start_s, seconds, PULSE_HZ))
        if self.receiver == "ideal" or not seconds:
            baseband = artery.echo_mv(_times(start_s, seconds, DOPPLER_HZ)).real
        else:
            parts = [self._receive(second) for second in range(start_s, start_s + seconds)]
            pulse, baseband = (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
        for channel in range(2):
            pulse[channel] += artery.noise * artery.hiss(2 + channel, start_s, seconds, PULSE_HZ)
        hiss = artery.echo_noise * artery.hiss(4, start_s, seconds, DOPPLER_HZ)
        return pulse, (baseband + hiss)[None]

    def _receive(self, second: int) -> tuple[FloatArray, FloatArray]:
        """One second, worked out with a margin so that the filters have settled."""
        from app.signals.doppler import _receiver

        coarse = np.arange(-_MARGIN, 1 + _MARGIN + 0.002, 0.001)
        fine = np.arange(round((1 + 2 * _MARGIN) * _CIRCUIT_HZ)) / _CIRCUIT_HZ - _MARGIN
        envelope = np.interp(fine, coarse, self.artery.echo_mv(second + coarse))
        cycle = np.exp(2j * np.pi * CARRIER_HZ * fine[: int(_CIRCUIT_HZ / CARRIER_HZ)])
        reflected = (envelope * np.tile(cycle, len(fine) // len(cycle))).real
        (near, echo), (far, _) = (
            _receiver.separate(np.interp(fine, coarse, skin) + reflected, _CIRCUIT_HZ, PULSE_HZ)
            for skin in self.artery.skin_mv(second + coarse)
        )
        demodulate = _receiver.mix if self.receiver == "mixer" else _receiver.undersample
        baseband = demodulate(echo, _CIRCUIT_HZ, DOPPLER_HZ)
        return _middle(np.array([near, far]), PULSE_HZ), _middle(baseband, DOPPLER_HZ)


def _times(start_s: int, seconds: int, rate_hz: int) -> FloatArray:
    return np.arange(start_s * rate_hz, (start_s + seconds) * rate_hz) / rate_hz


def _middle(x: FloatArray, rate_hz: int) -> FloatArray:
    first = round(_MARGIN * rate_hz)
    return x[..., first : first + rate_hz]
