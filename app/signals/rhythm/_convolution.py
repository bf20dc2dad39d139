"""One convolution over a sequence: the engine's hot path.

The layers are too small for BLAS, which ran them at a third of this speed and may wake threads
for them. The inner loop is given to LLVM as vectors, which it fits to any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from app.signals._arrays import compiled

Tensor = NDArray[np.float32]
"""Steps by channels."""

_ROWS, _LANES = 6, 16
"""A tile of outputs that stays in the registers of both AVX2 and AVX-512."""


def pack(weights: Tensor) -> Tensor:
    """From taps times inputs by outputs, to groups of _LANES outputs that each lie together."""
    padded = np.pad(weights.astype(np.float32), ((0, 0), (0, -weights.shape[1] % _LANES)))
    return np.ascontiguousarray(padded.reshape(len(weights), -1, _LANES).transpose(1, 0, 2))


@compiled(fastmath=True)
def convolve(
    x: Tensor,
    packed: Tensor,
    biases: Tensor,
    taps: int,
    stride: int,
    dilation: int,
    back: int,
    rectified: bool,
    residual: bool,
) -> Tensor:
    """Beyond its ends `x` counts as zero."""
    inputs, outputs, count = x.shape[1], len(biases), len(x) // stride
    padded = np.empty(((count + _ROWS) * stride + taps * dilation) * inputs, np.float32)
    flat, first = x.reshape(-1), back * inputs
    padded[:first] = padded[first + len(flat) :] = 0
    for i in range(len(flat)):
        padded[np.uint64(first + i)] = flat[i]
    out = np.empty((count + _ROWS, outputs), np.float32)
    tile = np.empty((_ROWS, _LANES), np.float32)
    floor, kept = np.float32(0 if rectified else -1e30), np.float32(residual)
    for row in range(0, count, _ROWS):
        for group in range(len(packed)):
            _fill(tile, padded, row * stride, stride, taps, dilation, inputs, packed, group)
            for r in range(_ROWS):
                own = (row + r + back) * inputs + group * _LANES if residual else 0
                for lane in range(min(_LANES, outputs - group * _LANES)):
                    column = np.uint64(group * _LANES + lane)
                    value = max(tile[r, lane] + biases[column], floor)
                    out[row + r, column] = value + kept * padded[np.uint64(own + lane)]
    return out[:count]


def _fill(  # type: ignore[no-untyped-def]
    tile, x, step, stride, taps, dilation, inputs, packed, group
) -> None:
    """One tile of sums. Compiled code uses `_vectorised`, which does the same."""
    steps = step + stride * np.arange(_ROWS)[:, None] + dilation * np.arange(taps)
    tile[:] = x.reshape(-1, inputs)[steps].reshape(_ROWS, -1) @ packed[group]


@overload(_fill)
def _compiled_fill(  # type: ignore[no-untyped-def]
    tile, x, step, stride, taps, dilation, inputs, packed, group
):
    return lambda tile, x, step, stride, taps, dilation, inputs, packed, group: _vectorised(
        tile, x, step, stride, taps, dilation, inputs, packed, group
    )


@intrinsic
def _vectorised(  # type: ignore[no-untyped-def]
    _, tile, x, step, stride, taps, dilation, inputs, packed, group
):
    return types.void(tile, x, step, stride, taps, dilation, inputs, packed, group), _emit


def _emit(context: Any, code: Any, signature: Any, values: Any) -> Any:
    step, stride, taps, dilation, inputs, _, group = values[2:]
    vector, index = ir.VectorType(ir.FloatType(), _LANES), ir.IntType(32)
    tile, x, packed = (
        context.make_array(signature.args[k])(context, code, values[k]).data for k in (0, 1, 7)
    )
    tile, packed = (code.bitcast(data, vector.as_pointer()) for data in (tile, packed))
    sums = [cgutils.alloca_once_value(code, vector(None)) for _ in range(_ROWS)]
    with cgutils.for_range(code, taps) as tap:
        weights = code.gep(packed, [code.mul(code.add(code.mul(group, taps), tap.index), inputs)])
        first = code.add(step, code.mul(tap.index, dilation))
        steps = (code.add(first, code.mul(stride, stride.type(r))) for r in range(_ROWS))
        rows = [code.gep(x, [code.mul(each, inputs)]) for each in steps]
        with cgutils.for_range(code, inputs) as channel:
            weight = code.load(code.gep(weights, [channel.index]), align=4)
            for row, total in zip(rows, sums, strict=True):
                value = code.load(code.gep(row, [channel.index]))
                value = code.insert_element(vector(None), value, index(0))
                value = code.shuffle_vector(value, value, ir.VectorType(index, _LANES)(None))
                product = code.fmul(value, weight, flags=("contract",))
                code.store(code.fadd(code.load(total), product, flags=("contract",)), total)
    for r, total in enumerate(sums):
        code.store(code.load(total), code.gep(tile, [index(r)]), align=4)
    return context.get_dummy_value()
