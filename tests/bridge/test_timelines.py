from itertools import pairwise

import numpy as np
import pytest

from app.bridge import packets
from app.bridge.beat_timeline import BeatTimeline
from app.bridge.ecg_timeline import EcgTimeline
from app.bridge.packets import EcgPacket, HeartRatePacket
from app.protocol.frames import MISSING
from simulators.bodies.ecg_rhythm import Heart
from tests.bridge import captures

T = 1_800_000_000
BEAT_S = 0.8


def pulses_mv(times_s):
    return np.maximum(0, 1 - np.abs(times_s % BEAT_S - BEAT_S / 2) / 0.03)


def strap(seconds, clock_ppm=60, lost_share=0.0):
    """Packets and their arrivals. The rate wanders from 129.9 to 130.2 Hz, and radio stalls 5 s."""
    chance = np.random.default_rng(0)
    count = int(seconds * 130 / 73)
    rates_hz = 130.05 + 0.15 * np.sin(np.arange(count) / 9000)
    lasts_s = np.cumsum(73 / rates_hz)
    arrivals_s = lasts_s + 0.03 + chance.exponential(0.08, count)
    arrivals_s[::701] += 5
    arrivals_s = np.maximum.accumulate(arrivals_s)
    rows_mv = pulses_mv(lasts_s[:, None] - np.arange(72, -1, -1) / rates_hz[:, None])
    stamps_s, arrivals_s = (6e8 + lasts_s * (1 + clock_ppm / 1e6)).tolist(), arrivals_s.tolist()
    for n in np.flatnonzero(chance.random(count) >= lost_share).tolist():
        yield EcgPacket(stamps_s[n], rows_mv[n], 130), T + arrivals_s[n]


def relayed(sent, rate_hz=130):
    """Counts on the server's grid from T on."""
    timeline = EcgTimeline(rate_hz, 1000)
    stretches = [each for pair in sent for each in timeline.take(*pair)] + timeline.close()
    firsts = np.array([each.first - T * rate_hz for each in stretches])
    ends = firsts + [len(each.counts) for each in stretches]
    assert (firsts[1:] >= ends[:-1]).all()
    counts = np.full(ends[-1], MISSING, np.int16)
    for first, end, each in zip(firsts, ends, stretches, strict=True):
        counts[first:end] = each.counts
    return counts


def peaks_s(counts, rate_hz=130):
    middle = counts[1:-1]
    is_peak = (middle > 600) & (middle > counts[:-2]) & (middle >= counts[2:])
    return (np.flatnonzero(is_peak) + 1) / rate_hz


def errors_s(times_s):
    return times_s % BEAT_S - BEAT_S / 2


@pytest.mark.slow
def test_over_a_day_stamps_stay_within_250_ms_and_no_beat_is_invented_or_lost():
    sent = list(strap(86_400))
    counts = relayed(sent)
    beats_s = peaks_s(counts)
    true_count = int((sent[-1][0].last_sample_s - 6e8) / (1 + 60e-6) / BEAT_S + 0.5)
    assert len(beats_s) == true_count
    assert np.abs(beats_s - (np.arange(true_count) + 0.5) * BEAT_S).max() < 0.25
    assert np.abs(np.diff(beats_s) - BEAT_S).max() < 0.017
    assert (counts[130:] != MISSING).all()


@pytest.mark.parametrize("rate_hz", [128, 130, 250])
def test_lost_packets_stay_gaps_at_any_registered_rate(rate_hz):
    sent = list(strap(600, lost_share=0.02))
    counts = relayed(sent, rate_hz)
    assert (counts != MISSING).sum() / rate_hz == pytest.approx(len(sent) * 73 / 130.05, abs=0.4)
    beats_s = peaks_s(counts, rate_hz)
    assert np.abs(errors_s(beats_s)).max() < 0.25
    steps = np.diff(beats_s) / BEAT_S
    assert np.abs(steps - np.rint(steps)).max() < 0.04 and steps.min() > 0.9


def test_a_wave_of_20_hz_keeps_its_height_as_the_grids_slide_past_each_other():
    rows_mv = np.sin(2 * np.pi * 20 * np.arange(73 * 100) / 130.2).reshape(-1, 73)
    stamps_s = np.arange(1, 101) * 73 / 130.2
    counts = relayed((EcgPacket(s, x, 130), T + s) for s, x in zip(stamps_s, rows_mv, strict=True))
    assert counts[130:6630].reshape(-1, 65).std(axis=1) == pytest.approx([707] * 100, rel=0.03)


@pytest.mark.parametrize("jump_s", [-6e8, -0.3, 3600])
def test_a_clock_that_jumps_starts_afresh_after_a_gap_and_loses_nothing(jump_s):
    sent = list(strap(200))
    for n, (packet, arrival_s) in enumerate(sent[100:], 100):
        sent[n] = EcgPacket(packet.last_sample_s + jump_s, packet.samples_mv, 130), arrival_s
    counts = relayed([*sent[:50], sent[49], *sent[50:]])
    assert (counts != MISSING).sum() == pytest.approx(73 * len(sent), abs=25)
    assert (counts[130:] == MISSING).any()
    assert np.abs(errors_s(peaks_s(counts))).max() < 0.25


def chained(sent):
    timeline = BeatTimeline()
    found = [each for data, at in sent for each in timeline.take(packets.heart_rate(data), T + at)]
    return found + timeline.close()


def beating(seconds, bpm=70):
    beats_s = Heart(bpm=bpm).beats(0, seconds).times_s
    stream = captures.heart_rate_stream(beats_s, seconds)
    return beats_s, [(data, n + 1.05) for n, data in enumerate(stream)]


def ends_s(found):
    sums = [each.start_us + np.cumsum(each.lengths_us) for each in found if each.contact]
    return np.concatenate(sums) / 1e6 - T


def holes_s(found):
    holes = np.array([b.start_us - a.end_us for a, b in pairwise(found)]) / 1e6
    return holes[np.abs(holes) > 0.05].tolist()


@pytest.mark.parametrize("bpm", [35, 60, 70, 170])
def test_intervals_are_chained_unchanged_through_a_stall_of_the_radio(bpm):
    beats_s, sent = beating(900, bpm)
    found = chained([(data, max(at, 305) if at > 300 else at) for data, at in sent])
    lengths_s = np.concatenate([each.lengths_us for each in found]) / 1e6
    assert lengths_s == pytest.approx(np.diff(beats_s), abs=1e-3)
    assert ends_s(found) == pytest.approx(beats_s[1:], abs=1)
    assert not holes_s(found)


@pytest.mark.parametrize("count", [1, 3, 40])
def test_lost_packets_of_intervals_stay_a_gap(count):
    _, sent = beating(300)
    lost_us = sum(sum(packets.heart_rate(data).rr_us) for data, _ in sent[100 : 100 + count])
    assert holes_s(chained(sent[:100] + sent[100 + count :])) == pytest.approx(
        [lost_us / 1e6], abs=0.4
    )


@pytest.mark.parametrize("contact", [False, True, None])
def test_a_strap_that_finds_no_beats_is_heard_as_that_whatever_it_says_of_contact(contact):
    _, sent = beating(200)
    sent[100:140] = [(captures.heart_rate(70, (), contact), at) for _, at in sent[100:140]]
    found = chained(sent)
    assert sum(sum(e.lengths_us) for e in found if not e.contact) == pytest.approx(40e6, abs=1e6)
    assert not [end_s for end_s in ends_s(found) if 101 < end_s < 140]


def test_one_interval_that_spans_lost_contact_is_no_beat_and_moves_no_other():
    beats_s = Heart().beats(0, 200).times_s
    beats_s = beats_s[(beats_s < 100) | (beats_s > 140)]
    stream = captures.heart_rate_stream(beats_s, 200)
    found = chained([(data, n + 1.05) for n, data in enumerate(stream)])
    after_gap = beats_s.searchsorted(140)
    assert ends_s(found) == pytest.approx(np.delete(beats_s, [0, after_gap]), abs=1.1)


def test_a_strap_that_repeats_intervals_does_not_run_into_the_future():
    timeline, packet = BeatTimeline(), HeartRatePacket(60, True, (1_000_000, 1_000_000))
    found = [each for second in range(600) for each in timeline.take(packet, T + second)]
    assert found[-1].end_us / 1e6 < T + 604
