import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.signals.rhythm import find_af, find_episodes
from tests.signals.rhythm.drawn import FS, bumps, shirt, steady

SIGNAL_FAULTS = {"unreadable", "lead_off"}


def kinds(x, fs=FS):
    return [episode.kind for episode in find_episodes(x, fs)]


@pytest.mark.parametrize(
    ("event", "kind", "within_s"),
    [
        (("pause", 40, 3.5), "pause", 0.05),
        (("pause", 40, 6), "asystole", 0.05),
        (("rate", 40, 40, 32), "bradycardia", 2),
        (("rate", 40, 40, 175), "tachycardia", 1),
        (("af", 40, 60, 95), "af", 8),
        (("vt", 40, 20, 180), "vt", 1.5),
        (("vf", 40, 30), "vf", 1.5),
        (("lead_off", 40, 60), "lead_off", 0.5),
    ],
)
@pytest.mark.parametrize("polarity", [1, -1])
def test_each_event_is_one_episode_of_its_kind(event, kind, within_s, polarity):
    found = find_episodes(polarity * shirt(140, event), FS)
    # The simulated rate changes at once, which is how an SVT begins.
    assert sorted(e.kind for e in found) == (["svt", kind] if kind == "tachycardia" else [kind])
    (episode,) = (e for e in found if e.kind == kind)
    assert (episode.start_s, episode.end_s) == pytest.approx((40, 40 + event[2]), abs=within_s)


@pytest.mark.parametrize("fs", [100, 120, 360, 512.844, 2000])
@pytest.mark.parametrize("gain", [0.2, 1, 5])
def test_six_quiet_seconds_are_asystole_at_any_rate_and_gain(fs, gain):
    (episode,) = find_episodes(gain * bumps(steady(0, 20), 26, fs), fs)
    assert episode.kind == "asystole"
    assert (episode.start_s, episode.end_s) == pytest.approx((19.6, 26), abs=0.05)


@pytest.mark.parametrize("noise_mv", [0.003, 0.02, 0.05])
def test_a_long_asystole_stays_one_episode_in_its_usual_noise(noise_mv):
    (episode,) = find_episodes(bumps(steady(0, 20), 320, noise_mv=noise_mv), FS)
    assert (episode.kind, episode.end_s) == ("asystole", 320)


def test_p_waves_without_qrs_complexes_are_asystole():
    x = bumps(steady(0, 20), 50, p_times_s=steady(0, 50) - 0.16)
    assert kinds(x) == ["asystole"]


@pytest.mark.parametrize("hum_hz", [50, 60])
def test_asystole_under_mains_hum_is_not_fibrillation(hum_hz):
    x = bumps(steady(0, 20), 35, 250)
    assert kinds(x + np.sin(2 * np.pi * hum_hz * np.arange(len(x)) / 250), 250) == ["asystole"]


def test_the_hum_of_a_floating_lead_is_not_asystole():
    x = bumps(steady(0, 20), 40, 250)
    x[5000:] += 3 * np.sin(2 * np.pi * 50 * np.arange(5000) / 250)
    assert kinds(x, 250) == ["unreadable"]


def test_vf_that_fades_to_asystole_gives_both():
    x = np.concatenate((shirt(40, ("vf", 20, 30)), bumps([], 20)))
    assert kinds(x) == ["vf", "asystole"]


def test_an_ecg_that_shrinks_tenfold_is_not_asystole():
    x = bumps(steady(0, 60), 60)
    x[30 * FS :] /= 10
    assert "asystole" not in kinds(x)


def test_quiet_noise_with_no_heartbeat_before_it_is_unreadable():
    assert kinds(bumps([], 90)) == ["unreadable"]


def test_a_gap_is_no_episode():
    x = bumps(steady(0, 30), 30)
    x[10 * FS : 20 * FS] = np.nan
    assert kinds(x) == []


def test_lost_samples_do_not_hide_an_asystole():
    x = bumps(steady(0, 20), 27)
    x[::100] = np.nan
    assert kinds(x) == ["asystole"]


@pytest.mark.parametrize(
    "off",
    [
        np.zeros(60 * FS),
        np.full(60 * FS, 10.235),
        np.where(np.arange(60 * FS) % 100, 0.3, np.nan),
        10.23 + 0.005 * np.random.default_rng(0).integers(2, size=60 * FS),
        np.where(np.arange(60 * FS) % 26 < 13, 10.235, -10.235),
    ],
    ids=["zero", "railed", "constant with losses", "railed with dither", "rail to rail"],
)
def test_a_constant_or_railed_minute_is_lead_off(off):
    (episode,) = find_episodes(np.concatenate((bumps(steady(0, 20), 20), off)), FS)
    assert episode.kind == "lead_off"
    assert (episode.start_s, episode.end_s) == pytest.approx((20, 80), abs=0.05)


@pytest.mark.parametrize("hz", [0.3, 2, 2.7])
def test_rhythmic_motion_is_not_a_ventricular_rhythm(hz):
    x = shirt(30, bpm=110)
    assert set(kinds(x + 0.6 * np.sin(2 * np.pi * hz * np.arange(len(x)) / FS))) <= SIGNAL_FAULTS


def test_noise_does_not_dismiss_vf():
    x = shirt(40, ("vf", 20, 30))
    assert "vf" in kinds(x + np.random.default_rng(0).normal(0, 0.4, len(x)))


@pytest.mark.parametrize("x", [[], [0.1], np.full(500, np.nan), np.full(500, np.inf)])
def test_no_signal_has_no_rhythm(x):
    assert set(kinds(x)) <= {"unreadable"}


def test_a_heart_rate_series_is_refused_by_its_sample_rate():
    with pytest.raises(ValueError, match="2 Hz"):
        find_episodes(np.full(600, 72.0), 2)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 4000), st.integers(1, 900)), max_size=6)
)
def test_episodes_lie_inside_any_patchwork_of_signal(pieces):
    sinus, vf, quiet = _SOURCES
    sources = (sinus, vf, quiet, quiet * np.nan, quiet * 0, quiet * 1e4)
    x = np.concatenate([[], *(sources[k][at : at + size] for k, at, size in pieces)])
    for episode in find_episodes(x, FS):
        assert 0 <= episode.start_s < episode.end_s <= len(x) / FS + 0.02


_SOURCES = (bumps(steady(0, 40), 40), np.sin(np.arange(40 * FS) / 4), bumps([], 40))


def test_af_is_found_between_sinus_rhythm_from_beat_times():
    rng = np.random.default_rng(0)
    sinus = 0.85 + 0.04 * np.sin(np.arange(200) * 1.3)
    times_s = np.cumsum(np.concatenate((sinus, rng.uniform(0.4, 1.1, 200), sinus)))
    (episode,) = find_af(times_s)
    assert episode.kind == "af"
    assert (episode.start_s, episode.end_s) == pytest.approx(times_s[[200, 400]], abs=8)


def test_af_is_found_in_an_ecg_without_p_waves():
    beats_s = np.cumsum(np.random.default_rng(0).uniform(0.45, 1.1, 120))
    assert kinds(bumps(beats_s, beats_s[-1], p_mv=0)) == ["af"]


@pytest.mark.parametrize(
    "rr_s",
    [
        [],
        [0.8] * 300,
        [0.5, 1.1] * 150,
        [0.8, 0.5, 1.1] * 100,
        1 + 0.15 * np.sin(np.arange(300) * 1.4),
        np.random.default_rng(0).uniform(0.3, 0.8, 45),
        np.random.default_rng(0).normal(0.27, 0.003, 600),
    ],
    ids=["none", "paced", "bigeminy", "trigeminy", "breathing", "under 30 s", "even at 220"],
)
def test_other_rhythms_are_not_af(rr_s):
    assert find_af(np.cumsum(rr_s)) == []


def test_af_does_not_run_across_a_long_gap():
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.4, 1.1, 300))
    times_s[150:] += 600
    assert [e.end_s - e.start_s < 130 for e in find_af(times_s)] == [True, True]


def test_intervals_offered_as_beat_times_are_refused():
    with pytest.raises(ValueError, match="cumulative sum"):
        find_af([0.8, 0.82, 0.79])
