import contextlib
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from app.protocol.frames import (
    MISSING,
    FrameError,
    Status,
    Summary,
    Waveform,
    cut,
    decode,
    encode,
    encode_raw,
    sample_count,
    split,
)

NOW = 1_700_000_000
SUMMARY = bytes.fromhex("55000000 00f15365 01000000 80380100 a1130000 b80b0000 ee020000 28f38f92")
RAW = bytes.fromhex("55000000 00f15365 02000000 06000000 01f0ffff8700 026de832")

seeded = settings(derandomize=True, deadline=None, max_examples=80, database=None)
times = st.integers(0, 2**32 - 1)


def hundredths(low, high):
    return st.none() | st.integers(low, high).map(lambda n: n / 100)


def degrees(limit):
    return st.integers(-limit * 10**7, limit * 10**7).map(lambda n: n / 1e7)


batteries = st.none() | st.integers(0, 100)
values = st.one_of(
    st.builds(Summary, times, *[hundredths(1, 10**6)] * 3, hundredths(0, 10_000)),
    st.builds(Status, times, batteries, st.booleans(), st.booleans()),
    st.builds(Status, times, batteries, st.booleans(), st.booleans(), degrees(90), degrees(180)),
    st.builds(
        Waveform,
        times,
        st.integers(0, 999_999),
        st.integers(0, 15),
        st.booleans(),
        arrays(np.int16, st.tuples(st.integers(1, 32), st.integers(0, 8))),
    ),
)


def sealed(kind, payload, length=None):
    head = struct.pack("<4I", 0x55, NOW, kind, len(payload) if length is None else length) + payload
    return head + struct.pack("<I", zlib.crc32(head))


def test_the_documented_frames_decode_and_encode():
    assert decode(SUMMARY) == Summary(NOW, 800, 50.25, 30, 7.5)
    assert encode(decode(SUMMARY)) == SUMMARY
    assert decode(RAW).samples.tolist() == [[1, -1, 2047, MISSING]]
    assert encode_raw(NOW, decode(RAW).samples) == RAW


def test_an_avnn_of_zero_means_that_nothing_was_measured():
    assert decode(sealed(1, bytes(12), length=0)) == Summary(NOW, None, None, None, None)


@seeded
@given(st.lists(values, min_size=1, max_size=4))
def test_frames_back_to_back_come_back_as_their_values(sent):
    assert [decode(frame) for frame in split(b"".join(map(encode, sent)))] == sent


@seeded
@given(arrays(np.int16, st.integers(0, 21), elements=st.integers(-2047, 2047) | st.just(MISSING)))
def test_raw_frames_of_any_length_come_back(x):
    frame = encode_raw(NOW, x)
    assert len(frame) == 20 + (3 * len(x) + 1) // 2
    assert sample_count(frame) == len(x)
    assert decode(frame) == Waveform(NOW, 0, 0, False, x[None])


def test_every_flipped_bit_is_caught_and_placed():
    for bit in range(8 * len(RAW)):
        bad = bytearray(RAW)
        bad[bit // 8] ^= 1 << bit % 8
        with pytest.raises(FrameError) as caught:
            split(SUMMARY + bytes(bad) + SUMMARY)
        assert (caught.value.index, caught.value.offset) == (1, 32)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "empty"),
        (SUMMARY[:-1], "cut short"),
        (SUMMARY + b"\x55", "cut short"),
        (SUMMARY[::-1], "0x55"),
        (SUMMARY[:-1] + b"\0", "CRC"),
        (sealed(9, b""), "type 9"),
        (sealed(1, struct.pack("<3I", 1, 1, 10_001), length=80_000), "pNN50"),
        (sealed(2, bytes(4)), "12-bit"),
        (sealed(2, b"", length=65_517), "65,536"),
        (sealed(3, b"abc"), "header"),
        (sealed(3, struct.pack("<2I", 33 << 25, 1)), "channels"),
        (sealed(3, struct.pack("<2I", 0, 1)), "channels"),
        (sealed(3, struct.pack("<2I", 2 << 25, 2**19 + 1)), "1,048,576"),
        (sealed(3, struct.pack("<2I", 1 << 25 | 1_000_000, 0)), "offset"),
        (sealed(3, struct.pack("<2I", 1 << 25, 5)), "corrupt"),
        (sealed(4, b"a"), "10 bytes"),
        (sealed(4, struct.pack("<2B2i", 101, 0, 0, 0)), "battery"),
        (sealed(4, struct.pack("<2B2i", 1, 0, 910_000_000, 0)), "latitude"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_frame_is_refused_naming_the_cause(body, cause):
    with pytest.raises(FrameError, match=cause):
        [decode(frame) for frame in split(body)]


@seeded
@given(st.integers(2, 4), st.sampled_from([b"", struct.pack("<2I", 1 << 25, 6)]), st.binary())
def test_any_payload_decodes_or_is_a_frame_error(kind, head, rest):
    with contextlib.suppress(FrameError):
        assert decode(sealed(kind, head + rest)).time == NOW


@pytest.mark.parametrize(
    "value",
    [Summary(-1, 800, 1, 1, 1), Summary(NOW, float("nan"), 1, 1, 1), Status(NOW, latitude=3.0)],
)
def test_a_value_that_no_frame_can_hold_is_refused(value):
    with pytest.raises(FrameError):
        encode(value)


def test_samples_beyond_12_bits_are_refused_rather_than_wrapped():
    with pytest.raises(FrameError, match="12 bits"):
        encode_raw(NOW, np.array([2048], np.int16))


@pytest.mark.parametrize(
    ("fs", "channels", "seconds", "raw"),
    [(360, 1, 301, True), (250, 1, 301, False), (512.844, 1, 130, False), (40_000, 4, 2, False)],
)
def test_a_long_signal_is_cut_into_frames_that_keep_their_time(fs, channels, seconds, raw):
    x = np.random.default_rng(0).integers(-2047, 2048, (channels, int(fs * seconds)), np.int16)
    parts = [decode(frame) for frame in cut(Waveform(NOW, 0, 0, False, x), fs, 300, raw=raw)]
    assert len(parts) > 1
    assert np.array_equal(np.hstack([part.samples for part in parts]), x)
    before = np.cumsum([0] + [part.samples.shape[1] for part in parts[:-1]])
    starts_s = [part.time - NOW + part.offset_us / 1e6 for part in parts]
    assert starts_s == pytest.approx(before / fs, abs=1e-6)
    assert fs == 40_000 or all(part.offset_us < 1e6 / fs for part in parts)
