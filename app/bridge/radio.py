"""The computer's Bluetooth: finding straps, connecting, and saying plainly why it cannot."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

from bleak import BleakClient, BleakScanner
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import BaseBleakScanner
from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakBluetoothNotAvailableReason,
    BleakDeviceNotFoundError,
    BleakError,
)

from app.bridge.errors import BridgeError, LinkError
from app.bridge.straps import HEART_RATE_SERVICE, MOVESENSE_SERVICE, POLAR_SERVICE

FAILURES = (BleakError, OSError, EOFError)
"""What bleak raises when the radio or a link fails. A TimeoutError is an OSError."""
WAKE_IT = "Wet its electrodes, put it on, and close any other app that is connected to it."

_CONNECT_S = 15
_SERVICES = {HEART_RATE_SERVICE, POLAR_SERVICE, MOVESENSE_SERVICE}
_NAMES = ("Polar H", "Movesense")
_NO_PERMISSION = (
    "no permission to use Bluetooth. On macOS, allow it for this terminal under Privacy & "
    "Security; on Linux, add your user to the group bluetooth"
)
_NO_SERVICE = (
    "no Bluetooth adapter can be reached: the system's Bluetooth service is not running. On Linux, "
    "install and start BlueZ; a container needs the host's D-Bus socket"
)
_UNAVAILABLE = {
    BleakBluetoothNotAvailableReason.NO_BLUETOOTH: "this computer has no Bluetooth adapter",
    BleakBluetoothNotAvailableReason.NO_BLE_CENTRAL_ROLE: (
        "this computer's Bluetooth adapter is too old: it needs Bluetooth Low Energy"
    ),
    BleakBluetoothNotAvailableReason.POWERED_OFF: "Bluetooth is switched off; switch it on",
    BleakBluetoothNotAvailableReason.DENIED_BY_USER: _NO_PERMISSION,
    BleakBluetoothNotAvailableReason.DENIED_BY_SYSTEM: _NO_PERMISSION,
    BleakBluetoothNotAvailableReason.DENIED_BY_UNKNOWN: _NO_PERMISSION,
}


@dataclass(frozen=True)
class Nearby:
    address: str
    name: str
    strength_dbm: int


@dataclass
class Radio:
    """The backends are bleak's own for this system, unless given."""

    client_backend: type[BaseBleakClient] | None = None
    scanner_backend: type[BaseBleakScanner] | None = None
    scan_s: float = 6
    _connecting: asyncio.Lock = field(default_factory=asyncio.Lock)
    """BlueZ refuses a second connection while one is being made."""

    async def scan(self) -> list[Nearby]:
        """The straps that are advertising, the strongest first."""
        try:
            async with BleakScanner(backend=self.scanner_backend) as scanner:
                await asyncio.sleep(self.scan_s)
        except FAILURES as error:
            raise BridgeError(explain(error)) from None
        straps = [
            Nearby(device.address, name, heard.rssi)
            for device, heard in scanner.discovered_devices_and_advertisement_data.values()
            for name in [heard.local_name or device.name or "Unnamed strap"]
            if _SERVICES.intersection(heard.service_uuids) or name.startswith(_NAMES)
        ]
        return sorted(straps, key=lambda strap: -strap.strength_dbm)

    @asynccontextmanager
    async def connected(
        self, address: str, on_drop: Callable[[], None] = lambda: None, *, bond: bool = False
    ) -> AsyncIterator[BleakClient]:
        """Whatever the radio raises within becomes a LinkError."""
        try:
            client = BleakClient(
                address,
                lambda _: on_drop(),
                timeout=_CONNECT_S,
                pair=bond,
                backend=self.client_backend,
            )
            try:
                async with self._connecting, asyncio.timeout(3 * _CONNECT_S):
                    await client.connect()
                yield client
            finally:
                with suppress(*FAILURES):
                    await asyncio.wait_for(client.disconnect(), _CONNECT_S)
        except FAILURES as error:
            raise LinkError(explain(error)) from error


def wants_bond(error: BaseException | None) -> bool:
    """Whether the strap refused as it is not paired. Each system has its own words for that."""
    words = ("authentication", "encryption", "not paired", "notauthorized")
    return any(word in str(error).lower() for word in words)


def explain(error: BaseException) -> str:
    if isinstance(error, BleakBluetoothNotAvailableError):
        return _UNAVAILABLE.get(error.reason, f"Bluetooth is not available: {error.args[0]}")
    if isinstance(error, PermissionError) or "AccessDenied" in str(error):
        return _NO_PERMISSION
    if isinstance(error, FileNotFoundError | ConnectionRefusedError) or any(
        name in str(error) for name in ("ServiceUnknown", "NoSuchUnit", "Spawn.")
    ):
        return _NO_SERVICE
    if isinstance(error, BleakDeviceNotFoundError):
        return "the strap is out of reach, or not being worn"
    if isinstance(error, TimeoutError):
        return "the strap did not answer"
    if wants_bond(error):
        return "the strap asks to be paired with this computer"
    return f"Bluetooth failed: {str(error) or type(error).__name__}"
