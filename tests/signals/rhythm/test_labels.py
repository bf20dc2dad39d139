"""Beats' labels, their intervals, and the episodes that are patterns of beats."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from app.signals import hrv
from app.signals.rhythm import analyse, find_af
from tests.signals.rhythm.drawn import beats, story

FS = 250
SINUS = ("N" * 40, 0.8)


def kinds_in(found):
    return [episode.kind for episode in found.episodes]


@pytest.mark.parametrize("fs", [100, 128, 1000])
def test_intervals_are_finer_than_a_sample(fs):
    times_s = np.arange(0.5, 59.6, 0.8)
    times_s += 0.04 * np.sin(1.5 * times_s)
    found = analyse(beats(times_s, "N" * len(times_s), 60, fs), fs)
    assert set(found.labels) == {"N"}
    np.testing.assert_allclose(found.nn_ms[1:], np.diff(times_s) * 1000, atol=1.2)


@pytest.mark.parametrize("gain", [1, -0.3, 4])
@pytest.mark.parametrize("kind", "SV")
def test_an_early_beat_is_named_and_takes_both_its_intervals_out(kind, gain):
    x, _, kinds = story(SINUS, (kind + "N", (0.55, 1.05)), SINUS)
    found = analyse(gain * x, FS)
    assert "".join(found.labels) == kinds
    assert np.flatnonzero(np.isnan(found.nn_ms)).tolist() == [0, 40, 41]
    assert found.episodes == []


@pytest.mark.parametrize(
    ("pattern", "rr_s", "kind"),
    [("VN" * 40, (0.5, 1.1), "bigeminy"), ("VNN" * 30, (0.5, 1.1, 0.8), "trigeminy")],
)
def test_bigeminy_and_trigeminy_are_named_and_are_not_af(pattern, rr_s, kind):
    x, times_s, kinds = story(SINUS, (pattern, rr_s), SINUS)
    found = analyse(x, FS)
    assert "".join(found.labels) == kinds
    (episode,) = found.episodes
    assert episode.kind == kind
    edges_s = times_s[[kinds.index("V"), kinds.rindex("V")]]
    assert (episode.start_s, episode.end_s) == pytest.approx(edges_s, abs=0.05)


@pytest.mark.parametrize(
    ("count", "rr_s", "expected"),
    [(2, 0.4, []), (3, 0.4, ["ventricular_run"]), (4, 0.4, ["ventricular_run"]), (5, 0.4, ["vt"]),
     (12, 0.5, ["vt"]), (8, 0.72, ["ventricular_run"])],
)  # fmt: skip
def test_a_run_is_vt_from_five_beats_at_over_100(count, rr_s, expected):
    x, _, kinds = story(SINUS, ("V" * count, rr_s), ("N", 1.1), SINUS)
    found = analyse(x, FS)
    assert kinds_in(found) == expected
    assert "".join(found.labels) == kinds


@pytest.mark.parametrize("odd", ["P", "N"], ids=["dropped", "narrow"])
def test_one_odd_beat_does_not_hide_a_run_of_vt(odd):
    x, times_s, _ = story(SINUS, ("VVVV" + odd + "VVVV", 0.36), ("N", 1.1), SINUS)
    (episode,) = analyse(x, FS).episodes
    assert episode.kind == "vt"
    assert (episode.start_s, episode.end_s) == pytest.approx(times_s[[40, 48]], abs=0.5)


def test_minutes_of_ventricular_tachycardia_never_become_normal():
    x, _, kinds = story(SINUS, ("V" * 520, 0.35))
    found = analyse(x, FS)
    assert kinds_in(found) == ["vt"]
    assert "".join(found.labels) == kinds


def test_an_svt_starts_at_once_and_lasts_while_its_rate_holds():
    x, times_s, kinds = story(SINUS, ("S" * 150, 0.36), ("N", 1.1), SINUS)
    found = analyse(x, FS)
    assert sorted(kinds_in(found)) == ["svt", "tachycardia"]
    (svt,) = (episode for episode in found.episodes if episode.kind == "svt")
    assert (svt.start_s, svt.end_s) == pytest.approx(times_s[[40, 189]], abs=0.05)
    assert "".join(found.labels) == kinds


def test_an_svt_whose_first_beats_are_broad_is_still_an_svt():
    x, times_s, _ = story(SINUS, ("V" * 8 + "J" * 150, 0.38), ("N", 1.1), SINUS)
    (svt,) = (episode for episode in analyse(x, FS).episodes if episode.kind == "svt")
    assert (svt.start_s, svt.end_s) == pytest.approx(times_s[[48, 197]], abs=0.8)


@pytest.mark.parametrize("top_bpm", [150, 195])
def test_a_sinus_rate_that_climbs_is_only_tachycardia(top_bpm):
    x, _, _ = story(
        SINUS, ("N" * 200, np.linspace(0.8, 60 / top_bpm, 200)), ("N" * 400, 60 / top_bpm)
    )
    found = analyse(x, FS)
    assert kinds_in(found) == ["tachycardia"]
    assert set(found.labels) == {"N"}


def test_an_early_beat_does_not_hide_a_bradycardia():
    x, _, _ = story(SINUS, ("N" * 15, (1.9, 1.9, 1.1)), SINUS)
    assert kinds_in(analyse(x, FS)) == ["bradycardia"]


@pytest.mark.parametrize("fs", [128, 250, 500])
def test_pacing_is_named_counts_each_beat_once_and_has_no_normal_intervals(fs):
    x, times_s, _ = story(("/" * 70, 0.85), fs=1000)
    found = analyse(resample_poly(x, fs, 1000), fs)
    assert kinds_in(found) == ["paced"]
    assert found.times_s == pytest.approx(times_s, abs=0.1)
    assert set(found.labels) == {"/"}
    assert np.isnan(found.nn_ms).all()


def test_a_junctional_rhythm_is_not_af():
    rr_s = 1.15 + 0.04 * np.random.default_rng(0).normal(size=90)
    assert kinds_in(analyse(story(("J" * 90, rr_s))[0], FS)) == []


@pytest.mark.parametrize("seed", range(4))
def test_a_strip_of_30_s_that_is_af_throughout_is_called_so(seed):
    rr_s = np.random.default_rng(seed).uniform(0.45, 1.1, 60)
    found = analyse(story(("J" * 60, rr_s))[0][: 30 * FS], FS)
    assert [(e.kind, e.start_s, e.end_s) for e in found.episodes] == [("af", 0, 30)]
    assert np.isnan(found.nn_ms).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_strap_that_is_losing_contact_is_not_af(seed):
    rng = np.random.default_rng(seed)
    times_s = np.cumsum(0.62 + 0.015 * np.sin(np.arange(700) * 1.1))
    kept = (rng.random(700) > 0.4) | (times_s < 60) | (times_s > 300)
    assert find_af(np.sort(np.r_[times_s[kept], rng.uniform(60, 300, 25)])) == []


def test_barely_early_beats_do_not_inflate_rmssd():
    rr_s = 0.85 + 0.01 * np.sin(np.arange(300) * 1.3)
    true = np.sqrt(np.mean(np.diff(1000 * rr_s) ** 2))
    rr_s[20::25], rr_s[21::25] = 0.7, 0.97
    found = analyse(story(("N" * 300, rr_s))[0], FS)
    assert hrv.time_domain(found.times_s, found.nn_ms).rmssd == pytest.approx(true, rel=0.1)


def test_no_interval_spans_even_a_short_gap():
    x, _, _ = story(SINUS, SINUS)
    x[round(30.8 * FS) : round(30.9 * FS)] = np.nan
    assert np.flatnonzero(np.isnan(analyse(x, FS).nn_ms)).tolist() == [0, 38]


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@pytest.mark.parametrize("seconds", [0, 0.01, 0.7, 1, 1.7, 2.5, 4])
@pytest.mark.parametrize("gain", [1, 0, np.nan, 1e9])
def test_a_few_beats_in_any_signal_each_get_one_label(seconds, gain):
    found = analyse(gain * story(SINUS)[0][: round(seconds * FS)], FS)
    assert len(found.labels) == len(found.nn_ms) == len(found.times_s) <= seconds / 0.8 + 1
    assert set(found.labels) <= set("NSVQ/")
