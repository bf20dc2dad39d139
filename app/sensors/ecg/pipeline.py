"""A minute of ECG to beats, episodes and the 10 s measurements that patterns read."""

import math
from dataclasses import replace

import numpy as np

from app.sensors.spec import BLOCK_S, LIVE_BEFORE_S, SHORT_S, Analysis, Beats, Block, Span, Window
from app.signals.rhythm import Kind, _analysis, _plain
from app.signals.rhythm._analysis import Rhythm
from app.signals.rhythm._screen import Screen
from app.signals.rhythm._stops import ASYSTOLE_S
from app.signals.rhythm._wearer import Wearer

__all__ = ["Screen", "analyse"]

_LEAST_INTERVALS = 2
_AF_CONTEXT_S = 35
_ARRESTS = {Kind.ASYSTOLE: "longest_pause_s", Kind.VF: "vf_s", Kind.VT: "vt_s"}
_ONGOING = _ARRESTS | {
    Kind.SVT: "svt_s",
    Kind.BIGEMINY: "bigeminy_s",
    Kind.TRIGEMINY: "trigeminy_s",
}
_NONE_SEEN = dict.fromkeys(
    ("vf_s", "vt_s", "svt_s", "bigeminy_s", "trigeminy_s", "pauses", "ventricular_runs"), 0.0
)
_PLAIN_0 = (*_NONE_SEEN, "paced_beats", "af_burden", "lead_off_s", "unreadable_s")
_PLAIN_BPM = (45, 100)
"""Any faster may be an SVT or a VT that is under way."""
_PLAIN_BEFORE_S = 10


def analyse(block: Block) -> Analysis:
    return _still_plain(block) or _in_full(block)


def _still_plain(block: Block) -> Analysis | None:
    """The quick live pass, for a whole window that follows a plain one and is plain too."""
    if block.live_from_s is None or block.previous is None or not _is_plain(block.previous):
        return None
    trace, from_s = block.traces["ecg"], block.live_from_s
    first = math.ceil((round(-trace.start_s) + from_s - _PLAIN_BEFORE_S) * trace.fs)
    held = np.flatnonzero(np.isfinite(trace.x[0, first:]))
    if not held.size or held[-1] < (_PLAIN_BEFORE_S + SHORT_S - 0.5) * trace.fs:
        return None
    x, wearer = trace.x[0, first : first + held[-1] + 1], Wearer.from_bytes(block.memory)
    rhythm = _plain.analyse(x, trace.fs, block.method, wearer, block.previous.quality)
    if rhythm is None:
        return None
    found = _results(rhythm, from_s, -trace.start_s - first / trace.fs)
    windows = [replace(w, values={**w.values, "af_burden": 0.0}) for w in found.windows]
    return replace(found, windows=windows) if all(map(_is_plain, windows)) else None


def _is_plain(window: Window) -> bool:
    """Clean signal at an ordinary rate, with nothing but single ectopic beats."""
    (low, high), values = _PLAIN_BPM, window.values
    return low <= values.get("heart_rate", 0) <= high and all(values.get(n) == 0 for n in _PLAIN_0)


def _in_full(block: Block) -> Analysis:
    trace = block.traces["ecg"]
    from_s = block.live_from_s or 0
    asked_s = round(-trace.start_s) + from_s
    unread_s = 0 if block.live_from_s is None else max(asked_s - LIVE_BEFORE_S, 0)
    held = np.flatnonzero(np.isfinite(trace.x[0, math.ceil(unread_s * trace.fs) :]))
    if not held.size:
        return Analysis(memory=block.memory)
    # What is missing at either end cannot matter, and live that is much of the block.
    absent_s = min(int(held[0] / trace.fs), asked_s - unread_s) // SHORT_S * SHORT_S
    first = math.ceil((unread_s + absent_s) * trace.fs)
    zero_s = -trace.start_s - first / trace.fs
    rhythm = _analysis.analyse(
        trace.x[0, first : math.ceil(unread_s * trace.fs) + held[-1] + 1],
        trace.fs,
        block.method,
        wearer=Wearer.from_bytes(block.memory),
        known_at_s=round(zero_s),
        learn_until_s=round(zero_s) + BLOCK_S,
        unheralded_s=math.inf if absent_s else max(zero_s + from_s, SHORT_S),
    )
    return _results(rhythm, from_s, zero_s)


def _results(rhythm: Rhythm, from_s: int, zero_s: float) -> Analysis:
    """The minute starts `zero_s` into the rhythm."""
    windows = [_window(rhythm, start_s, zero_s) for start_s in range(from_s, BLOCK_S, SHORT_S)]
    spans = [
        Span(e.kind.value, max(e.start_s - zero_s, from_s), min(e.end_s - zero_s, BLOCK_S))
        for e in rhythm.episodes
    ]
    own = slice(*np.searchsorted(rhythm.times_s, (zero_s + from_s, zero_s + BLOCK_S)))
    return Analysis(
        [window for window in windows if window],
        [span for span in spans if span.end_s - span.start_s > 0.02],
        Beats(
            rhythm.times_s[own] - zero_s, rhythm.nn_ms[own], "".join(rhythm.labels[own].tolist())
        ),
        memory=rhythm.wearer.to_bytes(),
    )


def _window(rhythm: Rhythm, start_s: int, zero_s: float) -> Window | None:
    first = round(zero_s) + start_s
    held_s, lead_off_s, unreadable_s, good_s = (
        sum(column[first : first + SHORT_S].tolist())
        for column in (rhythm.held_s, rhythm.lead_off_s, rhythm.unreadable_s, rhythm.quality)
    )
    if not held_s:
        return None
    last = min(first + SHORT_S, len(rhythm.held_s))
    values = {"lead_off_s": lead_off_s, "unreadable_s": unreadable_s}
    events = _events(rhythm, first, last)
    reason = None
    if events.get("vf_s"):
        reason = "ventricular fibrillation: there are no beats to count"
    elif "longest_pause_s" in events:
        reason = "asystole: there are too few beats for a rate"
    if lead_off_s + unreadable_s > held_s / 2:
        # What was seen in the readable part stands; "none seen" would be a guess.
        values |= {name: value for name, value in events.items() if name in _ARRESTS.values()}
        fault = "the lead is off" if lead_off_s > unreadable_s else "the signal is unreadable"
        reason = reason or fault
    else:
        values |= _NONE_SEEN | _beat_values(rhythm, first, last) | events
        values.pop("af_s", None)
        if reason is None and (bpm := _heart_rate(rhythm, last)):
            values["heart_rate"] = bpm
            if "af_s" in events or _could_show_af(rhythm, first, last):
                values["af_burden"] = min(100 * events.get("af_s", 0) / (last - first), 100)
        else:
            reason = reason or "too few clear beats for a rate"
    rounded = {name: round(float(value), 2) for name, value in values.items()}
    return Window(start_s, rounded, round(good_s / SHORT_S, 3), reason)


def _events(rhythm: Rhythm, first: int, last: int) -> dict[str, float]:
    """Episode lengths up to the window's end, and counts; absent kinds are left out."""
    found: dict[str, float] = {}
    for episode in rhythm.episodes:
        end_s = min(episode.end_s, last)
        if end_s <= max(episode.start_s, first):
            continue
        so_far_s = end_s - episode.start_s
        if name := _ONGOING.get(episode.kind):
            found[name] = max(found.get(name, 0), so_far_s, 0.01)
        elif episode.kind is Kind.PAUSE and episode.end_s <= last:
            found["pauses"] = found.get("pauses", 0) + 1
        elif episode.kind is Kind.VENTRICULAR_RUN and episode.end_s <= last:
            found["ventricular_runs"] = found.get("ventricular_runs", 0) + 1
        elif episode.kind is Kind.AF:
            found["af_s"] = found.get("af_s", 0) + min(so_far_s, end_s - first)
    return found


def _beat_values(rhythm: Rhythm, first: int, last: int) -> dict[str, float]:
    own = slice(*rhythm.times_s.searchsorted((first, last)))
    labels = rhythm.labels[own].tolist()
    values: dict[str, float] = {
        "ventricular_beats": labels.count("V"),
        "supraventricular_beats": labels.count("S"),
        "paced_beats": labels.count("/"),
    }
    if intervals_s := [rr_s for rr_s in rhythm.rr_s[own].tolist() if rr_s > 0]:
        values["longest_pause_s"] = max(intervals_s)
    return values


def _could_show_af(rhythm: Rhythm, first: int, last: int) -> bool:
    """Without enough clean beats, "no AF" would be a guess, and would clear its alarm."""
    low, own, end, high = rhythm.times_s.searchsorted((first - 45, first, last, last + 15))
    clean = (rhythm.labels[low:high] != "Q") & (rhythm.rr_s[low:high] > 0)
    return bool(
        rhythm.rr_s[low:high][clean].sum() >= _AF_CONTEXT_S
        and 2 * clean[own - low : end - low].sum() > end - own
    )


def _heart_rate(rhythm: Rhythm, last: int) -> float | None:
    """Over the 10 s up to `last`, so that a window that has just begun is as steady as any."""
    first = max(last - SHORT_S, 0)
    rr_s = rhythm.rr_s[slice(*rhythm.times_s.searchsorted((first, last)))]
    rr_s = rr_s[rr_s < ASYSTOLE_S]
    if len(rr_s) < _LEAST_INTERVALS or rr_s.sum() < 0.4 * rhythm.held_s[first:last].sum():
        return None
    return float(60 / rr_s.mean())
