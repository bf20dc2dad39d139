"""Packets as straps send them, built from the vendors' descriptions and not by the product."""

import struct

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import resample_poly

from benchmarks import recordings

POLAR_BYTES = 229
POLAR_SAMPLES = 73
POLAR_ORIGIN_NS = 599_616_000 * 10**9


def polar(stamp_ns, microvolts):
    samples = b"".join(int(each).to_bytes(3, "little", signed=True) for each in microvolts)
    return struct.pack("<BQB", 0, stamp_ns, 0) + samples


def polar_stream(millivolts, true_hz=130.1):
    rows = np.rint(1000 * millivolts[: len(millivolts) // POLAR_SAMPLES * POLAR_SAMPLES])
    return [
        polar(POLAR_ORIGIN_NS + round(((n + 1) * POLAR_SAMPLES - 1) / true_hz * 1e9), row)
        for n, row in enumerate(rows.reshape(-1, POLAR_SAMPLES))
    ]


def stamp_s(packet):
    return int.from_bytes(packet[1:9], "little") / 1e9


def microvolts(packets):
    data = b"".join(packet[10:] for packet in packets)
    return np.array(
        [int.from_bytes(data[n : n + 3], "little", signed=True) for n in range(0, len(data), 3)]
    )


def ride():
    """Thirty minutes of a real H10 on a cyclist."""
    data = (recordings.folder("h10") / "ride.bin").read_bytes()
    return [data[at : at + POLAR_BYTES] for at in range(0, len(data), POLAR_BYTES)]


def arrested(packets):
    """The same stamps with no heartbeat: a quiet line of 10 µV of noise."""
    noise = np.random.default_rng(0).normal(0, 10, (len(packets), POLAR_SAMPLES))
    return [packet[:10] + polar(0, row)[10:] for packet, row in zip(packets, noise, strict=True)]


def heart_rate(bpm, ticks=(), contact=None):
    flags = (0x10 if len(ticks) else 0) | {None: 0, False: 4, True: 6}[contact]
    return struct.pack(f"<2B{len(ticks)}H", flags, bpm, *ticks)


def heart_rate_stream(beats_s, seconds):
    """One packet at the end of each second, with the intervals that ended in it."""
    ticks = np.diff(np.rint(np.asarray(beats_s) * 1024).astype(int))
    second = np.floor(beats_s[1:])
    return [heart_rate(70, ticks[second == n], True) for n in range(seconds)]


def true_rates(packets, zero_s, starts_s, cuts_s=()):
    """Each window's rate by another detector, and by the strap's clock from `zero_s`.

    As on the platform, intervals that touch a cut do not count, and a window that ends in one
    takes the 10 s before it.
    """
    from sleepecg import detect_heartbeats

    x = microvolts(packets)
    lasts = np.arange(POLAR_SAMPLES - 1, len(x), POLAR_SAMPLES)
    beats = detect_heartbeats(resample_poly(x.astype(float), 2, 1), 260) / 2
    beats_s = zero_s + np.interp(beats, lasts, [stamp_s(each) for each in packets])
    rr_s, ends_s = np.diff(beats_s), beats_s[1:]
    # Without that detector's missed and extra beats. They are judged by their neighbours, as the
    # cyclist goes from 77 to 106 a minute within one window.
    kept = np.abs(rr_s / median_filter(rr_s, 7) - 1) < 0.3
    untils_s = np.add(starts_s, 10)
    for from_s, to_s in cuts_s:
        kept &= (ends_s < from_s) | (ends_s - rr_s > to_s)
        untils_s[(from_s < untils_s) & (untils_s < to_s)] = np.ceil(from_s)
    return [60 / rr_s[kept & (ends_s >= at - 10) & (ends_s < at)].mean() for at in untils_s]
