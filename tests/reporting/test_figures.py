"""Figures from beats and episodes that are written out by hand."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from typer.testing import CliRunner

from app.cli.commands import cli
from app.corrections import spans
from app.corrections.record import Episode, Record
from app.reporting import drawing
from app.reporting.clock import Clock
from app.reporting.findings import assess
from app.reporting.material import Material, Series
from app.reporting.strips import EcgStrip, StripLead
from app.reporting.words import duration, percent
from benchmarks import recordings


def material(labels, rr_s=1.0, episodes=(), held=None, clock=None, ecg=True, **more):
    """A beat half a second in, and then one after each interval."""
    rr_s = np.broadcast_to(rr_s, len(labels)).astype(float)
    times_s = (clock.start_s if clock else 0) + 0.5 + np.cumsum(rr_s) - rr_s[0]
    clock = clock or Clock(0, times_s[-1] + 0.5, None)
    normal = np.array([pair == ("N", "N") for pair in zip(" " + labels, labels, strict=False)])
    nn_ms = np.where(normal, 1000 * rr_s, np.nan)
    episodes = [Episode(*each) for each in episodes]
    record = Record.of(times_s, labels, nn_ms, episodes, held or [(clock.start_s, clock.end_s)])
    return Material(
        clock, record, record.held if ecg else spans.NONE, more.pop("series", {}), **more
    )


def said(found):
    return {each.subject: each.text for each in assess(found).findings}


def test_ectopy_is_split_into_singles_couplets_and_runs():
    labels = "NVN" + "NVVN" + "VVVVVN" + "VVVN" + "SNSSN" + "NNN"
    rr_s = np.ones(len(labels))
    rr_s[8:12], rr_s[14:16] = 0.5, 0.3
    figures = assess(material(labels, rr_s)).figures
    own, early = figures.ventricular, figures.supraventricular
    assert (own.beats, own.percent, own.singles, own.couplets, own.runs) == (11, 44, 1, 1, 2)
    assert (own.longest_run.beats, own.longest_run.bpm, own.longest_run.length_s) == (5, 120, 2)
    assert (own.fastest_run.beats, own.fastest_run.bpm) == (3, 200)
    assert own.longest_run.start.offset_s == 7.5
    assert (early.beats, early.singles, early.couplets, early.longest_run) == (3, 1, 1, None)


def test_doubtful_beat_splits_a_run_only_outside_vt_and_a_gap_splits_a_couplet():
    labels = "NVVVQVVVN"
    assert assess(material(labels, 0.5)).figures.ventricular.runs == 2
    run = assess(material(labels, 0.5, [("vt", 1, 4)])).figures.ventricular.longest_run
    assert (run.beats, run.bpm) == (6, 120)
    apart = assess(material("NVVN", held=[(0, 1.8), (2.2, 4)])).figures.ventricular
    assert (apart.singles, apart.couplets) == (2, 0)


def test_findings_lead_with_the_gravest_and_deny_only_what_is_absent():
    episodes = [("af", 0, 60), ("pause", 70, 73.5), ("vt", 80, 83), ("unreadable", 90, 95)]
    found = said(material("N" * 105, episodes=episodes))
    assert list(found)[:3] == ["Ventricular tachycardia", "Atrial fibrillation", "Pause"]
    assert "Burden 60 %" in found["Atrial fibrillation"]
    assert found["Not found"] == "No VF or SVT in 1 min 40 s of analysed ECG."


def test_nothing_is_denied_that_was_not_looked_for():
    intervals = material("N" * 100, ecg=False)
    assert said(intervals)["Not found"] == "No AF in 1 min 40 s of analysed beat intervals."
    assert assess(intervals).figures.ventricular is assess(intervals).figures.pauses is None
    assert "AF" not in said(material("N" * 10))["Not found"]
    assert list(said(material("N", episodes=[("lead_off", 0, 1)]))) == ["Not assessed"]
    old = material("N" * 100, outdated=True)
    assert "SVT" not in said(old)["Not found"] and "Reanalyse" in " ".join(assess(old).limits)


def test_time_that_was_not_analysed_adds_up_by_cause():
    faults = [("lead_off", 100, 200), ("unreadable", 300, 330), ("artefact", 320, 340)]
    summarised = np.array([[500.0, 800.0]])
    found = material("N" * 90, 1, faults, [(0, 600)], Clock(0, 1000, None), summarised=summarised)
    times = assess(found).figures.times
    assert (times.analysed_s, times.summaries_only_s, times.missing_s) == (460, 200, 200)
    assert (times.off_s, times.unreadable_s, times.artefact_s) == (100, 20, 20)
    assert [(g.start.offset_s, g.length_s) for g in times.longest_gaps] == [(100, 100), (800, 200)]
    assert "46 %" in said(found)["Incomplete"]


@pytest.mark.parametrize(("kind", "reason"), [("af", "fibrillation"), ("paced", "pacing")])
def test_hrv_leaves_out_af_and_pacing_and_says_so(kind, reason):
    rr_s = np.concatenate([np.tile([0.98, 1.02], 150), np.tile([0.7, 1.3], 150)])
    partly = assess(material("N" * 600, rr_s, [(kind, 400, 600)])).figures.hrv
    assert partly.values["rmssd"] == pytest.approx(40, abs=1)
    assert partly.left_out_s == pytest.approx(300, abs=1)
    wholly = assess(material("N" * 600, rr_s, [(kind, 100, 600)])).figures.hrv
    assert set(wholly.values.values()) == {None} and reason in wholly.reason


@pytest.mark.parametrize(
    ("zone", "start", "rows"),
    [
        (
            "Europe/Berlin",
            "2025-10-26 01:30",
            {"01:30": 30, "02:00 UTC+02:00": 60, "02:00 UTC+01:00": 60, "03:00": 30},
        ),
        ("Europe/Berlin", "2025-03-30 00:30", {"00:30": 30, "01:00": 60, "03:00": 60, "04:00": 30}),
        ("Asia/Kathmandu", "2025-06-01 22:00", {"22:00": 60, "23:00": 60, "00:00": 60}),
        (
            "Australia/Lord_Howe",
            "2025-10-05 01:00",
            {"01:00": 60, "02:30": 30, "03:00": 60, "04:00": 30},
        ),
    ],
)
def test_hours_follow_the_local_clock_through_its_changes(zone, start, rows):
    start_s = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)).timestamp()
    clock = Clock(start_s, start_s + 3 * 3600, ZoneInfo(zone))
    table = assess(material(("V" + "N" * 59) * 180, clock=clock)).figures.table
    assert {clock.show(row.start, "%H:%M"): row.ventricular for row in table} == rows
    assert [row.beats for row in table] == [60 * minutes for minutes in rows.values()]


def test_long_period_goes_by_days_of_which_one_has_25_hours_and_an_empty_one_no_zeros():
    zone = ZoneInfo("America/New_York")
    start_s, end_s = (datetime(2025, 11, day, tzinfo=zone).timestamp() for day in (1, 5))
    found = material("N" * 60, held=[(start_s, start_s + 60)], clock=Clock(start_s, end_s, zone))
    table = assess(found).figures.table
    assert [row.length_s / 3600 for row in table] == [24, 25, 24, 24]
    assert [(row.ventricular, row.pauses) for row in table[:2]] == [(0, 0), (None, None)]


def test_rates_have_their_times_and_a_burst_in_a_summary_is_not_weighed_twice():
    rates = Series(*np.array([(0, 300, 60), (20, 10, 150), (300, 10, 29)], float).T)
    rate = assess(material("N" * 310, series={"heart_rate": rates})).figures.heart_rate
    assert (rate.lowest, rate.mean, rate.highest) == (29, 59, 150)
    assert (rate.lowest_at.offset_s, rate.highest_at.offset_s) == (300, 20)


@pytest.mark.parametrize(("tall_mv", "gain"), [(1, 10), (5, 10), (5.1, 5), (14, 2.5)])
def test_tall_signal_gets_less_gain(tall_mv, gain):
    lead = StripLead("II", 128, [0, None, tall_mv])
    assert drawing.gain(EcgStrip("", "", None, None, 7, True, [lead], [], "", [], [])) == gain


def test_rounding_crosses_no_line_that_matters():
    assert [duration(s) for s in (3.98, 59.7, 3600)] == ["3.9 s", "1 min", "1 h"]
    assert [percent(p) for p in (0, 0.01, 99.99)] == ["0 %", "under 0.1 %", "over 99.9 %"]


@pytest.mark.slow
def test_mitdb_119_is_reported_with_its_bigeminy():
    """Its reference has 1,987 beats, 444 of them ventricular, and 37 spells of bigeminy."""
    record = str(recordings.folder("mitdb") / "119.hea")
    holter = json.loads(CliRunner().invoke(cli, ["analyze", record, "--json"]).stdout)["holter"]
    figures = holter["figures"]
    assert figures["beats"]["total"] == pytest.approx(1987, rel=0.01)
    assert figures["ventricular"]["beats"] == pytest.approx(444, rel=0.02)
    counts = {each["kind"]: each["count"] for each in figures["episodes"]}
    assert counts["bigeminy"] == pytest.approx(37, abs=4)
    printed = CliRunner().invoke(cli, ["analyze", record]).stdout
    assert printed.split("Findings\n")[1].split()[:3] == [
        "Ventricular",
        "bigeminy",
        str(counts["bigeminy"]),
    ]


def test_beside_a_short_fast_run_no_vt_is_said_with_its_criterion():
    found = said(material("NNNVVVVNNN", 0.35, [("ventricular_run", 1.55, 2.6)]))
    assert "VT (5 beats or more at over 100 /min)" in found["Not found"]
