import numpy as np
import pytest

from simulators.bodies.garment import Phase, belt, electrode_noise
from tests.sensors.stories import SCENARIOS, source


@pytest.mark.parametrize("name", ["worker-apnoea", "pvdf-moved"])
def test_a_stretch_is_the_same_however_it_is_cut(name):
    whole = source(name).read(-7, 20)
    other = SCENARIOS[name].build(0)
    later, earlier = other.read(4, 9), other.read(-7, 11)
    for all_of_it, first, second in zip(whole, earlier, later, strict=True):
        assert all_of_it.dtype == np.int16
        assert np.array_equal(all_of_it, np.hstack([first, second]))


def peak_to_peak(x):
    return np.diff(np.quantile(x, (0.025, 0.975)))[0]


def test_noise_has_the_levels_that_the_paper_measured():
    still, walking = (belt([Phase(120, 0, activity)], 1).x for activity in ("rest", "walk"))
    assert 1 / 20 <= peak_to_peak(np.diff(still)) / np.sqrt(2) <= 1 / 10
    assert peak_to_peak(walking) == pytest.approx(2, rel=0.2)
    twisting = electrode_noise([Phase(120, 15, "twist")], 1, 200)
    assert peak_to_peak(twisting) == pytest.approx(6, rel=0.15)


def test_the_worker_moves_only_while_walking():
    where = SCENARIOS["worker-shift"].location
    assert where(10) != where(30)
    assert where(70) == where(110) == pytest.approx(where(10), abs=0.001)
