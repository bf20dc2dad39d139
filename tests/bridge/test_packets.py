import struct

import numpy as np
import pytest

from app.bridge import packets
from app.bridge.packets import HeartRatePacket, PacketError
from tests.bridge import captures


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("10 3e d8 03", HeartRatePacket(62, None, (960_938,))),
        ("16 4d 16 03", HeartRatePacket(77, True, (771_484,))),
        ("04 00", HeartRatePacket(0, False, ())),
        ("08 00 7f 80", HeartRatePacket(0, None, ())),
        ("19 2c 01 7f 80 00 04 00 00 00 02", HeartRatePacket(300, None, (1_000_000, 500_000))),
    ],
)
def test_heart_rate_packets(data, expected):
    assert packets.heart_rate(bytes.fromhex(data)) == expected


def test_a_polar_packet_has_signed_microvolts_and_the_last_samples_time():
    packet = packets.polar_ecg(bytes.fromhex("00 00943577 00000000 00 0280ff 028000"))
    assert (packet.last_sample_s, packet.samples_mv.tolist()) == (2.0, [-32.766, 32.77])


def test_a_movesense_packet_is_stamped_at_its_first_sample():
    packet = packets.movesense_ecg(struct.pack("<BBI16i", 2, 99, 5000, -2621, *[0] * 15), 200)
    assert (packet.last_sample_s, packet.samples_mv[0]) == pytest.approx((5.075, -1), abs=1e-3)


@pytest.mark.parametrize(
    ("parse", "data"),
    [
        (packets.heart_rate, ""),
        (packets.heart_rate, "01 3e"),
        (packets.heart_rate, "10 3e d8"),
        (packets.polar_ecg, "00 0000000000000000 00"),
        (packets.polar_ecg, "00 0000000000000000 80 000000"),
        (packets.polar_ecg, "02 0000000000000000 00 000000"),
        (lambda data: packets.movesense_ecg(data, 200), "02 63 00000000 0000"),
    ],
)
def test_a_malformed_packet_is_refused(parse, data):
    with pytest.raises(PacketError):
        parse(bytes.fromhex(data))


def test_a_capture_splits_whatever_its_sizes_silences_and_clock_do():
    origin = captures.POLAR_ORIGIN_NS
    sent = [
        captures.polar(origin + 10**9 * second, np.full(count, level))
        for second, count, level in [
            (1, 73, 0),
            (2, 40, -1),
            (3, 73, 0),
            (4, 73, 9),
            (0, 73, 0),
            (9000, 73, 3),
            (9001, 73, 3),
            (9002, 80, 3),
        ]
    ]
    assert list(packets.split_polar(b"".join(sent))) == sent
    assert list(packets.split_polar(b"".join(sent)[:-31])) == [*sent[:-1], sent[-1][:-33]]
