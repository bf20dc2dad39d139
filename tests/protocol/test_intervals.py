import struct
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.protocol import beat_grid, frames
from app.protocol.frames import FrameError, Intervals


def sealed(*words, extra=b""):
    payload = struct.pack(f"<{len(words)}I", *words) + extra
    head = struct.pack("<4I", 0x55, 1_700_000_000, 5, len(payload)) + payload
    return head + struct.pack("<I", zlib.crc32(head))


def test_a_frame_of_intervals_has_the_documented_words():
    beats = Intervals(1_700_000_000_250_000, (800_000, 812_500))
    lost = Intervals(1_700_000_000_000_000, (1_000_000,), contact=False)
    for value, data in ((beats, sealed(250_000, 800_000, 812_500)), (lost, sealed(2**20, 10**6))):
        assert frames.encode(value) == data
        assert frames.decode(data) == value


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (sealed(0), "two or more words"),
        (sealed(0, 800_000, extra=b"x"), "two or more words"),
        (sealed(0, 800_000, 0), "above 0"),
        (sealed(1_000_000, 800_000), "offset"),
        (sealed(2**21, 800_000), "must be 0"),
        (sealed(0, 2**32 - 1), "ten minutes"),
    ],
)
def test_malformed_intervals_are_refused_with_their_position(data, cause):
    with pytest.raises(FrameError, match=cause) as refused:
        frames.split(sealed(0, 800_000) + data)
    assert refused.value.index == 1


@given(
    st.integers(1_700_000_000_000_000, 1_700_000_001_000_000),
    st.lists(st.integers(100_000, 8_000_000), min_size=1, max_size=50),
)
def test_the_grid_keeps_every_interval_to_half_a_millisecond(start_us, lengths_us):
    sent = Intervals(start_us, tuple(lengths_us))
    wave = beat_grid.to_waveform(sent)
    (back,) = beat_grid.to_intervals(wave)
    assert back.lengths_us == pytest.approx(sent.lengths_us, abs=500)
    assert back.end_us == pytest.approx(sent.end_us, abs=250)
    assert wave.samples.size <= frames.sample_count(frames.encode(sent))
