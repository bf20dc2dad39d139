"""A capture of a Polar H10's ECG notifications, played in place of a radio link."""

import asyncio
from itertools import accumulate, pairwise
from pathlib import Path

from app.bridge import packets
from app.bridge.errors import BridgeError
from app.bridge.packets import EcgPacket, PacketError
from app.bridge.relay import Relay

_LONGEST_GAP_S = 3600
"""A longer step between stamps, like one backwards, is a clock that was set and no time passed."""


def read(path: Path) -> list[EcgPacket]:
    try:
        found = [packets.polar_ecg(each) for each in packets.split_polar(path.read_bytes())]
    except OSError as error:
        raise BridgeError(f"cannot read {path}: {error.strerror}") from None
    except PacketError as error:
        raise BridgeError(f"{path.name}: {error}") from None
    if not found:
        raise BridgeError(f"{path.name} holds no ECG notification of a Polar H10")
    return found


class Replay:
    """A faster run is dated back, so that it ends at the moment when it is over."""

    def __init__(self, capture: list[EcgPacket], relay: Relay, speed: float) -> None:
        self.state = "replaying"
        self._capture = capture
        self._relay = relay
        self._speed = speed

    async def run(self) -> None:
        relay, capture = self._relay, self._capture
        steps_s = [_step_s(*pair) for pair in pairwise([capture[0], *capture])]
        steps_s[0] = len(capture[0].samples_mv) / capture[0].nominal_hz
        began_s = relay.clock.now()
        origin_s = began_s - sum(steps_s) * (1 - 1 / self._speed)
        try:
            for packet, at_s in zip(capture, accumulate(steps_s), strict=True):
                await asyncio.sleep(max(0, began_s + at_s / self._speed - relay.clock.now()))
                relay.take_ecg(packet, origin_s + at_s)
        finally:
            relay.link_ended()
        self.state = "replayed"


def _step_s(before: EcgPacket, packet: EcgPacket) -> float:
    step_s = packet.last_sample_s - before.last_sample_s
    return step_s if 0 <= step_s < _LONGEST_GAP_S else len(packet.samples_mv) / packet.nominal_hz
