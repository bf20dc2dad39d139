"""What passes for an arrest and is none, and what hides one."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from app.signals.rhythm import analyse, find_episodes
from app.signals.rhythm._screen import Screen
from tests.signals.rhythm.drawn import beats, bumps, shirt, steady, story, stride

FS = 250
SINUS = ("N" * 40, 0.8)
PACED = ("/" * 40, 0.85)
LETHAL = {"asystole", "vt", "vf"}


def lethal(x, fs=FS):
    return [e for e in find_episodes(x, fs) if e.kind in LETHAL]


def fibrillation(seconds):
    return resample_poly(shirt(seconds + 20, ("vf", 10, seconds + 20))[20 * 128 :], FS, 128)


def running(seconds, hz=2.8, height_mv=1.0):
    times_s = steady(0, seconds, 165)
    return beats(times_s, "N" * len(times_s), seconds) + stride(seconds, hz, height_mv)


@pytest.mark.parametrize("hz", [1.8, 2.6, 3.1])
@pytest.mark.parametrize("height_mv", [0.5, 1.2])
def test_narrow_complexes_that_march_through_a_stride_give_a_rate_and_no_arrest(hz, height_mv):
    found = analyse(running(60, hz, height_mv), FS)
    assert not LETHAL & {episode.kind for episode in found.episodes}
    assert len(found.times_s) == pytest.approx(165, abs=5)


@pytest.mark.parametrize("hz", [2.7, 2.72, 2.78])
@pytest.mark.parametrize("height_mv", [0.8, 1.1])
def test_a_stride_in_step_with_the_heart_is_no_vt(hz, height_mv):
    times_s, t = steady(0, 180, 165), np.arange(180 * FS) / FS
    phase = 2 * np.pi * hz * t + 0.8 * np.sin(0.4 * t)
    wave = np.clip((t - 30) / 3, 0, 1) * (np.sin(phase) + 0.4 * np.sin(2 * phase + 1))
    assert not lethal(beats(times_s, "N" * len(times_s), 180) + height_mv * wave)


@pytest.mark.parametrize("left", [0, 0.2], ids=["at rest", "still moving"])
def test_vf_in_a_runner_is_found_within_ten_seconds(left):
    after = fibrillation(10) + stride(10, 2.8, 1) * np.interp(
        np.arange(10 * FS), (0, 2 * FS), (1, left)
    )
    (episode,) = lethal(np.concatenate((running(60), after)))
    assert (episode.kind, episode.end_s) == ("vf", 70)


@pytest.mark.parametrize("hum_hz", [50, 60])
@pytest.mark.parametrize("worn_first", [False, True])
def test_open_leads_that_hum_are_unreadable(hum_hz, worn_first):
    t = np.arange(40 * FS) / FS
    sway = np.sin(2 * np.pi * 4.6 * t + 2 * np.sin(1.3 * t)) * ((t > 15) & (t < 25))
    hum = 0.5 * (1 + 0.4 * sway) * np.sin(2 * np.pi * hum_hz * t) + 0.04 * sway
    x = np.concatenate((story(SINUS)[0] if worn_first else [], hum))
    assert {episode.kind for episode in find_episodes(x, FS)} == {"unreadable"}


@pytest.mark.parametrize("fs", [128, 500])
@pytest.mark.parametrize(
    ("before", "left"), [(SINUS, "P"), (PACED, "|")], ids=["standstill", "loss of capture"]
)
def test_p_waves_and_pacing_spikes_are_no_heartbeats_however_long_they_go_on(before, left, fs):
    x, times_s, _ = story(before, (left * 150, 0.8), fs=1000)
    found = analyse(resample_poly(x, fs, 1000), fs)
    (episode,) = (e for e in found.episodes if e.kind != "paced")
    assert episode.kind == "asystole"
    assert (episode.start_s, episode.end_s) == pytest.approx((times_s[39], len(x) / 1000), abs=0.2)
    assert len(found.times_s) == 40


@pytest.mark.parametrize("gain", [4, 10, 1000])
def test_too_much_gain_makes_no_arrest(gain):
    assert not lethal(gain * bumps(steady(0, 60), 60, r_mv=2.5, t_mv=0.05), 128 * 1.2)


@pytest.mark.parametrize("fs", [128, 500])
def test_an_asystole_with_almost_no_noise_lasts_to_its_end(fs):
    (episode,) = find_episodes(beats(steady(0, 30), "N" * 37, 150, fs, noise_mv=0.001), fs)
    assert (episode.kind, episode.end_s) == ("asystole", 150)


@pytest.mark.parametrize(
    ("part", "kinds"),
    [
        (("N" * 60, 60 / 24), {"bradycardia"}),
        (("N" * 90, 60 / 36), {"bradycardia"}),
        (("S" * 400, 60 / 178), {"svt", "tachycardia"}),
        (("VN" * 80, (0.5, 1.12)), {"bigeminy"}),
    ],
    ids=["24 a minute", "36 a minute", "svt", "bigeminy"],
)
def test_a_link_that_drops_packets_hides_no_rhythm(part, kinds):
    x, times_s, _ = story(SINUS, part)
    x[np.arange(len(x)) / FS % 3 > 2.9] = np.nan
    found = [e for e in find_episodes(x, FS) if e.kind != "unreadable"]
    assert {e.kind for e in found} == kinds
    for kind in kinds:
        covered_s = sum(e.end_s - e.start_s for e in found if e.kind == kind)
        assert covered_s > 0.6 * (times_s[-1] - times_s[40])


@pytest.mark.parametrize("hz", [4, 5.3, 7])
def test_flutter_as_steady_as_a_machine_is_no_artefact(hz):
    phase = 2 * np.pi * hz * np.arange(10 * FS) / FS
    flutter = 1.3 * (np.sin(phase) + 0.22 * np.sin(2.03 * phase))
    assert [episode.kind for episode in lethal(np.concatenate((story(SINUS)[0], flutter)))] == [
        "vf"
    ]


@pytest.mark.parametrize("speed", [1, 1.2, 1.4])
def test_a_narrow_qrs_with_a_flat_t_wave_is_no_pacing_spike(speed):
    times_s = steady(0, 120, 55)
    x = bumps(times_s, 120, r_mv=1.8, t_mv=0.02) - bumps(times_s + 0.025, 120, 128, 0.9, 0, 0)
    found = analyse(x, 128 * speed)
    assert not found.episodes
    assert len(found.times_s) == len(times_s)


def test_a_pacemaker_that_fires_through_vf_hides_nothing():
    paced, spikes = story(PACED)[0], story(("|" * 140, 0.95))[0][: 120 * FS]
    found = analyse(np.concatenate((paced, fibrillation(120) + spikes)), FS)
    (episode,) = (e for e in found.episodes if e.kind in LETHAL)
    assert episode.end_s - episode.start_s == pytest.approx(120, abs=2)
    assert found.times_s[-1] < episode.start_s


def test_an_agonal_rhythm_after_vf_is_an_arrest_and_not_unreadable():
    t = np.arange(60 * FS) / FS
    humps = sum(0.2 * np.exp(-0.5 * ((t - at) / 0.09) ** 2) for at in np.arange(2, 60, 3.7))
    agonal = humps + np.random.default_rng(0).normal(0, 0.01, len(t))
    found = find_episodes(np.concatenate((story(SINUS)[0], fibrillation(20), agonal)), FS)
    assert [episode.kind for episode in found] == ["vf", "asystole"]
    assert found[1].end_s - found[0].start_s == pytest.approx(80, abs=1)


@pytest.mark.parametrize(("lost_s", "every_s"), [(0.1, 3), (0.3, 2), (1, 3)])
def test_quiet_time_adds_up_across_gaps(lost_s, every_s):
    x = beats(steady(0, 30), "N" * 37, 330)
    x[np.arange(len(x)) / FS % every_s > every_s - lost_s] = np.nan
    (episode,) = find_episodes(x, FS)
    assert episode.kind == "asystole"
    assert (episode.start_s, episode.end_s) == pytest.approx((29.2, 330), abs=2)


def test_gaps_that_hide_beats_make_no_arrest_of_a_slow_heart():
    x, times_s, _ = story(("N" * 60, 1.9))
    for at_s in times_s[5::4]:
        x[round((at_s - 0.1) * FS) : round((at_s + 0.1) * FS)] = np.nan
    assert lethal(x) == []


def test_an_amplifier_that_recovers_from_an_overload_is_no_asystole():
    x, _, _ = story(SINUS, SINUS)
    t = np.arange(len(x) - 30 * FS) / FS
    x[30 * FS :] = x[30 * FS :] * np.clip(t - 4, 0, 1) + 4 * np.exp(-t / 1.5)
    assert lethal(x) == []


@pytest.mark.parametrize(
    "parts",
    [(SINUS, ("P" * 20, 0.8)), (PACED, ("|" * 20, 0.85)), (SINUS, ("V" * 40, 0.4))],
    ids=["standstill", "loss of capture", "vt"],
)
@pytest.mark.parametrize("frame_s", [1, 5])
def test_the_screen_is_quiet_until_an_arrest_and_fires_before_the_engine_would(parts, frame_s):
    x, times_s, _ = story(*parts)
    screen, ends_s = Screen(FS), np.arange(frame_s, times_s[39] + 14, frame_s).astype(int)
    said = np.array([screen.feed(x[(end_s - frame_s) * FS : end_s * FS]) for end_s in ends_s])
    assert not said[(ends_s > 5) & (ends_s <= times_s[39])].any()
    assert said[ends_s >= times_s[39] + 4].all()
