import numpy as np
import pytest

from app.protocol import beat_grid
from app.protocol.frames import MISSING, Intervals
from app.sensors.recording import analyse_recording
from app.sensors.spec import Trace
from app.sensors.strap import SENSOR
from frontend.views import strap
from frontend.views.spec import ViewData
from simulators.bodies.ecg_rhythm import Event, Heart
from tests.readers.files import poorly_heard


def analyse(*sent):
    grid = np.full((3, max(each.end_us for each in sent) // 100_000 + 1), np.nan)
    for wave in map(beat_grid.to_waveform, sent):
        at = wave.time * 10 + wave.offset_us // 100_000
        own = grid[:, at : at + wave.samples.shape[1]]
        np.copyto(own, wave.samples / beat_grid.COUNTS_PER_MS, where=wave.samples != MISSING)
    return analyse_recording(SENSOR, {"beats": Trace(grid, beat_grid.RATE_HZ)})


def chain(times_s):
    times_us = np.rint(np.asarray(times_s) * 1e6).astype(int)
    return Intervals(int(times_us[0]), tuple(np.diff(times_us).tolist()))


def beats_s(*events, **heart):
    return Heart(events=events, **heart).beats(2, 300).times_s


def kinds(results):
    return {episode.kind for episode in results.episodes}


def rates(results):
    return [window.values["heart_rate"] for window in results.windows[1:]]


def test_the_sensor_declares_the_grid_that_intervals_are_stored_on():
    (spec,) = SENSOR.inputs
    assert (spec.rate_hz, spec.counts_per_unit) == (beat_grid.RATE_HZ, beat_grid.COUNTS_PER_MS)
    assert spec.channels.index("no contact") == beat_grid.NO_CONTACT


@pytest.mark.parametrize(
    ("event", "kind"),
    [
        (Event("af", 100, 120, 95), "af"),
        (Event("rate", 100, 120, 32), "bradycardia"),
        (Event("rate", 100, 120, 175), "tachycardia"),
    ],
)
def test_an_episode_is_found_where_it_is_with_its_rate(event, kind):
    results = analyse(chain(beats_s(event)))
    (episode,) = results.episodes
    assert episode.kind == kind
    assert (episode.start_s, episode.end_s) == pytest.approx((100, 220), abs=15)
    assert np.mean(rates(results)[11:20]) == pytest.approx(event.bpm, rel=0.04)


def test_no_beats_is_lead_off_and_never_a_pause():
    times_s = beats_s(Event("pause", 100, 6))
    results = analyse(chain(times_s[times_s < 200]), Intervals(200 * 10**6, (60 * 10**6,), False))
    assert kinds(results) == {"lead_off"}
    assert all("longest_pause_s" not in window.values for window in results.windows)
    assert [window.values for window in results.windows[20:]] == 6 * [
        {"lead_off_s": 10, "unreadable_s": 0}
    ]


def test_missed_beats_do_not_lower_the_rate_or_raise_the_hrv():
    times_s = beats_s()
    whole, holed = analyse(chain(times_s)), analyse(chain(np.delete(times_s, np.s_[5::9])))
    assert rates(holed) == pytest.approx(rates(whole), abs=1.5)
    sdnn = [results.summaries[0].values["sdnn"] for results in (whole, holed)]
    assert sdnn[1] == pytest.approx(sdnn[0], rel=0.1)
    assert not kinds(holed)


def test_bigeminy_has_its_true_rate():
    results = analyse(chain(beats_s(Event("bigeminy", 0, 300, 70))))
    assert rates(results) == pytest.approx([70] * 29, abs=3)


def test_a_sender_that_stamps_by_arrival_makes_no_af():
    times_s, chance = beats_s(), np.random.default_rng(0)
    sent = [chain(times_s[n : n + 2] + chance.uniform(0, 0.6)) for n in range(len(times_s) - 1)]
    results = analyse(*sent)
    assert not kinds(results)
    assert np.mean(rates(results)) == pytest.approx(60 / np.diff(times_s).mean(), abs=0.5)


def test_a_gap_in_the_intervals_has_no_windows():
    times_s = beats_s()
    results = analyse(chain(times_s[times_s < 100]), chain(times_s[times_s > 150]))
    assert not {110, 120, 130, 140} & {window.start_s for window in results.windows}
    assert not kinds(results)


def test_hrv_gives_way_to_its_reason_during_af():
    (summary, *_) = analyse(chain(beats_s(Event("af", 0, 300, 95)))).summaries
    assert "rmssd" not in summary.values
    assert "atrial fibrillation" in summary.reason


def test_poor_contact_is_unreadable_and_no_rhythm_rate_or_hrv():
    whole = analyse(chain(times_s := beats_s(bpm=100)))
    results = analyse(chain(poorly_heard(times_s, 100, 200)))
    assert "unreadable" in kinds(results) <= {"unreadable", "lead_off"}
    assert not any("heart_rate" in window.values for window in results.windows[12:18])
    rmssd = [each.summaries[0].values["rmssd"] for each in (whole, results)]
    assert rmssd[1] == pytest.approx(rmssd[0], rel=0.3)


def test_the_view_marks_poor_contact_and_needs_neither_windows_nor_stored_intervals():
    results = analyse(chain(poorly_heard(beats_s(bpm=100), 100, 200)))

    def panels(windows):
        return strap.panels(ViewData(0, 300, windows, results.episodes, lambda *_: {}, None))

    rate, intervals = panels(results.windows)
    assert "Poor contact" in [shape["name"] for shape in rate.figure["layout"]["shapes"]]
    assert "not stored" in intervals.caption
    assert "sent nothing" in panels([])[0].caption
