"""A relay and its outbox against an in-process stand-in for the gateway's HTTP answers."""

import time

import httpx
import numpy as np
import pytest

from app.bridge.errors import BridgeError
from app.bridge.packets import EcgPacket, HeartRatePacket
from app.bridge.relay import Relay
from app.client.connection import Registration
from app.protocol.frames import Status, Waveform, decode, split


class Gateway:
    def __init__(self, path, ahead_s=0):
        self.path, self.ahead_s, self.batches, self.declined = path, ahead_s, [], []

    def relay(self):
        http = httpx.Client(transport=httpx.MockTransport(self._answer), base_url="http://gateway")
        return Relay(http, Registration("ecg-shirt", "full", 130, 1000), self.path)

    def seconds(self):
        waves = [f for batch in self.batches for f in batch if isinstance(f, Waveform)]
        return sum(wave.samples.size for wave in waves) / 130

    def _answer(self, request):
        headers = {"X-Server-Time": str(time.time() + self.ahead_s), "X-Commands": "1"}
        if request.url.path == "/ingest":
            self.batches.append([decode(frame) for frame in split(request.content)])
            return httpx.Response(202, headers=headers)
        if request.url.path.endswith("/decline"):
            self.declined.append(request.url.path)
        command = {"id": "gap", "type": "send_raw", "end": "2020-01-01T00:00:00Z"}
        return httpx.Response(200, headers=headers, json={"items": [command]})


def hear(relay, seconds):
    """ECG that ends now."""
    end_s = relay.clock.now()
    for n in range(2 * seconds):
        relay.take_ecg(EcgPacket(n / 2, np.full(65, 0.1), 130), end_s - seconds + (n + 1) / 2)
    relay.link_ended()


def drain(relay):
    while relay.step():
        pass
    assert relay.behind_s() is None


def test_the_present_goes_before_a_backlog_which_goes_in_long_frames(tmp_path):
    gateway = Gateway(tmp_path / "outbox")
    hear(relay := gateway.relay(), 1800)
    drain(relay)
    first, *rest = gateway.batches
    assert first[0].time > rest[-1][-1].time > rest[0][0].time
    assert gateway.seconds() == pytest.approx(1800, abs=0.02)
    assert relay.courier.tally.frames < 70
    relay.step()
    assert gateway.declined == ["/device/commands/gap/decline"]


@pytest.mark.parametrize("ahead_s", [-4000, 90, 10**8])
def test_a_computer_with_the_wrong_date_has_its_backlog_redated_after_a_restart(tmp_path, ahead_s):
    gateway = Gateway(tmp_path / "outbox", ahead_s)
    hear(relay := gateway.relay(), 100)
    heard_s = time.time()
    relay.outbox.close()
    drain(gateway.relay())
    oldest_s = min(frame.time for batch in gateway.batches for frame in batch)
    assert oldest_s == pytest.approx(heard_s + ahead_s - 100, abs=3)


def test_what_was_dated_by_a_checked_clock_is_not_redated_by_the_next_run(tmp_path):
    gateway = Gateway(tmp_path / "outbox", 5000)
    drain(relay := gateway.relay())
    hear(relay, 100)
    heard_s = time.time()
    relay.outbox.close()
    drain(gateway.relay())
    assert gateway.batches[-1][0].time == pytest.approx(heard_s + 5000 - 100, abs=3)


def test_a_full_disk_or_an_unwritable_folder_does_not_stop_the_relay(tmp_path):
    (tmp_path / "file").touch()
    for gateway in (Gateway(tmp_path / "outbox"), Gateway(tmp_path / "file" / "outbox")):
        relay = gateway.relay()
        if not relay.outbox.fault:
            relay.outbox._db.execute("PRAGMA max_page_count = 12")
        hear(relay, 300)
        drain(relay)
        assert "memory only" in relay.outbox.fault
        assert gateway.seconds() == pytest.approx(300, abs=0.02)


def test_two_bridges_cannot_relay_one_device(tmp_path):
    gateway = Gateway(tmp_path / "outbox")
    first = gateway.relay()
    with pytest.raises(BridgeError, match="another bridge"):
        gateway.relay()
    first.outbox.close()


def test_lost_contact_is_reported_and_holds_back_no_ecg(tmp_path):
    gateway = Gateway(tmp_path / "outbox")
    relay = gateway.relay()
    for second in range(12):
        relay.take_heart_rate(HeartRatePacket(0, False, ()), second)
    hear(relay, 10)
    drain(relay)
    assert [f.adjust_shirt for f in gateway.batches[0] if isinstance(f, Status)] == [True]
    assert gateway.seconds() == pytest.approx(10, abs=0.02)
