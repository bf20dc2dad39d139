"""Virtual straps and a virtual adapter: two Bumble stacks, joined by a link in software.

bleak drives the adapter through backends of its own kind, so everything above the operating
system's Bluetooth service runs as it would with a radio.
"""

import asyncio
import struct
from contextlib import contextmanager

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakDeviceNotFoundError, BleakError, BleakGATTProtocolError
from bleak.uuids import normalize_uuid_str
from bumble.att import ATT_INSUFFICIENT_AUTHENTICATION_ERROR, ATT_Error
from bumble.controller import Controller
from bumble.core import AdvertisingData, BaseBumbleError
from bumble.device import Device, Peer
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink

from app.bridge.radio import Radio

POLAR = "fb005c8{}-02e7-f387-1cad-8acd2d8df0c8"
MOVESENSE = "3480{}-7185-4d5d-b431-630e7050e8f0"
START, STOP = bytes.fromhex("02000001820001010e00"), bytes.fromhex("0300")
_CAN = Characteristic.Properties
_OPEN = Characteristic.READABLE | Characteristic.WRITEABLE


async def until(check, seconds=60):
    """The limit only ends a test that hangs; it times nothing."""
    async with asyncio.timeout(seconds):
        while not check():
            await asyncio.sleep(0.005)


class Air:
    """`radio` is what the bridge takes."""

    def __init__(self, mtu=232):
        self.link, self.straps, self.mtu = LocalLink(), {}, mtu
        self.adapter = self.device("F0:00:00:00:00:00")
        client, scanner = (type(b.__name__, (b,), {"air": self}) for b in (_Client, _Scanner))
        self.radio = Radio(client, scanner, scan_s=0.3)

    def device(self, address):
        controller = Controller(address, link=self.link)
        return Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))

    async def add(self, name, model="polar", **options):
        if not self.straps:
            await self.adapter.power_on()
        address = f"F0:00:00:00:00:{len(self.straps) + 1:02X}"
        self.straps[address] = strap = Strap(self.device(address), address, name, model, **options)
        await strap.device.power_on()
        await strap.come_back()
        return strap


class Strap:
    """`model` is polar, movesense or plain. `commands` lists what it was told."""

    def __init__(self, device, address, name, model, needs_bond=False):
        self.device, self.address, self.name = device, address, name
        self.commands, self.streaming, self.in_reach = [], False, True
        self._needs_bond, self._tasks = needs_bond, []
        self.rate = Characteristic("2A37", _CAN.NOTIFY, _OPEN, b"")
        device.add_service(Service("180D", [self.rate]))
        device.add_service(Service("180F", [Characteristic("2A19", _CAN.READ, _OPEN, bytes([83]))]))
        if model == "polar":
            value = CharacteristicValue(self._features, self._on_polar)
            can = _CAN.READ | _CAN.WRITE | _CAN.INDICATE
            self.control = Characteristic(POLAR.format(1), can, _OPEN, value)
            self.data = Characteristic(POLAR.format(2), _CAN.NOTIFY, _OPEN, b"")
            device.add_service(Service(POLAR.format(0), [self.control, self.data]))
        elif model == "movesense":
            value = CharacteristicValue(write=self._on_movesense)
            command = Characteristic(MOVESENSE.format("0001"), _CAN.WRITE, _OPEN, value)
            self.data = Characteristic(MOVESENSE.format("0002"), _CAN.NOTIFY, _OPEN, b"")
            device.add_service(Service(MOVESENSE.format("2252"), [command, self.data]))

    async def notify(self, packet, characteristic=None):
        await self.device.notify_subscribers(characteristic or self.data, packet)

    async def leave(self):
        self.in_reach = self.streaming = False
        for connection in list(self.device.connections.values()):
            await connection.disconnect()

    async def come_back(self):
        self.in_reach = True
        fields = [
            (AdvertisingData.COMPLETE_LOCAL_NAME, self.name.encode()),
            (
                AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS,
                struct.pack("<H", 0x180D),
            ),
        ]
        if not self.device.is_advertising:
            await self.device.start_advertising(
                advertising_data=bytes(AdvertisingData(fields)),
                auto_restart=True,
                advertising_interval_min=20,
                advertising_interval_max=20,
            )

    def _features(self, connection):
        if self._needs_bond and not connection.is_encrypted:
            raise ATT_Error(ATT_INSUFFICIENT_AUTHENTICATION_ERROR)
        return bytes.fromhex("0f05") + bytes(15)

    def _on_polar(self, connection, command):
        self.commands.append(command)
        if connection.att_mtu < 232:
            answer = bytes.fromhex("f000010a")
        else:
            status = (
                5 if command not in (START, STOP) else 6 * (self.streaming == (command == START))
            )
            answer, self.streaming = bytes([0xF0, command[0], 0, status, 0]), command == START
        self._tasks.append(
            asyncio.create_task(self.device.indicate_subscribers(self.control, answer))
        )

    def _on_movesense(self, _, command):
        self.commands.append(command)
        self.streaming = command[0] == 1


@contextmanager
def _as_bleak():
    try:
        yield
    except ATT_Error as error:
        raise BleakGATTProtocolError(error.error_code) from error
    except BaseBumbleError as error:
        raise BleakError(str(error)) from error
    except asyncio.CancelledError:
        if asyncio.current_task().cancelling():
            raise
        raise BleakError("disconnected") from None  # Bumble cancels what a lost link leaves open.


def _uuid(uuid):
    return normalize_uuid_str(uuid.to_hex_str("-"))


class _Client(BaseBleakClient):
    _connection = None
    mtu_size = property(lambda self: self._connection.att_mtu)
    is_connected = property(lambda self: self._connection is not None)

    async def connect(self, pair, **_):
        if not (self.address in self.air.straps and self.air.straps[self.address].in_reach):
            raise BleakDeviceNotFoundError(self.address)
        with _as_bleak():
            self._connection = await self.air.adapter.connect(Address(self.address))
            self._connection.on("disconnection", self._dropped)
            if pair:
                await self._connection.pair()
            peer = Peer(self._connection)
            await peer.request_mtu(self.air.mtu)
            self.services = BleakGATTServiceCollection()
            for found in await peer.discover_services():
                self.services.add_service(
                    service := BleakGATTService(found, found.handle, _uuid(found.uuid))
                )
                for each in await found.discover_characteristics():
                    fields = each, each.handle, _uuid(each.uuid), [], lambda: 20, service
                    self.services.add_characteristic(BleakGATTCharacteristic(*fields))

    def _dropped(self, _):
        self._connection = None
        self._disconnected_callback()

    async def disconnect(self):
        if self._connection:
            with _as_bleak():
                await self._connection.disconnect()

    async def read_gatt_char(self, characteristic, **_):
        with _as_bleak():
            return bytearray(await characteristic.obj.read_value())

    async def write_gatt_char(self, characteristic, data, response):
        with _as_bleak():
            await characteristic.obj.write_value(bytes(data), response)

    async def start_notify(self, characteristic, callback, **_):
        with _as_bleak():
            await characteristic.obj.subscribe(lambda value: callback(bytearray(value)))

    pair = unpair = stop_notify = read_gatt_descriptor = write_gatt_descriptor = None


class _Scanner(BaseBleakScanner):
    def __init__(self, detection_callback, service_uuids, *_, **__):
        super().__init__(detection_callback, service_uuids)

    async def start(self):
        self.air.adapter.on("advertisement", self._heard)
        await self.air.adapter.start_scanning(active=False)

    async def stop(self):
        self.air.adapter.remove_listener("advertisement", self._heard)
        await self.air.adapter.stop_scanning()

    def _heard(self, heard):
        address, name = str(heard.address), heard.data.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        uuids = heard.data.get(AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS) or []
        data = AdvertisementData(name, {}, {}, list(map(_uuid, uuids)), None, heard.rssi, ())
        if self.air.straps[address].in_reach:
            self.create_or_update_device(address, address, name, None, data)
