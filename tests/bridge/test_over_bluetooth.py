"""Virtual straps, through a Bluetooth stack in software and the bridge, to the real platform."""

import asyncio
import struct
import time
from collections import deque
from contextlib import asynccontextmanager

import numpy as np
import pytest

from app.bridge import running, setting_up
from app.bridge.errors import BridgeError
from app.bridge.link import Link, Patience
from app.bridge.remembered import Folder
from app.bridge.running import Channel
from app.cli import bridge as command
from simulators.bodies.ecg_rhythm import Event, Heart
from tests.bridge import captures, ward
from tests.bridge.air import START, STOP, Air, until
from tests.stack import plain_ecg

pytestmark = pytest.mark.slow

HASTY = Patience(600, 600, first_retry_s=0.01, longest_retry_s=0.05)


class Bridge:
    """Its packets arrive when the test says that they do, so that minutes pass in a moment."""

    def __init__(self, air, folder, patience=HASTY):
        self.air, self.folder, self.patience = air, Folder(folder), patience
        self.arrivals_s, self.told = deque(), []

    async def pair(self, api, url=None, strap=None):
        patient_id = api.patient()
        code = api.ok("POST", f"/patients/{patient_id}/pairing")["code"]
        await setting_up.by_code(self.air.radio, self.folder, url or api.stack.url, code, strap)
        return ward.device_of(api, patient_id)

    @asynccontextmanager
    async def running(self):
        self.channels = [self._channel(known) for known in self.folder.known()]
        task = asyncio.create_task(running.run(self.channels, self.told.append))
        try:
            yield task
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def hears(self, strap, timed, characteristic=None):
        for packet, arrival_s in timed:
            self.arrivals_s.append(arrival_s)
            await strap.notify(packet, characteristic)
        await until(lambda: not self.arrivals_s)

    async def says(self, words):
        await until(lambda: any(words in line for line in self.told))
        self.told.clear()

    async def has_sent_all(self):
        await until(lambda: all(each.relay.behind_s() is None for each in self.channels))

    def _channel(self, known):
        def link(relay):
            return Link(
                self.air.radio, known.address, relay, self.patience, self.arrivals_s.popleft
            )

        return Channel(known, self.folder, link)


def test_a_real_h10_reaches_the_ward_through_every_cut_and_its_arrest_alarms(api, tmp_path):
    ride = captures.ride()[:720]
    beating, arrest = ride[:704], captures.arrested(ride[704:])
    zero_s = time.time() - captures.stamp_s(ride[-1])

    def timed(packets):
        return [(each, zero_s + captures.stamp_s(each) + 0.04) for each in packets]

    async def story(cable):
        bridge = Bridge(air := Air(), tmp_path)
        strap = await air.add("Polar H10 0A1B2C3D")
        device = await bridge.pair(api, cable.url)
        async with bridge.running():
            await until(lambda: strap.streaming)
            await bridge.hears(strap, timed(beating[:400]))
            await bridge.says("receiving ECG; battery 83 %")

            await strap.leave()
            await bridge.says("reconnecting")
            await strap.come_back()
            await until(lambda: strap.streaming)
            await bridge.hears(strap, timed(beating[410:500]))

            cable.cut = (b"",)
            await bridge.hears(strap, timed(beating[500:600]))
            await bridge.says("keeping signal until the gateway answers")
        assert strap.commands == [START, START, STOP]
        assert bridge.channels[0].undelivered

        async with bridge.running():
            await until(lambda: strap.streaming)
            await bridge.hears(strap, timed(beating[610:]))
            cable.cut = ()
            await bridge.has_sent_all()
            received = beating[:400] + beating[410:600] + beating[610:]
            held_s = ward.stored_s(device, zero_s + captures.stamp_s(ride[0]), time.time())
            assert held_s == pytest.approx(ward.measured_s(received), abs=0.05)
            ward.check_rates(device, beating, zero_s, lost=[(400, 409), (600, 609)])
            assert not ward.rhythm_alarms(device)

            assert ward.measured_s(arrest) < 9
            await bridge.hears(strap, timed(arrest))
            await bridge.has_sent_all()
        api.stack.settle()
        assert ward.rhythm_alarms(device) == {"asystole"}
        assert api.ok("GET", f"/devices/{device.id}")["battery_percent"] == 83

    with ward.cable(api.stack) as cable:
        asyncio.run(story(cable))


def test_one_bridge_relays_a_movesense_and_a_plain_strap_until_each_is_disconnected(api, tmp_path):
    zero_s = time.time() - 180
    counts = np.rint(plain_ecg(40, bpm=90, fs=200) / 0.38147e-3).astype(int).reshape(-1, 16)
    beats_s = Heart(events=(Event("af", 0, 200, 95),)).beats(0, 130).times_s
    intervals = captures.heart_rate_stream(beats_s, 130) + [captures.heart_rate(0, (), False)] * 50

    async def story():
        bridge = Bridge(air := Air(), tmp_path)
        with_ecg = await air.add("Movesense 1234", "movesense")
        plain = await air.add("HRM-Dual:77", "plain")
        with pytest.raises(BridgeError, match=r"several straps.*--strap"):
            await bridge.pair(api)
        with pytest.raises(BridgeError, match=r"no strap in reach is called 'H10'.*HRM-Dual"):
            await bridge.pair(api, strap="H10")
        first = await bridge.pair(api, strap="movesense")
        second = await bridge.pair(api, strap=plain.address)
        async with bridge.running() as task:
            await until(lambda: all(each.relay.status.battery_percent for each in bridge.channels))
            assert with_ecg.commands == [b"\x01\x63/Meas/ECG/200"]
            ecg = [
                (struct.pack("<BBI16i", 2, 99, 80 * n, *row), zero_s + 140 + 0.08 * n)
                for n, row in enumerate(counts)
            ]
            await bridge.hears(with_ecg, ecg)
            rate_only = [(captures.heart_rate(70), zero_s + n) for n in range(-7, 0)]
            await bridge.hears(plain, rate_only, plain.rate)
            await bridge.says("it gives a rate but no intervals")
            await bridge.hears(
                plain, [(p, zero_s + n) for n, p in enumerate(intervals)], plain.rate
            )
            await bridge.says("receiving intervals, but no skin contact")
            await bridge.has_sent_all()
            api.stack.settle()
            assert {round(bpm) for _, bpm in first.values("heart_rate", window_s=10)} == {90}
            assert {alarm["pattern"] or alarm["title"] for alarm in second.alarms()} == {
                "af",
                "Lead off",
            }

            for device in (first, second):
                api.ok("DELETE", f"/patients/{device.patient_id}/pairing")
            for channel in bridge.channels:
                channel.relay.take_battery(50)
            await task
            assert sum("stopped, as the gateway refused" in line for line in bridge.told) == 2
            assert not with_ecg.streaming

    asyncio.run(story())


def test_the_manuals_commands_list_pair_remember_and_forget(api, tmp_path, capsys):
    url, folder, patients = api.stack.url, Folder(tmp_path), [api.patient(), api.patient()]
    codes = [api.ok("POST", f"/patients/{each}/pairing")["code"] for each in patients]

    async def relays(air, codes, names):
        """What the bridge says until each strap is connected. Then it ends, as at Ctrl-C."""
        task = asyncio.create_task(command._relay(air.radio, folder, url, codes, [], names))
        said = []
        await until(
            lambda: (
                said.append(capsys.readouterr().out)
                or "".join(said).count("battery 83 %") >= (len(codes) or 2)
            )
        )
        task.cancel()
        assert await task == 0
        return "".join(said)

    async def story():
        air = Air()
        straps = [await air.add("Polar H10 0A1B2C3D"), await air.add("Movesense 12", "movesense")]
        assert await command._list(air.radio) == 0
        listed = capsys.readouterr().out
        assert all(each.address in listed and each.name in listed for each in straps)
        assert "left out" not in await relays(air, codes, ["0A1B2C3D", "Movesense"])
        assert "left out of this run: Movesense 12" in await relays(air, codes[:1], [])
        assert not any(each.streaming for each in straps)
        said = await relays(air, [], [])
        assert all(each.name in said for each in straps)

        command._forget(folder, "movesense")
        api.ok("DELETE", f"/patients/{patients[0]}/pairing")
        assert await command._relay(air.radio, folder, url, [], [], []) == 1
        assert f"new --code, or drop it: --forget {straps[0].address}" in capsys.readouterr().out

    asyncio.run(story())


def test_a_strap_is_bonded_when_it_asks_and_each_failure_is_named_and_tried_again(api, tmp_path):
    async def story():
        bridge = Bridge(air := Air(mtu=23), tmp_path, Patience(0.3, 0.3, 0.3, 0.3))
        strap = await air.add("Polar H10 0A1B2C3D", needs_bond=True)
        await bridge.pair(api)
        async with bridge.running():
            await bridge.says("it needs an MTU of 232")
            air.mtu = 232
            await bridge.says("the strap sent no signal")
        bridge.patience = Patience(600, 600, 0.3, 0.3)
        async with bridge.running():
            await until(lambda: strap.streaming)
            await strap.device.indicate_subscribers(strap.control, b"\x01\x00")
            await bridge.says("the strap stopped its ECG")
            await strap.leave()
            await bridge.says("out of reach")
            with pytest.raises(BridgeError, match="no strap was found"):
                await setting_up.choose(air.radio, None)

    asyncio.run(story())
