import numpy as np
import pytest
from PyEMD import EMD

from app.signals.mattress._eemd import eemd, emd
from app.signals.mattress._paper import moving_average

T = np.arange(3000) / 100
FAST, MIDDLE, SLOW = (
    height * np.sin(2 * np.pi * hz * T + height) for hz, height in ((6.1, 1), (1.2, 2), (0.27, 5))
)


def test_the_sift_agrees_with_emd_signal_away_from_the_ends():
    x = FAST * (1 + 0.3 * np.sin(T)) + MIDDLE + SLOW
    for ours, theirs in zip(emd(x, 3), EMD(FIXE=10).emd(x, max_imf=3), strict=False):
        assert np.std((ours - theirs)[600:-600]) < 0.02 * theirs.std()


def test_a_signal_without_extrema_has_no_modes():
    assert not emd(T**2, 4).any()


def test_the_ensemble_parts_the_tones_and_its_noise_cancels():
    modes = eemd(MIDDLE + SLOW, 9)
    hz = np.abs(np.fft.rfft(modes)).argmax(axis=1) / 30
    assert np.std((modes[hz > 0.7].sum(axis=0) - MIDDLE)[300:-300]) < 0.15 * MIDDLE.std()
    assert np.array_equal(modes, eemd(MIDDLE + SLOW, 9))


def test_the_moving_average_narrows_at_the_ends_as_in_equation_14():
    x = np.array([1.0, 2, 6, 3, 8, 5, 9])
    assert moving_average(x, 2) == pytest.approx([1, 3, 4, 4.8, 6.2, 22 / 3, 9])
