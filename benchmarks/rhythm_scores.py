"""Scores the ECG engine on real recordings. Each function takes the records to score."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import wfdb
from scipy.signal import resample_poly

from app.sensors.ecg import SENSOR
from app.sensors.recording import analyse_recording
from app.sensors.spec import SHORT_S, Trace
from app.signals._arrays import BoolArray, FloatArray
from app.signals.ecg import detect_beats
from app.signals.rhythm import Episode, analyse, find_af, find_episodes
from benchmarks.recordings import folder, records
from benchmarks.rhythm_references import first_channel, inside, read
from benchmarks.scoring import WINDOW_S, match

LETHAL = ("asystole", "vt", "vf")
_ALARM_S, _BEFORE_ALARM_S = 120, 16
_KEEPS = {
    "Asystole": ("asystole",),
    "Bradycardia": ("bradycardia", "pause", "asystole"),
    "Tachycardia": ("tachycardia", "svt", "vt", "vf"),
    "Ventricular_Tachycardia": ("vt", "vf"),
    "Ventricular_Flutter_Fib": ("vt", "vf"),
}
_CLASSES = {s: c for c, own in {"N": "NLRBej", "S": "AaJSn", "V": "VEr"}.items() for s in own}
_STRIP_WEIGHTS = {"N": 4, "O": 2}
"""To give the mix of the whole of `cinc2017`."""


@dataclass
class FalseArrests:
    hours: float = 0.0
    unreadable_percent: float = 0.0
    episodes: list[tuple[str, Episode]] = field(default_factory=list)

    def count(self, kind: str) -> int:
        return sum(episode.kind == kind for _, episode in self.episodes)


def false_arrests(paths: Iterable[Path]) -> FalseArrests:
    """Asystole is false if a marked beat lies in it; VT or VF if no ventricular run is marked
    there. In a record with no marks, all are false."""
    false, total_s, unreadable_s = [], 0.0, 0.0
    for path in paths:
        x, fs = first_channel(path)
        found = find_episodes(x, fs)
        total_s += len(x) / fs
        unreadable_s += sum(end - start for start, end in spans(found, "unreadable"))
        marks = read(path) if path.with_suffix(".atr").exists() else None
        for e in (e for e in found if e.kind in LETHAL):
            if marks and e.kind == "asystole":
                true = not inside(marks.beats_s, [(e.start_s + 0.3, e.end_s - 0.3)]).any()
            elif marks:
                run = "".join(marks.symbols[inside(marks.beats_s, [(e.start_s - 1, e.end_s + 1)])])
                real = marks.rhythms["VT"] + marks.rhythms["VF"]
                true = "VVV" in run or any(a < e.end_s and e.start_s < b for a, b in real)
            if not marks or not true:
                false.append((path.name, e))
    return FalseArrests(total_s / 3600, 100 * unreadable_s / total_s, false)


def challenge_alarms(paths: Iterable[Path]) -> Iterator[tuple[str, str, bool, bool]]:
    """Each alarm of `cinc2015`: its record and kind, whether it is true, and whether it is kept."""
    for path in paths:
        kind, verdict = wfdb.rdheader(path).comments
        x, fs = first_channel(path)
        found = find_episodes(x[: round(_ALARM_S * fs)], fs)
        kept = any(e.kind in _KEEPS[kind] and e.end_s > _ALARM_S - _BEFORE_ALARM_S for e in found)
        yield path.name, kind, verdict == "True alarm", kept


def challenge_score(alarms: Iterable[tuple[str, str, bool, bool]]) -> tuple[float, float, float]:
    """The Challenge's score, sensitivity and specificity."""
    count = Counter((true, kept) for _, _, true, kept in alarms)
    tp, fn, fp, tn = count[True, True], count[True, False], count[False, True], count[False, False]
    return 100 * (tp + tn) / (tp + tn + fp + 5 * fn), 100 * tp / (tp + fn), 100 * tn / (tn + fp)


def lethal_cover(paths: Iterable[Path]) -> Iterator[tuple[str, float, float, float]]:
    """Each marked lethal rhythm of `vfdb` of 4 s or more: its record, start and length, and the
    share of it that an asystole, VT or VF covers."""
    for path in paths:
        x, fs = first_channel(path)
        found, rhythms = spans(find_episodes(x, fs), *LETHAL), read(path).rhythms
        for name in ("VT", "VF", "VFL", "VFIB", "ASYS"):
            for start_s, end_s in rhythms[name]:
                times_s = np.arange(start_s, min(end_s, len(x) / fs), 0.1)
                if len(times_s) >= 40:
                    yield path.name, start_s, len(times_s) / 10, inside(times_s, found).mean()


def beat_classes(paths: Iterable[Path]) -> Counter[str]:
    """Pairs of a reference class and our label, with `-` for no beat. Fusion, paced and unknown
    reference beats are left out."""
    pairs: Counter[str] = Counter()
    for path in paths:
        marks, found = read(path), analyse(*first_channel(path))
        theirs, ours = match(marks.beats_s, found.times_s, WINDOW_S)
        said = np.full(len(marks.beats_s), "-")
        said[theirs] = found.labels[ours]
        pairs.update(
            _CLASSES[s] + o for s, o in zip(marks.symbols, said, strict=True) if s in _CLASSES
        )
        extra = ~inside(found.times_s, marks.rhythms["VF"])
        extra[ours] = False
        pairs.update("-" + label for label in found.labels[extra])
    return pairs


def class_scores(pairs: Counter[str], name: str) -> tuple[float, float]:
    """Sensitivity and positive predictivity."""
    marked, said = (sum(n for pair, n in pairs.items() if pair[k] == name) for k in (0, 1))
    return 100 * pairs[2 * name] / max(marked, 1), 100 * pairs[2 * name] / max(said, 1)


def af_strips(paths: Iterable[Path]) -> tuple[float, float, float]:
    """F1, sensitivity and positive predictivity on the strips of 30 s or more in `cinc2017`."""
    count: Counter[tuple[bool, bool]] = Counter()
    for path in paths:
        header = wfdb.rdheader(path)
        if header.sig_len >= 30 * header.fs:
            (truth,) = header.comments
            called = bool(spans(find_episodes(*first_channel(path)), "af"))
            count[truth == "A", called] += _STRIP_WEIGHTS.get(truth, 1)
    tp, fn, fp = count[True, True], count[True, False], count[False, True]
    return 2 * tp / (2 * tp + fn + fp), 100 * tp / (tp + fn), 100 * tp / max(tp + fp, 1)


def af_time(paths: Iterable[Path], from_signal: bool) -> tuple[float, float, float]:
    """Sensitivity, specificity and positive predictivity, second by second.

    Flutter counts as not AF, and episodes under 30 s count as missed.
    """
    truths, calls = [], []
    for path in paths:
        marks = read(path)
        found = find_episodes(*first_channel(path)) if from_signal else find_af(marks.beats_s)
        seconds = np.arange(marks.beats_s[0], marks.beats_s[-1])
        truths.append(inside(seconds, marks.rhythms["AFIB"]))
        calls.append(inside(seconds, spans(found, "af")))
    truth, called = np.concatenate(truths), np.concatenate(calls)
    return percent(called[truth]), percent(~called[~truth]), percent(truth[called])


def vf_onsets(paths: Iterable[Path]) -> Iterator[tuple[FloatArray, FloatArray, float]]:
    """For each marked VF of `cudb`: the minute before it, the signal from it on, and the rate."""
    for path in paths:
        x, fs = first_channel(path)
        for onset_s, _ in read(path).rhythms["VF"]:
            onset = round(onset_s * fs)
            yield x[max(onset - round(60 * fs), 0) : onset], x[onset:], fs


def vf_after_running(paths: Iterable[Path]) -> Iterator[tuple[FloatArray, FloatArray, float]]:
    """The same VF after a minute of real running, which fades out over its first 2 s."""
    runners = records("shirt") + [p for p in records("electrodes") if p.name.endswith("run")]
    rng = np.random.default_rng(0)
    for _, after, fs in vf_onsets(paths):
        for _ in range(3):
            x, own_fs = first_channel(runners[rng.integers(len(runners))])
            size = min(round(62 * own_fs), len(x) - 1)
            start = rng.integers(len(x) - size)
            x = resample_poly(x[start : start + size], round(fs), round(own_fs), padtype="line")
            fade = round(2 * fs)
            spliced = after[: round(12 * fs)] - np.nanmedian(after[:fade]) + np.median(x[-fade:])
            spliced[:fade] += np.linspace(1, 0, fade) * (x[-fade:] - spliced[:fade])
            yield x[:-fade], spliced, fs


def asystole_onsets(paths: Iterable[Path]) -> Iterator[tuple[FloatArray, FloatArray, float]]:
    """Three times in each record, real wander and 0.015 mV RMS of real muscle noise take over."""
    wander, muscle = (first_channel(folder("noise") / name)[0] for name in ("bw", "ma"))
    rng = np.random.default_rng(0)
    for path in paths:
        (x, fs), beats_s = first_channel(path), read(path).beats_s
        for last_s in beats_s[np.searchsorted(beats_s, (500, 1000, 1400))]:
            last, end = round(last_s * fs), round((last_s + 0.4) * fs)
            at = rng.integers(len(wander) - round(10 * fs)) + np.arange(round(10 * fs))
            hiss = np.diff(muscle[at], prepend=muscle[at[0]])
            quiet = 0.3 * (wander[at] - wander[at[0]]) + 0.015 * hiss / hiss.std() + x[end]
            yield x[last - round(60 * fs) : last], np.concatenate((x[last:end], quiet)), fs


def delay_s(before: FloatArray, after: FloatArray, fs: float, *kinds: str) -> float:
    """Whole seconds of `after` that it takes to find one of these; infinite if over ten."""
    for seconds in range(2, 11):
        found = find_episodes(np.concatenate((before, after[: round(seconds * fs)])), fs)
        if any(end_s > len(before) / fs for _, end_s in spans(found, *kinds)):
            return seconds
    return np.inf


def rate_scores(paths: Iterable[Path]) -> tuple[float, float, float]:
    """Through the pipeline, against the marked beats, leaving out marked VF: the share of windows
    given a rate, of those the share over 5 bpm wrong, and that with no quality check."""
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
    return percent(known), percent(wrong), percent(np.abs(unchecked - true) > 5)


def _rate(beats_s: FloatArray, start_s: float) -> float:
    first, last = np.searchsorted(beats_s, (start_s, start_s + SHORT_S))
    chosen = beats_s[max(first - 1, 0) : last]
    return 60 * (len(chosen) - 1) / (chosen[-1] - chosen[0]) if len(chosen) > 1 else 0.0


def spans(episodes: Iterable[Episode], *kinds: str) -> list[tuple[float, float]]:
    return [(e.start_s, e.end_s) for e in episodes if e.kind in kinds]


def percent(marked: BoolArray) -> float:
    return 100 * float(marked.mean()) if marked.size else np.nan
