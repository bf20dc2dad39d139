"""Finds beats, quality and episodes in one lead of ECG."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from app.signals._arrays import BoolArray, FloatArray, IntArray
from app.signals._intervals import between_normal, judge
from app.signals._stretches import runs
from app.signals.ecg._lead import as_lead, check_rate
from app.signals.rhythm import (
    _af,
    _beats,
    _contact,
    _ectopy,
    _intervals,
    _rates,
    _stops,
    _ventricular,
    _wear,
)
from app.signals.rhythm._band import RATE_HZ, BandFilter
from app.signals.rhythm._beats import Beats
from app.signals.rhythm._contact import Contact
from app.signals.rhythm._episode import Episode, Kind, covered
from app.signals.rhythm._labels import Label
from app.signals.rhythm._sequence import likeliest
from app.signals.rhythm._shapes import SPELL_S
from app.signals.rhythm._waveform import STEP_HZ, Odds, steps_at
from app.signals.rhythm._waveform import judge as judge_waveform
from app.signals.rhythm._wear import Wear
from app.signals.rhythm._wearer import Wearer

_CLEAN, _UNREADABLE = 0.0, 1.0
"""Log odds of noise between which beats give a rate, but are labelled Q."""
_CERTAIN = 2.0
_SURELY_NORMAL = math.log(0.8)
_SYMBOLS = np.array(list("NSV/"))


@dataclass(frozen=True)
class Rhythm:
    """Times count from the first sample."""

    episodes: list[Episode]
    times_s: FloatArray
    """The beats outside VF and unreadable signal."""
    labels: NDArray[np.str_]
    """N normal, S supraventricular, V ventricular, / paced, or Q where that cannot be told."""
    nn_ms: FloatArray
    """The interval that ends at each beat if it is between sinus beats, else NaN."""
    rr_s: FloatArray
    """The interval that ends at each beat, or NaN if that is not known."""
    held_s: FloatArray
    """This and the next three have one entry for each second."""
    lead_off_s: FloatArray
    unreadable_s: FloatArray
    quality: FloatArray
    wearer: Wearer


def analyse(
    x: ArrayLike,
    fs: float,
    method: str = "auto",
    *,
    wearer: Wearer | None = None,
    known_at_s: float = 0,
    learn_until_s: float = math.inf,
    unheralded_s: float = math.inf,
    least_af_s: float = _af.LEAST_S,
) -> Rhythm:
    """`wearer` is what was known at `known_at_s`; the result has that at `learn_until_s`.

    Stillness with no heartbeat before it may be a shirt on a shelf, so it is unreadable. But if
    it fills the first `unheralded_s`, it is taken for an asystole that began earlier.
    """
    check_rate(fs)
    wearer = wearer or Wearer()
    lead, contact, band = prepared(as_lead(x), fs)
    seconds, length_s = len(contact.held_s), len(lead) / fs
    odds = judge_waveform(band)
    beats, usual = _beats.find(lead, fs, method, band, odds, wearer.usual)
    wear = _wear.find(band, fs, contact, odds, beats, wearer.buzz_mv)
    unbroken = 0 < known_at_s < length_s and wear.watched[int(known_at_s * STEP_HZ) - 1]

    # Arrests come first, so that noise cannot dismiss them.
    going_on_s = known_at_s if unbroken and wearer.fibrillating else None
    ventricular = _ventricular.find(band, odds, beats, wear, going_on_s)
    ventricular = [replace(e, end_s=min(e.end_s, length_s)) for e in ventricular]
    fibrillation = [e for e in ventricular if e.kind is Kind.VF]
    beats = beats.only(
        ~covered(beats.times_s, fibrillation) & ~wear.swamped[steps_at(beats.times_s)]
    )
    heard_s = min([wear.heard_s, *(e.start_s for e in ventricular[:1])])
    stops = [
        stop
        for stop in _stops.find(odds, beats.times_s, ventricular, wear, contact.leaps_s, length_s)
        if heard_s <= stop.start_s or (stop.start_s < 1 and stop.end_s >= unheralded_s)
    ]

    middles_s = (np.arange(len(odds.noise)) + 0.5) / STEP_HZ
    noise = _noise(odds, beats, wear, covered(middles_s, [*stops, *ventricular]))
    unreadable = likeliest(np.where(wear.held, noise - _UNREADABLE, 0).clip(-3, 3), 5.0, 5.0)
    unreadable &= np.isfinite(noise)
    beats = beats.only(~unreadable[steps_at(beats.times_s)])
    times_s, steps, missing = beats.times_s, steps_at(beats.times_s), np.isnan(band)
    unsound = _touches(unreadable | covered(middles_s, fibrillation), steps)
    rr_s, whole = _intervals.between(times_s, missing, unsound, stops)
    quiet = np.isfinite(rr_s) & ~_touches(noise > _CLEAN, steps)
    clean = quiet & whole

    labels = _SYMBOLS[beats.chances.argmax(axis=1)]
    labels[(noise[steps] > _CLEAN) | (beats.certainty < _CERTAIN)] = "Q"
    patterns = _ectopy.ventricular(beats, "".join(labels.tolist()), rr_s)
    ventricular = _ventricular.with_patterns(ventricular, patterns, odds, wear)
    ventricular = [e for e in ventricular if not _ventricular.is_wearers_own(e, band, beats)]
    in_vt = covered(times_s, (e for e in ventricular if e.kind is Kind.VT), -0.01)
    labels[in_vt] = "V"
    trusted = (clean & ~in_vt & (labels != "/"))[1:]
    af = _af.find(times_s, trusted, beats.af, _span_held(missing, length_s), least_af_s)
    in_af = covered(times_s, af, -0.01)
    labels[in_af & (labels == "S")] = "N"
    svt_on = (known_at_s, wearer.svt_rr_s) if unbroken and wearer.svt_rr_s else None
    conducted_s = np.where(in_af, np.nan, rr_s)
    svt = list(_ectopy.supraventricular(times_s, "".join(labels.tolist()), conducted_s, svt_on))
    labels[covered(times_s, svt, -0.01) & (labels == "N")] = "S"
    pacing = list(_ectopy.paced(beats))
    sinus = (labels == "N") & (beats.chances[:, Label.NORMAL] > _SURELY_NORMAL)
    sinus &= ~covered(times_s, [*af, *pacing], -0.01)

    in_arrest = rr_s >= _stops.ASYSTOLE_S
    episodes = [
        *ventricular,
        *stops,
        *af,
        *svt,
        *pacing,
        *_rates.extremes(times_s, np.where(in_vt | in_arrest, np.nan, rr_s), quiet),
        *(Episode(Kind.LEAD_OFF, a / fs, b / fs) for a, b in contact.off.tolist()),
        *_unreadable(unreadable, missing, length_s),
    ]
    usable_s, until_s = contact.held_s - contact.off_s, min(learn_until_s, length_s)
    goodness = 1 / (1 + np.exp(noise.clip(-9, 9)))
    return Rhythm(
        sorted(episodes, key=lambda e: e.start_s),
        times_s,
        labels,
        normal_to_normal(times_s, clean, sinus),
        rr_s,
        contact.held_s,
        contact.off_s,
        usable_s * unreadable.reshape(-1, STEP_HZ).mean(axis=1)[:seconds],
        usable_s * goodness.reshape(-1, STEP_HZ).mean(axis=1)[:seconds],
        Wearer(
            usual[min(max(math.ceil(until_s / SPELL_S), 1), len(usual)) - 1],
            wear.buzz_until(until_s),
            any(e.start_s < until_s <= e.end_s for e in fibrillation),
            next(
                (_pace_s(times_s, until_s) for e in svt if e.start_s + 3 < until_s < e.end_s), None
            ),
        ),
    )


def prepared(lead: FloatArray, fs: float) -> tuple[FloatArray, Contact, FloatArray]:
    """The lead with its lead-offs made missing, its contact, and its band in whole seconds."""
    contact = _contact.check(lead, fs)
    if contact.off.size:
        lead = lead.copy()
        for first, last in contact.off:
            lead[first:last] = np.nan
        lead = as_lead(lead)
    band = np.full(max(len(contact.held_s), 1) * RATE_HZ, np.nan)
    filtered = BandFilter(fs)(lead)[: len(band)]
    band[: len(filtered)] = filtered
    return lead, contact, band


def _noise(odds: Odds, beats: Beats, wear: Wear, in_arrest: BoolArray) -> FloatArray:
    """For each step, log odds that it cannot be read. Noise has no say within an arrest."""
    noise = odds.noise.astype(np.float64)
    # Neither a heartbeat nor an arrest: there is no ECG here.
    edges_s = np.concatenate(([0], beats.times_s, [len(noise) / STEP_HZ]))
    for k in np.flatnonzero(np.diff(edges_s) >= _stops.ASYSTOLE_S).tolist():
        first, last = steps_at(edges_s[k : k + 2]).tolist()
        if wear.held[first:last].sum() >= _stops.ASYSTOLE_S * STEP_HZ:
            noise[first + 2 * (k > 0) : last - (last < len(noise))] = 9
    noise[wear.swamped] = 9
    noise[in_arrest] = -np.inf
    return noise


def normal_to_normal(times_s: FloatArray, clean: BoolArray, sinus: BoolArray) -> FloatArray:
    """One wrong label can multiply RMSSD, so timing alone can rule a beat out too."""
    timing = judge(times_s, ~clean)
    return between_normal(timing, sinus & ~timing.early)


def _pace_s(times_s: FloatArray, until_s: float) -> float:
    last = int(times_s.searchsorted(until_s))
    return float(np.median(np.diff(times_s[max(last - 6, 0) : last + 1])))


def _unreadable(unreadable: BoolArray, missing: BoolArray, length_s: float) -> list[Episode]:
    if not unreadable.any():
        return []
    some = ~missing.reshape(len(unreadable), -1).all(axis=1)
    spans_s = np.minimum(runs(unreadable & some) / STEP_HZ, length_s)
    return [Episode(Kind.UNREADABLE, a, b) for a, b in spans_s.tolist() if b - a > 0.5]


def _span_held(missing: BoolArray, length_s: float) -> tuple[float, float]:
    last_s = (len(missing) - int(missing[::-1].argmin())) / RATE_HZ
    return int(missing.argmin()) / RATE_HZ, min(last_s, length_s)


def _touches(marked: BoolArray, steps: IntArray) -> BoolArray:
    """Whether the interval that ends at each beat lies partly in a marked step."""
    before = np.concatenate(([0], np.cumsum(marked)))
    return np.asarray(before[steps + 1] > before[np.concatenate((steps[:1], steps[:-1]))])
