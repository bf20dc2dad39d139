"""Corrections on drawn beats: one a second, unless a test says otherwise."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.corrections import metrics, overlap, remembered, shapes, spans
from app.corrections.applying import apply
from app.corrections.correction import Correction
from app.corrections.record import Episode, Record

numbers = count(1)


def record(labels="N" * 60, times=None, episodes=(), held=((0, 60),), source=0):
    times = np.arange(len(labels)) + 0.5 if times is None else np.array(times)
    normal = np.array([label == "N" for label in labels], bool)
    nn_ms = np.where(normal & np.roll(normal, 1), 1000 * np.diff(times, prepend=np.nan), np.nan)
    return Record.of(times, labels, nn_ms, [Episode(*each) for each in episodes], held, source)


def with_run(label, episodes=()):
    """Eight beats at 150 a minute, from 20 to 22.8 s."""
    times = [*np.arange(20) + 0.6, *20 + 0.4 * np.arange(8), *np.arange(24, 60)]
    return record("N" * 20 + label * 8 + "N" * 36, times, episodes)


def on_beats(action, times, label=None):
    return Correction(next(numbers), action, times[0], times[-1], np.array(times, float), label)


def on_span(action, start, end, kind=None, **more):
    return Correction(next(numbers), action, start, end, kind=kind, **more)


def found(corrected):
    return [(e.kind, round(e.start_s, 1), round(e.end_s, 1)) for e in corrected.episodes]


def text(labels):
    return "".join(labels)


def test_a_relabelled_beat_leaves_hrv_and_keeps_the_machines_label():
    machine = record()
    corrected = apply(machine, [on_beats("relabel", [10.5], "V")])
    assert (corrected.labels[10], corrected.machine_labels[10], machine.labels[10]) == tuple("VNN")
    assert np.flatnonzero(np.isnan(corrected.nn_ms)).tolist() == [0, 10, 11]


def test_a_beat_called_normal_joins_hrv_unless_it_is_early():
    times = np.arange(60) + 0.5
    times[30] -= 0.4
    machine = record("N" * 10 + "V" + "N" * 19 + "V" + "N" * 29, times)
    corrected = apply(machine, [on_beats("relabel", [10.5, 30.1], "N")])
    assert np.flatnonzero(np.isnan(corrected.nn_ms)).tolist() == [0, 30, 31]


def test_the_later_correction_wins():
    first, second = on_beats("relabel", [5.5], "V"), on_beats("relabel", [5.5], "S")
    assert apply(record(), [first, second]).labels[5] == "S"


def test_labels_make_and_unmake_runs():
    run = (20 + 0.4 * np.arange(8)).tolist()
    assert found(apply(with_run("N"), [on_beats("relabel", run, "V")])) == [("vt", 20, 22.8)]
    assert found(apply(with_run("N"), [on_beats("relabel", run, "S")])) == [("svt", 20, 22.8)]
    machine = with_run("V", [("vt", 20, 22.8)])
    assert found(apply(machine, [on_beats("relabel", run, "N")])) == []
    shortened = apply(machine, [on_beats("relabel", run[3:], "N")])
    assert found(shortened) == [("ventricular_run", 20, 20.8)]
    alternate = on_beats("relabel", [10.5, 12.5, 14.5], "V")
    assert found(apply(record(), [alternate])) == [("bigeminy", 10.5, 14.5)]


def test_an_episode_that_only_the_waveform_showed_stands_beside_corrections():
    machine = record(episodes=[("vt", 40, 44)])
    assert found(apply(machine, [on_beats("relabel", [5.5], "V")])) == [("vt", 40, 44)]


def test_deleted_beats_leave_a_pause_and_an_added_one_ends_it():
    assert found(apply(record(), [on_beats("delete", [10.5, 11.5])])) == [("pause", 9.5, 12.5)]
    times = np.delete(np.arange(60) + 0.5, [10, 11, 12])
    machine = record("N" * 57, times, [("asystole", 9.5, 13.5)])
    assert found(apply(machine, [on_beats("add_beat", [10.5], "N")])) == [("pause", 10.5, 13.5)]
    mended = apply(machine, [on_beats("add_beat", [10.5, 11.5, 12.5], "N")])
    assert found(mended) == []
    assert mended.nn_ms[1:] == pytest.approx(1000)


def test_a_beat_deleted_beside_a_gap_leaves_no_pause():
    times = np.delete(np.arange(60) + 0.5, range(20, 30))
    machine = record("N" * 50, times, held=[(0, 20), (30, 60)])
    assert found(apply(machine, [on_beats("delete", [19.5])])) == []


def test_artefact_holds_no_beats_episodes_or_intervals():
    corrected = apply(with_run("V", [("vt", 20, 22.8)]), [on_span("mark_artefact", 15, 30.5)])
    assert found(corrected) == [("artefact", 15, 30.5)]
    assert "V" not in corrected.labels
    assert spans.length_s(corrected.analysed) == 44.5
    assert np.nanmax(corrected.rr_s) == pytest.approx(1)


@pytest.mark.parametrize(
    ("decision", "labels", "episodes"),
    [
        ({"action": "reject_episode"}, "Q" * 8, []),
        ({"action": "reject_episode", "label": "N"}, "N" * 8, []),
        ({"action": "retype_episode", "new_kind": "svt"}, "S" * 8, [("svt", "added")]),
        ({"action": "confirm_episode"}, "V" * 8, [("vt", "confirmed")]),
    ],
)
def test_a_runs_beats_follow_the_decision_on_it(decision, labels, episodes):
    machine = with_run("V", [("vt", 20, 22.8)])
    corrected = apply(machine, [on_span(start=20, end=22.8, kind="vt", **decision)])
    assert text(corrected.labels[20:28]) == labels
    assert [(e.kind, e.status) for e in corrected.episodes] == episodes


def test_hrv_follows_decisions_on_af():
    added = apply(record(), [on_span("add_episode", 10, 50, "af")])
    assert np.isnan(added.nn_ms[10:51]).all()
    assert np.isfinite(added.nn_ms[51:]).all()
    machine = Record.of(added.times_s, added.labels, added.nn_ms, added.episodes, added.held)
    rejected = apply(machine, [on_span("reject_episode", 10, 50, "af")])
    assert found(rejected) == []
    assert np.isfinite(rejected.nn_ms[1:]).all()


def test_a_rejected_asystole_is_unknown_time_and_no_long_interval():
    times = np.delete(np.arange(60) + 0.5, range(10, 18))
    machine = record("N" * 52, times, [("asystole", 9.5, 18.5)])
    corrected = apply(machine, [on_span("reject_episode", 9.5, 18.5, "asystole")])
    assert (np.nanmax(corrected.rr_s), spans.length_s(corrected.analysed)) == (1, 51)


def test_corrections_hold_for_an_analysis_that_comes_out_differently():
    corrections = [
        on_beats("relabel", [5.5, 7.5], "V"),
        on_beats("add_beat", [9.5], "S"),
        on_beats("delete", [11.5]),
        on_span("confirm_episode", 30, 34, "tachycardia"),
        on_span("reject_episode", 20, 55, "af"),
    ]
    times = np.delete(np.arange(60) + 0.56, 7)
    corrected = apply(record("N" * 59, times, [("af", 18, 58)]), corrections)
    assert text(corrected.labels[4:13]) == "NVNVNSNNN"
    assert len(corrected.times_s) == 59
    assert found(corrected) == [("tachycardia", 30, 34)]


def test_beats_relabelled_after_a_rejection_make_their_run_again():
    run = (20 + 0.4 * np.arange(8)).tolist()
    corrections = [on_span("reject_episode", 20, 22.8, "vt"), on_beats("relabel", run, "V")]
    assert found(apply(with_run("V", [("vt", 20, 22.8)]), corrections)) == [("vt", 20, 22.8)]


def test_only_the_windows_and_metrics_that_a_correction_affects_change():
    machine = record()
    corrected = apply(machine, [on_beats("relabel", [15.5], "V"), on_span("mark_artefact", 40, 50)])
    changes = metrics.changes(machine, corrected, 0, 60)
    assert changes.keys() == {10, 40}
    assert changes[10] == {"ventricular_beats": 1}
    assert (changes[40]["heart_rate"], changes[40]["unreadable_s"]) == (None, 10)


@given(st.data())
def test_any_corrections_leave_a_consistent_record(data):
    machine = with_run("V", [("vt", 20, 22.8)]) if data.draw(st.booleans()) else record("", [])
    moment, kind = st.integers(0, 599).map(lambda n: n / 10), st.sampled_from(["vt", "af", "pause"])
    corrections = []
    for _ in range(data.draw(st.integers(1, 6))):
        start, end = sorted(data.draw(st.sets(moment, min_size=2, max_size=2)))
        choices = [
            on_beats("relabel", [start], "V"),
            on_beats("add_beat", [start], "N"),
            on_beats("delete", [start, end]),
            on_span("mark_artefact", start, end),
            on_span("add_episode", start, end, data.draw(kind)),
            on_span("reject_episode", start, end, data.draw(kind)),
        ]
        corrections.append(data.draw(st.sampled_from(choices)))
    corrected = apply(machine, corrections)
    assert (np.diff(corrected.times_s) > 0.1).all()
    assert not len(spans.less(corrected.analysed, corrected.held))
    assert (corrected.labels[np.isfinite(corrected.nn_ms)] == "N").all()
    assert all(e.start_s < e.end_s for e in corrected.episodes)
    metrics.changes(machine, corrected, 0, 60)


def merged(*ranked):
    return overlap.merge(ranked, overlap.shares(ranked))


def test_overlapping_signal_counts_once():
    first = record(episodes=[("af", 30, 60)], source=1)
    later = np.arange(40, 100) + 0.52
    second = record("N" * 60, later, [("af", 40, 80)], [(40, 100)], source=2)
    whole = merged(first, second)
    assert (len(whole.times_s), spans.length_s(whole.held)) == (100, 100)
    assert found(whole) == [("af", 30, 80)]
    assert np.flatnonzero(np.isnan(whole.rr_s)).tolist() == [0, 60]


def test_another_device_counts_where_the_first_cannot_be_read():
    times = np.delete(np.arange(60) + 0.5, range(20, 40))
    whole = merged(record("N" * 40, times, [("lead_off", 20, 40)]), record("V" * 60))
    assert text(whole.labels) == "N" * 20 + "V" * 20 + "N" * 20
    assert (found(whole), spans.length_s(whole.analysed)) == ([], 60)


def test_like_beats_share_a_shape_and_keep_it_as_more_arrive():
    rng = np.random.default_rng(1)
    forms = rng.normal(size=(3, shapes.WIDTH))
    truth = np.r_[rng.integers(0, 2, 3000), 2]
    beats = (forms[truth] + rng.normal(0, 0.1, (len(truth), shapes.WIDTH))).astype(np.float32)
    first, templates = shapes.sort(beats, np.empty((0, shapes.WIDTH), np.float32))
    assert len(set(zip(truth, first, strict=True))) == len(set(first)) == 3
    assert first[-1] == shapes.ODD
    assert (shapes.sort(beats[:50], templates)[0] == first[:50]).all()


def test_a_long_record_is_corrected_once_and_afresh_whenever_anything_differs():
    def day(labels="N" * 10_000, **more):
        return record(labels, held=[(0, 10_000)], **more)

    made = [on_beats("relabel", [10.5], "V")]
    first = remembered.apply(day(), made, 0)
    assert remembered.apply(day(), made, 0) is first
    for machine, corrections in (
        (day("S" + "N" * 9_999), made),
        (day(episodes=[("af", 100, 200)]), made),
        (day(), [replace(made[0], label="S")]),
        (day(), [*made, on_beats("delete", [20.5])]),
    ):
        got, right = remembered.apply(machine, corrections, 0), apply(machine, corrections)
        assert (text(got.labels), found(got)) == (text(right.labels), found(right))
