import json

import numpy as np
import pytest

from app.signals.pvdf import Templates, heart_rate
from app.signals.pvdf._site import distance
from app.signals.pvdf._templates import shipped
from benchmarks.pvdf import heart_sounds, simulated
from benchmarks.pvdf_templates import trained
from simulators.bodies.pvdf import Spell, Wearer, film

both_methods = pytest.mark.parametrize("method", ["auto", "empirical"])
both_sites = pytest.mark.parametrize("site", ["chest", "wrist"])
T = np.arange(3000) / 300


def sounds(bpm, second_size, systole_s):
    """Two bursts of one pitch, with no slow wave."""
    x = 0.03 * np.random.default_rng(0).normal(size=len(T))
    for at_s in np.arange(0.2, 10, 60 / bpm):
        for age, size in ((T - at_s, 1), (T - at_s - systole_s, second_size)):
            x += size * np.exp(-((age / 0.025) ** 2)) * np.sin(220 * age)
    return x


@both_methods
@both_sites
def test_new_bodies_get_their_site_and_a_rate_within_the_papers_error(method, site):
    for k, bpm in enumerate(np.linspace(50, 150, 12)):
        case = simulated(k, Spell(10, site, bpm))
        reading = heart_rate(case.x, 300, method)
        assert reading.site == site
        assert reading.bpm == pytest.approx(case.bpm, rel=0.024)


@pytest.mark.parametrize(("bpm", "systole_s"), [(50, 0.36), (75, 0.3), (100, 0.3), (120, 0.25)])
def test_a_second_sound_just_like_the_first_does_not_double_the_rate(bpm, systole_s):
    x = sounds(bpm, 1, systole_s)
    assert heart_rate(x, 300).bpm == pytest.approx(bpm, abs=1)
    assert heart_rate(x, 300, "empirical").bpm in (None, pytest.approx(bpm, abs=2))


def test_the_papers_method_counts_sounds_that_have_no_slow_wave():
    assert heart_rate(sounds(72, 0.6, 0.3), 300, "empirical").bpm == pytest.approx(72, abs=1)


@pytest.mark.parametrize(("bpm", "second_size"), [(70, 0), (120, 0), (180, 0.3), (215, 0.5)])
def test_a_faint_second_sound_does_not_halve_the_rate(bpm, second_size):
    x = sounds(bpm, second_size, 0.5 * 60 / bpm)
    assert heart_rate(x, 300).bpm == pytest.approx(bpm, abs=2)


def test_a_reflected_wave_halfway_between_pulses_does_not_double_the_rate():
    case = simulated(57, Spell(10, "wrist", 120.6))
    assert heart_rate(case.x, 300).bpm == pytest.approx(case.bpm, abs=1)


@both_sites
def test_talking_changes_neither_site_nor_rate(site):
    case = simulated(3, Spell(10, site, 80, disturbance="talking"))
    reading = heart_rate(case.x, 300)
    assert (reading.site, reading.bpm) == (site, pytest.approx(case.bpm, abs=2))


@both_sites
@pytest.mark.parametrize("fs", [125, 300, 512, 2000])
def test_gain_polarity_offset_and_sample_rate_do_not_matter(site, fs):
    x = film(Wearer.drawn(700), [Spell(10, site, 66)], 1, fs).mv
    reading = heart_rate(5 - 1e-4 * x, fs)
    assert (reading.site, reading.bpm) == (site, pytest.approx(66, abs=1))


@both_sites
def test_missing_samples_leave_the_rate_of_the_rest(site):
    case = simulated(4, Spell(10, site, 75))
    case.x[[1500, 2000]] = np.nan
    case.x[300:800] = np.nan
    assert heart_rate(case.x, 300).bpm == pytest.approx(case.bpm, abs=1.5)


def test_noise_gives_no_site_and_no_rate():
    rng = np.random.default_rng(5)
    signals = [np.sin(2 * np.pi * hz * T) for hz in (0.25, 7, 10, 50, 49.9)]
    for k in range(8):
        signals += [rng.normal(size=3000), rng.normal(size=3000).cumsum()]
        signals.append(np.convolve(rng.random(3000) < 0.005, np.sin(np.arange(20)), "same"))
        for disturbance in (None, "talking", "rubbing"):
            signals.append(simulated(k, Spell(10, "table", disturbance=disturbance)).x)
    assert {(r.site, r.bpm) for r in (heart_rate(x, 300) for x in signals)} == {(None, None)}


@both_methods
@pytest.mark.parametrize(
    ("x", "cause"),
    [
        ([], "under 4 s"),
        (sounds(70, 0.5, 0.3)[:600], "under 4 s"),
        (np.full(3000, np.nan), "under 4 s"),
        (np.full(3000, 2.0), "flat"),
        (sounds(70, 0.5, 0.3).clip(-0.02, 0.02), "clipped"),
    ],
)
def test_unusable_signal_gives_a_reason_and_no_number(method, x, cause):
    reading = heart_rate(x, 300, method)
    assert (reading.site, reading.bpm) == (None, None)
    assert cause in reading.reason


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((T, 2), "not 2 Hz"), ((np.zeros((2, 900)), 300), "one row"), ((T, 300, "x"), "empirical")],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        heart_rate(*arguments)


def test_warping_forgives_a_short_delay_but_not_a_long_one():
    early, late, later = (np.eye(40)[None, at] for at in (10, 15, 30))
    assert (distance(early, late), distance(early, later)) == (0, 2)


def test_the_shipped_templates_are_what_the_script_trains():
    again = Templates.from_json(json.loads(json.dumps(trained().to_json())))
    for site, template in shipped().by_site.items():
        assert again.by_site[site].shape == pytest.approx(template.shape, abs=0.01)


def test_real_heart_sounds_give_the_rate_of_their_ecg():
    cases = heart_sounds()
    error = np.abs([(heart_rate(c.x, c.fs).bpm or np.nan) - c.bpm for c in cases])
    assert np.nanmean(error) <= 1.5
    assert np.mean(error <= 5) >= 0.92
