"""Rhythm episodes and signal quality on real recordings, with the networks that ship.

Those were trained on these recordings. `benchmarks.training.rhythm_validation` prints the same
accuracy tables for records that the networks have not seen.
"""

import time
import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from app.sensors.ecg import SENSOR
from app.sensors.recording import analyse_recording
from app.sensors.spec import SHORT_S, Block, Trace
from app.signals._arrays import BoolArray, FloatArray
from app.signals.ecg import detect_beats
from app.signals.rhythm import Episode, find_af, find_episodes
from app.signals.rhythm._watch import Watcher
from benchmarks.recordings import folder, records
from benchmarks.rhythm_references import first_channel, inside, read
from benchmarks.tables import show

Records = Callable[[str], Iterable[Path]]
_ALLOWED_S = 8


def main() -> None:
    show_accuracy(records)
    show("Cost", ("Work", "CPU time, ms", "Times `detect_beats` alone", "Peak memory, MB"), _cost())


def show_accuracy(each: Records) -> None:
    show(
        "Atrial fibrillation, per beat",
        ("Set", "From", "Sensitivity, %", "Specificity, %", "Positive predictivity, %"),
        [
            ("afdb", "beat times", *af_scores(each("afdb"), from_signal=False)),
            ("mitdb", "beat times", *af_scores(each("mitdb"), from_signal=False)),
            ("mitdb", "the signal", *af_scores(each("mitdb"), from_signal=True)),
        ],
    )
    show(
        "Arrests",
        ("Episodes", "Seen by", "Count", "Found in 8 s", "Median delay, s"),
        [
            (name, seer, len(found), sum(d <= _ALLOWED_S for d in found), float(np.median(found)))
            for name, delays in (
                ("VF in cudb", vf_delays(each("cudb"))),
                ("Asystole spliced into mitdb", asystole_delays(each("mitdb"))),
            )
            for seer, found in delays.items()
        ],
    )
    show(
        "False episodes",
        ("Set", "Hours", "Asystole", "VT", "VF", "Unreadable, % of time"),
        (
            (name, *false_episodes(each(name)))
            for name in ("nsrdb", "nstdb_mixed", "mitdb", "noise")
        ),
    )
    show(
        "Heart rate in 10 s windows",
        ("Set", "Given a rate, %", "Of those, over 5 bpm wrong, %", "With no quality check, %"),
        ((name, *rate_scores(each(name))) for name in ("mitdb", "nstdb_mixed")),
    )


def af_scores(paths: Iterable[Path], from_signal: bool) -> tuple[float, float, float]:
    """Flutter counts as not AF, and episodes under 30 s count as missed."""
    truths, calls = [], []
    for path in paths:
        marks = read(path)
        found = find_episodes(*first_channel(path)) if from_signal else find_af(marks.beats_s)
        truths.append(inside(marks.beats_s, marks.rhythms["AFIB"]))
        calls.append(inside(marks.beats_s, _spans(found, "af")))
    truth, called = np.concatenate(truths), np.concatenate(calls)
    return _percent(called[truth]), _percent(~called[~truth]), _percent(truth[called])


def vf_delays(paths: Iterable[Path]) -> dict[str, list[float]]:
    """Seconds of each marked episode that it takes to find it; infinite if over eight."""
    delays: dict[str, list[float]] = {"Server, episode alone": [], "Server": [], "Node": []}
    for path in paths:
        x, fs = first_channel(path)
        for onset_s, _ in read(path).rhythms["VF"]:
            onset = round(onset_s * fs)
            before, after = x[max(onset - round(60 * fs), 0) : onset], x[onset:]
            delays["Server, episode alone"].append(_server_delay(x[:0], after, fs, "vf"))
            delays["Server"].append(_server_delay(before, after, fs, "vf"))
            delays["Node"].append(_node_delay(before, after, fs, "suspected VF or VT"))
    return delays


def asystole_delays(paths: Iterable[Path]) -> dict[str, list[float]]:
    """Three times in each record, real wander and 0.015 mV RMS of real muscle noise take over."""
    wander, muscle = (first_channel(folder("noise") / name)[0] for name in ("bw", "ma"))
    rng = np.random.default_rng(0)
    delays: dict[str, list[float]] = {"Server": [], "Node": []}
    for path in paths:
        (x, fs), beats_s = first_channel(path), read(path).beats_s
        for last_s in beats_s[np.searchsorted(beats_s, (500, 1000, 1400))]:
            last, end = round(last_s * fs), round((last_s + 0.4) * fs)
            at = rng.integers(len(wander) - round(10 * fs)) + np.arange(round(10 * fs))
            hiss = np.diff(muscle[at], prepend=muscle[at[0]])
            quiet = 0.3 * (wander[at] - wander[at[0]]) + 0.015 * hiss / hiss.std() + x[end]
            before, after = x[last - round(60 * fs) : last], np.concatenate((x[last:end], quiet))
            delays["Server"].append(_server_delay(before, after, fs, "asystole"))
            delays["Node"].append(_node_delay(before, after, fs, "pause"))
    return delays


def false_episodes(paths: Iterable[Path]) -> tuple[float, int, int, int, float]:
    """Asystole is false if a marked beat lies in it; VT or VF if neither is marked there."""
    false: Counter[str] = Counter()
    total_s = unreadable_s = 0.0
    for path in paths:
        x, fs = first_channel(path)
        found = find_episodes(x, fs)
        total_s += len(x) / fs
        unreadable_s += sum(end - start for start, end in _spans(found, "unreadable"))
        marks = read(path) if path.with_suffix(".atr").exists() else None
        real = marks.rhythms["VT"] + marks.rhythms["VF"] if marks else []
        for e in found:
            if e.kind == "asystole":
                middle = [(e.start_s + 0.3, e.end_s - 0.3)]
                false[e.kind] += not marks or bool(inside(marks.beats_s, middle).any())
            else:
                false[e.kind] += not any(a < e.end_s and e.start_s < b for a, b in real)
    return total_s / 3600, false["asystole"], false["vt"], false["vf"], 100 * unreadable_s / total_s


def rate_scores(paths: Iterable[Path]) -> tuple[float, float, float]:
    """Through the pipeline, against the marked beats, leaving out marked VF."""
    rows = []
    for path in paths:
        (x, fs), marks = first_channel(path), read(path)
        unchecked_s = detect_beats(x, fs) / fs
        for window in analyse_recording(SENSOR, {"ecg": Trace(x[None], fs)}).windows[:-1]:
            start_s = window.start_s
            if not any(a - SHORT_S < start_s < b + SHORT_S for a, b in marks.rhythms["VF"]):
                rates = (_rate(beats_s, start_s) for beats_s in (marks.beats_s, unchecked_s))
                rows.append((*rates, window.values.get("heart_rate", np.nan)))
    true, unchecked, given = np.array(rows).T
    known = np.isfinite(given)
    wrong = np.abs(given - true)[known] > 5
    return _percent(known), _percent(wrong), _percent(np.abs(unchecked - true) > 5)


def _server_delay(before: FloatArray, after: FloatArray, fs: float, kind: str) -> float:
    for seconds in range(3, _ALLOWED_S + 1):
        found = find_episodes(np.concatenate((before, after[: round(seconds * fs)])), fs)
        if any(end_s > len(before) / fs for _, end_s in _spans(found, kind)):
            return seconds
    return np.inf


def _node_delay(before: FloatArray, after: FloatArray, fs: float, reason: str) -> float:
    watcher = Watcher(fs)
    watcher.feed(before)
    seconds = after[: _ALLOWED_S * round(fs)].reshape(_ALLOWED_S, -1)
    return next((n for n, x in enumerate(seconds, 1) if watcher.feed(x) == reason), np.inf)


def _cost() -> Iterator[tuple[str, float, float, float]]:
    x, fs = first_channel(records("nsrdb")[0])
    day, block, hour = (np.resize(x, round(s * fs)) for s in (86_400, 135, 3600))
    minute = Block({"ecg": Trace(block[None], fs, -SENSOR.before_s)})
    for name, signal, work in (
        ("One minute with its margins", block, lambda: SENSOR.analyse(minute)),
        ("`find_episodes` on 24 h", day, lambda: find_episodes(day, fs)),
        ("The node's watcher for 1 h", hour, lambda: Watcher(fs).feed(hour)),
    ):
        cpu_s = _least_cpu_s(work)
        alone_s = _least_cpu_s(lambda signal=signal: detect_beats(signal, fs))
        tracemalloc.start()
        work()
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield name, 1000 * cpu_s, cpu_s / alone_s, peak_mb


def _least_cpu_s(work: Callable[[], object]) -> float:
    spent: list[float] = []
    while len(spent) < 3 or sum(spent) < 0.5:
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)


def _rate(beats_s: FloatArray, start_s: float) -> float:
    first, last = np.searchsorted(beats_s, (start_s, start_s + SHORT_S))
    chosen = beats_s[max(first - 1, 0) : last]
    return 60 * (len(chosen) - 1) / (chosen[-1] - chosen[0]) if len(chosen) > 1 else 0.0


def _spans(episodes: Iterable[Episode], kind: str) -> list[tuple[float, float]]:
    return [(e.start_s, e.end_s) for e in episodes if e.kind == kind]


def _percent(marked: BoolArray) -> float:
    return 100 * float(marked.mean()) if marked.size else np.nan
