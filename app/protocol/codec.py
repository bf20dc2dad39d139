"""Lossless compression of 16-bit waveforms, for the wire and for storage.

Differences between samples go through a four-tap adaptive predictor (normalised LMS), and what it
misses is written in adaptive Rice codes. Only integers are used, and the state is eleven numbers.

The format is frozen, since stored signal depends on it: docs/devices.md gives it bit by bit.
"""

import numpy as np
from numpy.typing import NDArray

from app.signals._arrays import IntArray, compiled

__all__ = ["MISSING", "CodecError", "Samples", "compress", "expand"]

Samples = NDArray[np.int16]
_Bytes = NDArray[np.uint8]

MISSING = -32768

_MAX_COUNT = 2**26
_WINDOW = 56  # Bits looked at in one go; no code is longer.
_PADDING = 16  # Zero bytes after the data, so that a look past its end stays in the array.
_UNARY = 6  # Quotients from here on are gamma-coded: a QRS is far outside the running scale.
_LIMIT = 65535  # Of a prediction, and of a weight.

# The model: four weights in 1/16384, the last four differences, and 16 times the mean code value.
_START = (8192, 0, 0, 0, 0, 0, 0, 0, 64)


class CodecError(ValueError):
    """The bytes are not a compressed waveform of the stated shape."""


def compress(samples: Samples) -> bytes:
    """Compresses int16 channels by samples. The shape is not included."""
    if samples.dtype != np.int16 or samples.ndim != 2:
        raise ValueError(
            f"samples must be int16, channels by samples, not {samples.ndim}-D {samples.dtype}"
        )
    channels, count = samples.shape
    _check_shape(channels, count)
    out = np.empty(6 * samples.size + 32 * channels + _PADDING, np.uint8)
    # One array type means one compilation.
    size = _compress(
        np.require(samples, requirements=["C", "A", "W"]), out, np.empty(len(_START), np.int64)
    )
    return out[:size].tobytes()


def expand(data: bytes, channels: int, count: int) -> Samples:
    """The channels by samples that `compress` was given."""
    _check_shape(channels, count)
    padded = np.zeros(len(data) + _PADDING, np.uint8)
    padded[: len(data)] = np.frombuffer(data, np.uint8)
    samples = np.full((channels, count), MISSING, np.int16)
    bits = _expand(padded, 8 * len(data), samples, np.empty(len(_START), np.int64))
    if bits < 0:
        raise CodecError(
            f"the compressed data is cut short or corrupt for {channels} × {count} samples"
        )
    if (bits + 7) // 8 != len(data) or (bits % 8 and data[-1] & (0xFF >> bits % 8)):
        raise CodecError(f"the compressed data goes on after {channels} × {count} samples")
    return samples


def _check_shape(channels: int, count: int) -> None:
    if channels < 0 or not 0 <= count < _MAX_COUNT:
        raise CodecError(f"{channels} × {count} samples is not a shape that can be compressed")


# Below, `np.int64(x).item()` is a 64-bit int to numba and an int to mypy. A plain `int(x)` would
# stay narrow, and a bare literal would compile each callee once more.


@compiled(inline="always")
def _predict(model: IntArray) -> int:
    total = model[0] * model[4] + model[1] * model[5] + model[2] * model[6] + model[3] * model[7]
    return int(max(-_LIMIT, min(_LIMIT, (total + 8192) >> 14)))


@compiled(inline="always")
def _rice_bits(model: IntArray) -> int:
    k = 0
    while (24 << k) < model[8]:
        k += 1
    return k


@compiled(error_model="numpy")
def _learn(model: IntArray, difference: int, error: int, value: int) -> None:
    energy = 64
    for tap in range(4, 8):
        energy += model[tap] * model[tap]
    gain = (abs(error) << 16) // energy
    if error < 0:
        gain = -gain
    for tap in range(4):
        weight = model[tap] + ((gain * model[4 + tap] + 128) >> 8)
        model[tap] = max(-_LIMIT, min(_LIMIT, weight))
    model[7] = model[6]
    model[6] = model[5]
    model[5] = model[4]
    model[4] = difference
    model[8] += ((value << 4) - model[8]) >> 2


@compiled()
def _put(out: _Bytes, position: int, value: int, width: int) -> int:
    """Writes `value` in `width` bits, and zeros after it; returns the next position."""
    at = position >> 3
    used = position & 7
    word = ((np.int64(out[at]) >> (8 - used)) << (64 - used)) if used else 0
    word |= value << (64 - used - width)
    for byte in range(8):
        out[at + byte] = (word >> (56 - 8 * byte)) & 255
    return position + width


@compiled()
def _gamma_width(value: int) -> int:
    width = 1
    while value > 1:
        value >>= 1
        width += 2
    return width


@compiled(error_model="numpy")
def _common_step(row: Samples) -> int:
    """The greatest common divisor of the differences: ADCs often leave low bits unused."""
    step = 0
    last = MISSING
    for i in range(len(row)):
        if row[i] == MISSING:
            continue
        if last != MISSING:
            rest = abs(np.int64(row[i]).item() - last)
            while rest:
                step, rest = rest, step % rest
            if step == 1:
                break
        last = np.int64(row[i]).item()
    return step


@compiled(error_model="numpy")
def _compress(samples: Samples, out: _Bytes, model: IntArray) -> int:
    position = np.int64(0).item()
    channels, count = samples.shape
    for channel in range(channels if count else 0):
        row = samples[channel]
        for i in range(len(_START)):
            model[i] = _START[i]
        step = _common_step(row)
        position = _put(out, position, step + 1, _gamma_width(step + 1))
        last = MISSING
        start = 0
        present = False
        while start < count:
            end = start
            while end < count and (row[end] != MISSING) == present:
                end += 1
            # Only the very first run can be empty.
            run = end - start + (1 if start == 0 and not present else 0)
            position = _put(out, position, run, _gamma_width(run))
            for i in range(start, end if present else start):
                sample = np.int64(row[i]).item()
                if last == MISSING:
                    position = _put(out, position, sample & 0xFFFF, np.int64(16).item())
                elif step:
                    difference = sample - last if step == 1 else (sample - last) // step
                    error = difference - _predict(model)
                    value = 2 * error if error >= 0 else -2 * error - 1
                    k = _rice_bits(model)
                    quotient = value >> k
                    head, width = 1, quotient + 1
                    if quotient >= _UNARY:
                        head = quotient - _UNARY + 1
                        width = _UNARY + _gamma_width(head)
                    code = (head << k) | (value & ((1 << k) - 1))
                    position = _put(out, position, code, width + k)
                    _learn(model, difference, error, value)
                last = sample
            start = end
            present = not present
    return (position + 7) >> 3


@compiled()
def _look(data: _Bytes, position: int) -> int:
    """The next _WINDOW bits."""
    at = position >> 3
    word = 0
    for byte in range(8):
        word = (word << 8) | np.int64(data[at + byte]).item()
    return (word >> (8 - (position & 7))) & ((1 << _WINDOW) - 1)


@compiled()
def _zeros(window: int) -> int:
    """How many zeros lead; 27 stands for more than any code has."""
    zeros = 0
    while zeros < 27 and not (window >> (_WINDOW - 1 - zeros)) & 1:
        zeros += 1
    return zeros


@compiled(error_model="numpy")
def _expand(data: _Bytes, bits: int, samples: Samples, model: IntArray) -> int:
    """Returns the bits used, or -1. Every read starts within `bits`, so it ends in the padding."""
    position = np.int64(0).item()
    channels, count = samples.shape
    for channel in range(channels if count else 0):
        for i in range(len(_START)):
            model[i] = _START[i]
        window = _look(data, position)
        width = 2 * _zeros(window) + 1
        step = (window >> (_WINDOW - width)) - 1
        position += width
        if not 0 <= step <= _LIMIT or position > bits:
            return -1
        last = MISSING
        start = 0
        present = False
        while start < count:
            window = _look(data, position)
            width = 2 * _zeros(window) + 1
            end = start + (window >> (_WINDOW - width)) - (1 if start == 0 and not present else 0)
            position += width
            if width > 53 or end > count or position > bits:
                return -1
            for i in range(start, end if present else start):
                window = _look(data, position)
                if last == MISSING:
                    last = ((window >> (_WINDOW - 16)) ^ 0x8000) - 0x8000
                    position += 16
                elif step:
                    k = _rice_bits(model)
                    quotient = _zeros(window)
                    width = quotient + 1
                    if quotient >= _UNARY:
                        if quotient - _UNARY + k > 18:
                            return -1
                        width += quotient - _UNARY
                        quotient = (window >> (_WINDOW - width)) + _UNARY - 1
                    value = (quotient << k) | ((window >> (_WINDOW - width - k)) & ((1 << k) - 1))
                    position += width + k
                    error = (value >> 1) ^ -(value & 1)
                    difference = error + _predict(model)
                    last += difference * step
                    _learn(model, difference, error, value)
                if not MISSING < last <= 32767 or position > bits:
                    return -1
                samples[channel, i] = last
            start = end
            present = not present
    return position
