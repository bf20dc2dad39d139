import numpy as np
import pytest

from app.signals.rhythm import _waveform
from app.signals.rhythm._convolution import convolve, pack
from app.signals.rhythm._sequence import likeliest


@pytest.mark.parametrize("run", [convolve, convolve.py_func], ids=["compiled", "plain"])
@pytest.mark.parametrize("steps", [0, 1, 6, 37])
@pytest.mark.parametrize(
    ("outputs", "taps", "stride", "dilation", "back", "residual"),
    [(20, 3, 1, 12, 24, True), (48, 4, 2, 1, 1, False), (1, 1, 1, 1, 0, False)],
)
def test_a_convolution_is_its_definition(
    run, steps, outputs, taps, stride, dilation, back, residual
):
    rng = np.random.default_rng(0)
    x, weights, biases = (
        rng.standard_normal(shape, np.float32)
        for shape in ((steps, 20), (taps, 20, outputs), outputs)
    )
    expected = np.tile(biases, (steps // stride, 1))
    for row, tap in np.ndindex(len(expected), taps):
        if 0 <= (step := row * stride + tap * dilation - back) < steps:
            expected[row] += x[step] @ weights[tap]
    expected = expected.clip(0) + (x if residual else 0)
    packed = pack(weights.reshape(-1, outputs))
    found = run(x, packed, biases, taps, stride, dilation, back, True, residual)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_the_likeliest_path_beats_every_other(seed):
    odds, enter, leave = np.random.default_rng(seed).normal(0, 2, 9), 1.5, 2.5

    def worth(path):
        changes = np.diff(np.array(path, int))
        return odds @ path - enter * (changes > 0).sum() - leave * (changes < 0).sum()

    best = max(map(worth, np.ndindex(*[2] * len(odds))))
    assert worth(likeliest(odds, enter, leave)) == pytest.approx(best)


def test_a_long_signal_read_in_pieces_gives_the_same_odds():
    band = np.random.default_rng(0).normal(0, 0.3, 1300 * 128)
    for pieced, whole in zip(_waveform.judge(band), _waveform._judge(band), strict=True):
        np.testing.assert_allclose(pieced, whole, atol=1e-3)
