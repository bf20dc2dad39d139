"""Simulated recordings, and the ways in which equipment saves them."""

import json
import zipfile
from datetime import datetime, timedelta
from functools import cache

import numpy as np

from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Heart

EVENING = datetime.fromisoformat("2024-03-01T20:12:44")


@cache
def _ecg(fs, seconds, events):
    shirt = Shirt(Heart(seed=3, bpm=72, events=events), front_end=FrontEnd(fs, 200, fs))
    return shirt.read(0, seconds)[0][0] / 200


def ecg_mv(fs=256, seconds=12, events=()):
    """72 beats a minute, in steps of 5 µV."""
    return _ecg(fs, seconds, events).copy()


def rr_ms(seconds=400, events=()):
    return np.rint(1000 * np.diff(Heart(seed=5, bpm=66, events=events).beats(0, seconds).times_s))


def save(path, lines, encoding="utf-8", newline="\n"):
    path.write_bytes((newline.join(map(str, lines)) + newline).encode(encoding))
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def strap(intervals_ms, start=EVENING):
    stamps = (start + timedelta(milliseconds=ms) for ms in np.cumsum(intervals_ms))
    rows = zip(stamps, intervals_ms, strict=True)
    return ["timestamp;rr_interval_ms", *(f"{at:%FT%T.%f}"[:-3] + f";{ms:.0f}" for at, ms in rows)]


def timed(x, fs, digits=6):
    return ["time [s],ECG [mV]", *(f"{n / fs:.{digits}f},{mv:.3f}" for n, mv in enumerate(x))]


def watch(x, mark="."):
    head = [
        *("Name,Simulated", 'Date of Birth,"Feb 5, 1952"'),
        *("Recorded Date,2024-03-01 09:14:40 -0400", "Symptoms,", "Software Version,2"),
        *('Device,"Watch5,4"', f"Sample Rate,512{mark}844 hertz", "", ""),
        *("Lead,Lead I", "Unit,µV", ""),
    ]
    return head + [f"{1000 * mv:.3f}".replace(".", mark) for mv in x]


def opensignals(x):
    device = {
        "sensor": ["EDA", "ECG"],
        "column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"],
        "label": ["A1", "A2"],
        "device": "biosignalsplux",
        "date": "2024-3-1",
        "time": "7:3:47.29",
        "sampling rate": 256,
        "resolution": [16, 16],
    }
    head = ["# OpenSignals Text File Format", f"# {json.dumps({'00:07': device})}", "# EndOfHeader"]
    counts = np.rint(x * 1019 / 3000 * 65536 + 32768)
    return head + [f"{n % 16}\t0\t0\t0\t0\t{n % 7}\t{c:.0f}\t" for n, c in enumerate(counts)]


def poorly_heard(times_s, start_s, end_s):
    """For a while, a strap misses about half of these beats and invents a few."""
    chance = np.random.default_rng(0)
    missed = (times_s > start_s) & (times_s < end_s) & (chance.random(times_s.size) < 0.45)
    invented_s = chance.uniform(start_s, end_s, (end_s - start_s) // 6)
    heard_s = np.union1d(times_s[~missed], invented_s)
    return heard_s[np.diff(heard_s, prepend=-1) > 0.24]
