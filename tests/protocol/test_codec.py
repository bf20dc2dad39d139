import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from app.protocol import codec
from app.protocol.codec import MISSING, CodecError, compress, expand

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)
counts = st.one_of(
    st.integers(-32768, 32767), st.integers(-4, 4), st.sampled_from([MISSING, -32767, 32767])
)
signals = arrays(
    np.int16, array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=30), elements=counts
)


def awkward_signals():
    rng = np.random.default_rng(1)
    walk = np.cumsum(rng.integers(-9, 10, 3000))
    gappy = np.where(rng.random(3000) < 0.3, MISSING, walk)
    rails = np.tile([32767, -32767], 1500)
    return {
        "noise": rng.integers(-32768, 32768, 3000),
        "rails": rails,
        "rails after quiet": np.where(np.arange(3000) % 60 < 57, walk % 2, rails),
        "rails between gaps": np.where(
            np.arange(3000) % 2, MISSING, rng.choice(rails, 3000) // 2 * 2 + 1
        ),
        "sine": 30000 * np.sin(np.arange(3000) / 5),
        "gappy": gappy,
        "coarse": walk * 6 + 1,
        "flat": np.full(3000, 7),
    }


class Bits:
    def __init__(self, data):
        self.bits = iter("".join(f"{byte:08b}" for byte in data))

    def take(self, n):
        return int("0" + "".join(next(self.bits) for _ in range(n)), 2)

    def zeros(self):
        n = 0
        while not self.take(1):
            n += 1
        return n

    def gamma(self, n=None):
        n = self.zeros() if n is None else n
        return (1 << n) + self.take(n)


def expand_as_documented(bits, count):
    """One channel, following docs/devices.md and sharing nothing with the codec."""

    def clamp(x):
        return max(-65535, min(65535, x))

    step, out, last = bits.gamma() - 1, [MISSING] * (bits.gamma() - 1), None
    w, h, m = [8192, 0, 0, 0], [0, 0, 0, 0], 64
    while len(out) < count:
        for _ in range(bits.gamma()):
            if last is None:
                last = (bits.take(16) ^ 0x8000) - 0x8000
            elif step:
                k = next(k for k in range(32) if 24 << k >= m)
                z = bits.zeros()
                u = ((z if z < 6 else 5 + bits.gamma(z - 6)) << k) + bits.take(k)
                e = -(u + 1) // 2 if u % 2 else u // 2
                d = e + clamp((sum(a * b for a, b in zip(w, h, strict=True)) + 8192) >> 14)
                g = (abs(e) << 16) // (64 + sum(b * b for b in h)) * (-1 if e < 0 else 1)
                w = [clamp(a + ((g * b + 128) >> 8)) for a, b in zip(w, h, strict=True)]
                h, m, last = [d, *h[:3]], m + ((16 * u - m) >> 2), last + d * step
            out.append(last)
        if len(out) < count:
            out += [MISSING] * bits.gamma()
    return out


@seeded
@given(signals)
def test_any_samples_come_back_unchanged(x):
    assert np.array_equal(expand(compress(x), *x.shape), x)


def test_awkward_signals_come_back_by_the_codec_and_by_the_documented_steps():
    x = np.array(list(awkward_signals().values())).astype(np.int16)
    data = compress(x)
    assert np.array_equal(expand(data, *x.shape), x)
    bits = Bits(data)
    assert [expand_as_documented(bits, x.shape[1]) for _ in x] == x.tolist()


def test_the_stored_format_is_frozen():
    x = np.array([[10, 12, 15, 90, -40, MISSING, MISSING, 11, 10]], np.int16)
    assert compress(x).hex() == "52800522001f802d52735580"


def test_missing_and_constant_stretches_are_nearly_free():
    x = np.full((2, 2_400_000), MISSING, np.int16)
    x[1, 1000:900_000] = 2047
    assert len(compress(x)) < 30


def test_strided_and_read_only_arrays_are_compressed():
    x = np.frombuffer(np.arange(60, dtype=np.int16).tobytes(), np.int16).reshape(20, 3).T
    assert np.array_equal(expand(compress(x), 3, 20), x)


def test_samples_that_are_not_int16_are_refused():
    with pytest.raises(ValueError, match="int16"):
        compress(np.zeros((1, 5)))


def test_short_or_overlong_data_is_refused():
    data = compress(awkward_signals()["gappy"][None, :200].astype(np.int16))
    for size in range(len(data)):
        with pytest.raises(CodecError, match="cut short"):
            expand(data[:size], 1, 200)
    with pytest.raises(CodecError, match="goes on"):
        expand(data + b"\0", 1, 200)


def test_corrupt_data_is_never_read_or_written_out_of_bounds(monkeypatch):
    # As plain Python, an index out of bounds raises.
    monkeypatch.setattr(codec, "_expand", codec._expand.py_func)
    look = codec._look

    def checked_look(data, position):
        assert 0 <= position // 8 <= len(data) - 8
        return look(data, position)

    monkeypatch.setattr(codec, "_look", checked_look)
    rng = np.random.default_rng(2)
    good = compress(awkward_signals()["gappy"][:60].reshape(2, 30).astype(np.int16))
    refused = 0
    for _ in range(600):
        data = bytearray(good[: rng.integers(1, len(good) + 1)])
        data[rng.integers(len(data))] = rng.choice([0, 255, rng.integers(256)])
        refused += 1
        with contextlib.suppress(CodecError):
            assert expand(bytes(data), 2, 30).shape == (2, 30)
            refused -= 1
    assert refused > 500
