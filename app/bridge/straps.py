"""What to say to each kind of strap, once connected, so that it starts and stops sending."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from enum import StrEnum

from bleak import BleakClient
from bleak.exc import BleakError
from bleak.uuids import normalize_uuid_16

from app.bridge import packets
from app.bridge.errors import LinkError
from app.bridge.packets import EcgPacket

HEART_RATE_SERVICE, HEART_RATE, BATTERY = map(normalize_uuid_16, (0x180D, 0x2A37, 0x2A19))
POLAR_SERVICE, POLAR_CONTROL, POLAR_DATA = (
    f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in range(3)
)
MOVESENSE_SERVICE = "34802252-7185-4d5d-b431-630e7050e8f0"
MOVESENSE_COMMAND, MOVESENSE_DATA = (f"3480000{n}-7185-4d5d-b431-630e7050e8f0" for n in (1, 2))

_ANSWER_S = 10
_FAREWELL_S = 2
_POLAR_START = bytes.fromhex("02 00 00 01 82 00 01 01 0e 00")  # ECG at 130 Hz and 14 bits
_POLAR_STOP = bytes.fromhex("03 00")
_POLAR_STOPPED_ITSELF = bytes.fromhex("01 00")
_POLAR_DONE = (0, 6)  # Done; already so.
_POLAR_REFUSALS = {
    2: "it does not measure ECG",
    3: "it does not measure ECG",
    10: "this computer's Bluetooth packets are too small (it needs an MTU of 232)",
    12: "it is busy; close any other app that uses it",
    13: "it is charging",
}
_MOVESENSE_RATES_HZ = (125, 128, 200, 250, 256, 500, 512)
_REFERENCE = 99
"""Any byte but 0; a Movesense repeats it in all that belongs to the subscription."""

OnEcg = Callable[[Callable[[], EcgPacket]], None]
"""Takes a packet still to be parsed, so that one place deals with those that are malformed."""
OnFault = Callable[[str], None]


class Model(StrEnum):
    """The values are those of `POST /pairings/redeem`."""

    POLAR_H10 = "polar-h10"
    MOVESENSE = "movesense"
    HEART_RATE = "heart-rate"


async def identify(client: BleakClient) -> Model:
    """Polar's optical bands have its measurement service too, and say there that they lack ECG."""
    has = client.services.get_characteristic
    if has(POLAR_CONTROL) and has(POLAR_DATA):
        features = await client.read_gatt_char(POLAR_CONTROL)
        if len(features) > 1 and features[1] & 1:
            return Model.POLAR_H10
    if has(MOVESENSE_COMMAND) and has(MOVESENSE_DATA):
        return Model.MOVESENSE
    if has(HEART_RATE):
        return Model.HEART_RATE
    raise LinkError("this device offers neither ECG nor heart rate")


async def battery_percent(client: BleakClient) -> int | None:
    if not client.services.get_characteristic(BATTERY):
        return None
    with suppress(BleakError):  # The signal matters more.
        level = await client.read_gatt_char(BATTERY)
        return level[0] if level and level[0] <= 100 else None
    return None


@asynccontextmanager
async def polar_ecg(client: BleakClient, on_ecg: OnEcg, on_fault: OnFault) -> AsyncIterator[None]:
    answers: asyncio.Queue[bytes] = asyncio.Queue()

    def on_control(_: object, data: bytearray) -> None:
        if data.startswith(_POLAR_STOPPED_ITSELF):
            on_fault("the strap stopped its ECG")
        elif len(data) > 3 and data[0] == 0xF0:
            answers.put_nowait(bytes(data))

    await client.start_notify(POLAR_CONTROL, on_control)
    await client.start_notify(POLAR_DATA, lambda _, d: on_ecg(lambda: packets.polar_ecg(bytes(d))))
    async with _farewell(client, POLAR_CONTROL, _POLAR_STOP):
        await client.write_gatt_char(POLAR_CONTROL, _POLAR_START, response=True)
        status = (await asyncio.wait_for(answers.get(), _ANSWER_S))[3]
        if status not in _POLAR_DONE:
            why = _POLAR_REFUSALS.get(status, f"it answered with error {status}")
            raise LinkError(f"the strap would not start its ECG: {why}")
        yield


@asynccontextmanager
async def movesense_ecg(
    client: BleakClient, wanted_hz: float, on_ecg: OnEcg, on_fault: OnFault
) -> AsyncIterator[None]:
    rate_hz = min(_MOVESENSE_RATES_HZ, key=lambda each: abs(each - wanted_hz))

    def on_data(_: object, data: bytearray) -> None:
        if data.startswith(bytes((2, _REFERENCE))):
            on_ecg(lambda: packets.movesense_ecg(bytes(data), rate_hz))
        elif data.startswith(bytes((1, _REFERENCE))):
            # An HTTP status, whose byte order differs between firmwares.
            status = min(int.from_bytes(data[2:4], order) for order in ("little", "big"))
            if not 200 <= status < 300:
                on_fault(f"the strap would not start its ECG: it answered with error {status}")

    await client.start_notify(MOVESENSE_DATA, on_data)
    async with _farewell(client, MOVESENSE_COMMAND, bytes((2, _REFERENCE))):
        subscribe = bytes((1, _REFERENCE)) + f"/Meas/ECG/{rate_hz}".encode()
        await client.write_gatt_char(MOVESENSE_COMMAND, subscribe, response=True)
        yield


@asynccontextmanager
async def _farewell(client: BleakClient, characteristic: str, stop: bytes) -> AsyncIterator[None]:
    """A stream that is never stopped empties the strap's battery."""
    try:
        yield
    finally:
        if client.is_connected:
            with suppress(BleakError, OSError, EOFError):
                async with asyncio.timeout(_FAREWELL_S):
                    await client.write_gatt_char(characteristic, stop, response=True)
