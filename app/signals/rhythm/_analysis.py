"""One lead of ECG to its signal quality, trustworthy beats and episodes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from app.signals._arrays import BoolArray, FloatArray
from app.signals._stretches import runs
from app.signals.ecg import detect_beats
from app.signals.ecg._labels import label_beats
from app.signals.ecg._lead import as_lead, check_rate
from app.signals.rhythm import _af, _contact, _rates, _waveform
from app.signals.rhythm._band import RATE_HZ, BandFilter
from app.signals.rhythm._episode import Episode, Kind
from app.signals.rhythm._silence import SilenceFinder

PAUSE_S = 3.0
ASYSTOLE_S = 4.0
CLEAN = -0.5
"""Log odds of noise under which the timing and shape of single beats are believed."""
_UNREADABLE = 1.0
_LEAST_BEATS_SEEN = 2.5


@dataclass(frozen=True)
class Rhythm:
    """Times count from the first sample."""

    episodes: list[Episode]
    times_s: FloatArray
    """The beats outside VF, asystole and unreadable signal."""
    labels: np.ndarray
    nn_ms: FloatArray
    rr_s: FloatArray
    """The interval that ends at each beat, or NaN if a beat may be hidden in it."""
    held_s: FloatArray
    """This and what follows have one entry for each second."""
    lead_off_s: FloatArray
    unreadable_s: FloatArray
    quality: FloatArray


def analyse(
    x: ArrayLike,
    fs: float,
    method: str = "auto",
    *,
    unheralded_s: float = math.inf,
    least_af_s: float = _af.LEAST_S,
) -> Rhythm:
    """Silence with no heartbeat before it may be a shirt on a shelf, so it is unreadable.

    If `x` is cut from a longer signal, silence over its first `unheralded_s` is taken for an
    asystole that began earlier.
    """
    check_rate(fs)
    lead = as_lead(x)
    contact = _contact.check(lead, fs)
    if contact.off.size:
        lead = lead.copy()
        for first, last in contact.off:
            lead[first:last] = np.nan
        lead = as_lead(lead)
    seconds, length_s = len(contact.held_s), len(lead) / fs
    band = np.full(max(seconds, _waveform.WINDOW_S) * RATE_HZ, np.nan)
    filtered = BandFilter(fs)(lead)[: len(band)]
    band[: len(filtered)] = filtered

    odds = _waveform.judge(band)
    noise = odds.noise_by_second()[:seconds]
    ventricular = [
        Episode(e.kind, e.start_s, min(e.end_s, length_s))
        for e in _waveform.ventricular_episodes(odds)
    ]
    beats = label_beats(lead, fs, detect_beats(lead, fs, method))
    middles_s = np.arange(0.5, seconds, dtype=np.float64)
    in_ventricular = _covered(middles_s, ventricular)
    silences = SilenceFinder()(
        band[: seconds * RATE_HZ], (noise < CLEAN) | in_ventricular, contact.swing_mv
    )
    stops = list(_stops(silences, beats.times_s, ventricular, unheralded_s))
    usable_s = contact.held_s - contact.off_s
    noise[_covered(middles_s, stops) | in_ventricular] = -np.inf
    unreadable = (noise > _UNREADABLE) & (usable_s > 0)

    fibrillation = [e for e in ventricular if e.kind is Kind.VF]
    unsound = _covered(middles_s, fibrillation) | unreadable
    second = np.minimum(beats.times_s.astype(int), seconds - 1)
    kept = ~unsound[second] & ~_covered(beats.times_s, stops, margin_s=0.01)
    times_s, second = beats.times_s[kept], second[kept]
    labels = np.frombuffer(beats.labels.encode(), "S1")[kept]

    rr_s = np.diff(times_s, prepend=np.nan)
    gaps_s = np.flatnonzero(np.isnan(band)) / RATE_HZ
    hidden = np.diff(np.searchsorted(gaps_s, times_s), prepend=0) > 0
    # A long interval that is not silent holds beats that the detector missed.
    missed = (rr_s >= PAUSE_S) & ~_covered(times_s - rr_s / 2, stops)
    rr_s[hidden | missed | _touches(unsound, second)] = np.nan
    clean_rr_s = np.where(_touches(noise >= CLEAN, second) | (rr_s >= ASYSTOLE_S), np.nan, rr_s)
    labels[noise[second] >= CLEAN] = b"Q"
    normal = labels == b"N"
    whole = np.abs(beats.nn_ms[kept] - 1000 * clean_rr_s) < 1
    nn_ms = np.where(whole & normal & np.roll(normal, 1), beats.nn_ms[kept], np.nan)

    suspect = (labels == b"V") | odds.suspect_by_second()[second]
    tachycardia = _rates.ventricular_tachycardia(band, times_s, clean_rr_s, suspect, ventricular)
    in_vt = _covered(times_s, tachycardia, margin_s=-0.01)
    labels[in_vt], nn_ms[in_vt] = b"V", np.nan
    af = _af.find(
        times_s,
        (np.isfinite(clean_rr_s) & ~in_vt)[1:],
        lambda: _af.p_wave_odds(band, times_s, labels == b"V"),
        least_af_s,
    )
    if af:
        labels[_covered(times_s, af, margin_s=-0.01) & (labels == b"S")] = b"N"
    episodes = [
        *fibrillation,
        *stops,
        *tachycardia,
        *af,
        *_rates.extremes(times_s, np.where(in_vt, np.nan, rr_s), np.isfinite(clean_rr_s)),
        *(Episode(Kind.LEAD_OFF, a / fs, b / fs) for a, b in contact.off.tolist()),
        *(Episode(Kind.UNREADABLE, float(a), min(float(b), length_s)) for a, b in runs(unreadable)),
    ]
    return Rhythm(
        sorted(episodes, key=lambda e: e.start_s),
        times_s,
        labels,
        nn_ms,
        rr_s,
        contact.held_s,
        contact.off_s,
        usable_s * unreadable,
        usable_s / (1 + np.exp(noise)),
    )


def _stops(
    silences: FloatArray, beats_s: FloatArray, ventricular: list[Episode], unheralded_s: float
) -> Iterator[Episode]:
    """Pauses and asystoles, timed from beat to beat where beats bound them."""
    for start_s, end_s, beats_seen in silences.tolist():
        if beats_seen < _LEAST_BEATS_SEEN and not (start_s < 1 and end_s >= unheralded_s):
            continue
        # Fibrillation that has only become finer is still fibrillation.
        start_s = max([start_s, *(e.end_s for e in ventricular if e.start_s < end_s - 2)])
        before = beats_s[slice(*np.searchsorted(beats_s, (start_s - 0.6, start_s + 0.1)))]
        after = beats_s[slice(*np.searchsorted(beats_s, (end_s - 0.15, end_s + 0.3)))]
        start_s = float(before[-1]) if before.size else start_s
        end_s = float(after[0]) if after.size else end_s
        if end_s - start_s >= ASYSTOLE_S:
            yield Episode(Kind.ASYSTOLE, start_s, end_s)
        elif end_s - start_s >= PAUSE_S and before.size and after.size:
            yield Episode(Kind.PAUSE, start_s, end_s)


def _covered(times_s: FloatArray, episodes: Iterable[Episode], margin_s: float = 0) -> BoolArray:
    inside = np.zeros(len(times_s), bool)
    for episode in episodes:
        inside |= (times_s >= episode.start_s + margin_s) & (times_s < episode.end_s - margin_s)
    return inside


def _touches(marked: BoolArray, second: np.ndarray) -> BoolArray:
    """Whether the interval that ends at each beat lies partly in a marked second."""
    before = np.concatenate(([0], np.cumsum(marked)))
    return np.asarray(before[second + 1] > before[np.concatenate((second[:1], second[:-1]))])
