"""Training examples: real and drawn rhythms joined into stories, mixed with artefact, and passed
through some recorder. Labelled motion is scarce, so this is where the networks learn it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from app.signals._arrays import compiled
from app.signals.rhythm._waveform import CELL_HZ
from benchmarks.training.rhythm import drawn
from benchmarks.training.rhythm.artefact import Artefact
from benchmarks.training.rhythm.sources import Record, Sources
from benchmarks.training.rhythm.strips import (
    ANY_STATE,
    CELL,
    FS,
    OTHER,
    PACED,
    SOMEWHERE_VT,
    STILL,
    VF,
    VT,
    N,
    Strip,
    V,
    blank,
    join,
    pick,
    sample,
    spread,
)

_ORDINARY = {
    "mitdb": 5, "svdb": 6, "nsrdb": 2, "cinc2017": 6, "chapman": 3, "ludb": 1, "bidmc": 1,
    "cinc2015": 4, "exercise": 1, "vfdb": 0.5, "cudb": 0.5,
}  # fmt: skip
_RHYTHMS = {
    "sinus": 2, "exercise": 4, "slow": 1, "svt": 1, "af": 1.5, "flutter": 0.5, "junctional": 0.4,
    "ectopic": 2, "paced": 1.3,
}  # fmt: skip
_RIVALS = 0.27
"""RMS slope of noise, over the steepest slope of the QRS, at which single beats are lost in it."""


@dataclass(frozen=True)
class Example:
    x: np.ndarray
    """Millivolts, NaN where missing."""
    fs: int
    strip: Strip
    noise: np.ndarray
    """For each cell, from 0 to 1, how far noise rivals the QRS; NaN where that is not known."""


class Mixtures:
    def __init__(self, sources: Sources, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.sources = sources
        self._artefact = Artefact(self.rng, sources.artefact)
        alarms = sources.records["cinc2015"]
        self._true_vt = [r for r in alarms if SOMEWHERE_VT in r.leads[0].cells["state"]]
        self._records = sources.records | {
            "cinc2015": [r for r in alarms if r not in self._true_vt]
        }
        self._in_af = [record for record in sources.records["cinc2017"] if record.note == "A"]
        everyone = [record for own in sources.records.values() for record in own]
        self._shapes = {
            kind: [lead for r in everyone for shape in r.shapes.get(kind, ()) for lead in shape]
            for kind in (N, V, PACED)
        }
        self._filters = [
            signal.butter(order, hz, kind, fs=FS)
            for kind, orders, cuts in (
                ("highpass", (1, 2), np.geomspace(0.4, 3, 8)),
                ("lowpass", (2, 4), np.geomspace(16, 50, 8)),
            )
            for order in orders
            for hz in cuts
        ]

    def example(self, seconds: float, stories: dict[str, float], spoiled: float = 1) -> Example:
        """`stories` weighs the methods below that tell one; `spoiled` scales the odds of noise."""
        rng, story = self.rng, pick(self.rng, stories)
        strip = getattr(self, story)(seconds).cut(0, seconds)
        size = len(strip.x)
        if story == "nobody":
            make = self._artefact.chatter if rng.random() < 0.5 else self._artefact.any_kind
            x = make(size) * spread(rng, 0.08, 3)
            strip.cells["state"][_sizes(x)[0] < 0.1] |= STILL
            return self._recorded(replace(strip, x=x), np.ones(len(strip.cells)), 1)
        height_mv = strip.height_mv()
        strip = strip.scaled(1 / height_mv)
        steepness = np.full(len(strip.cells), _qrs_slope(strip))
        if rng.random() < 0.08 and (strip.cells["state"] == OTHER).all():
            # An electrode shifts, and the whole ECG shrinks or grows.
            at = rng.uniform(0, size)
            gain = np.interp(
                np.arange(size), (at, at + spread(rng, 10, 900)), (1, spread(rng, 0.1, 2))
            )
            strip, steepness = (
                replace(strip, x=(strip.x - np.median(strip.x[::8])) * gain),
                steepness * gain[::CELL],
            )
        noise = self._artefact.usual(size)
        noise *= rng.random() < (0.96 if story in ("composed", "event", "runs") else 0.3)
        if story == "moving":
            heart_hz = len(strip.beats_s) / strip.seconds
            noise += self._artefact.motion(size, heart_hz) + self._artefact.spoilage(size, 0.3)
        else:
            noise += self._artefact.spoilage(size, spoiled * (0.3 if story == "alarm" else 0.6))
        lethal = np.flatnonzero(strip.cells["state"] & OTHER == 0)
        if lethal.size and rng.random() < 0.6:
            # Whoever collapses stops moving.
            fade = (lethal[0] * CELL, lethal[0] * CELL + rng.uniform(0.2, 3) * FS)
            motion = self._artefact.motion(size) * (rng.random() < 0.5)
            noise = (noise + motion) * np.interp(np.arange(size), fade, (1, spread(rng, 0.01, 0.2)))
            noise += self._artefact.usual(size)
        if lethal.size and rng.random() < 0.2:
            noise += self._artefact.of_kind(pick(rng, ("hiss", "ma")), size) * spread(
                rng, 0.02, 0.5
            )
        rivalry = _relabel(strip, noise, steepness)
        strip = replace(strip, x=strip.x + noise)
        if rng.random() < 0.06 and (strip.cells["state"] == OTHER).all():
            self._lose_contact(strip, rivalry)
        if story in ("composed", "event", "moving") or rng.random() < 0.5:
            height_mv = rng.lognormal(0.05, 0.6)
        return self._recorded(strip, rivalry, height_mv)

    def real(self, seconds: float, sets: dict[str, float] = _ORDINARY) -> Strip:
        strip = self._real(pick(self.rng, self._records[pick(self.rng, sets)]), seconds)[0]
        return self._hurried(strip, seconds) if self.rng.random() < 0.12 else strip

    def marked(self, seconds: float) -> Strip:
        """With cardiologists' beats."""
        sets = {"mitdb": 5, "svdb": 9, "nsrdb": 0.3}
        return self._real(pick(self.rng, self._records[pick(self.rng, sets)]), seconds)[0]

    def handheld(self, seconds: float) -> Strip:
        records = self._in_af if self.rng.random() < 0.15 else self._records["cinc2017"]
        return self._real(pick(self.rng, records), seconds)[0]

    def lethal(self, seconds: float) -> Strip:
        """Around the start of a real VT or VF, or within it."""
        rng = self.rng
        record = pick(rng, self._records[pick(rng, ("cudb", "vfdb"))])
        strip = self._real(record, seconds * 1.2, focus=1)[0].faster(rng.uniform(0.9, 1.2))
        return self._paced_over(strip) if rng.random() < 0.2 else strip

    def alarm(self, seconds: float) -> Strip:
        """What led a bedside monitor to alarm, rightly or not."""
        rng = self.rng
        record = pick(rng, self._true_vt if rng.random() < 0.25 else self._records["cinc2015"])
        speed, end_s = rng.uniform(0.9, 1.12), rng.uniform(120, 123)
        return self._lead(record, end_s - seconds * speed - 0.1, end_s)[0].faster(speed)

    def composed(self, seconds: float) -> Strip:
        rng, who = self.rng, drawn.wearer(self.rng, self._shapes)
        parts, left_s = [], seconds + 0.2
        while left_s > 0:
            length_s = min(left_s + 1, spread(rng, 5, 6 * seconds))
            parts.append(drawn.organised(rng, who, length_s, pick(rng, _RHYTHMS)))
            left_s -= parts[-1].seconds
        return join(parts)

    def moving(self, seconds: float) -> Strip:
        """A quick heart, for the artefact of exercise."""
        rng = self.rng
        if rng.random() < 0.45:
            return drawn.organised(rng, drawn.wearer(rng, self._shapes), seconds, "exercise")
        sets = {"cinc2017": 4, "chapman": 4, "ludb": 2, "nsrdb": 1, "bidmc": 1, "exercise": 1}
        record = pick(rng, self._records[pick(rng, sets)])
        return self._hurried(self._real(record, seconds)[0], seconds)

    def event(self, seconds: float, events: dict[str, float] | None = None) -> Strip:
        """An ordinary rhythm into which something breaks."""
        rng, shapes = self.rng, self._shapes
        if rng.random() < 0.65:
            record = pick(rng, self._records[pick(rng, _ORDINARY)])
            base, mix = self._real(record, seconds, focus=0)
            own = {kind: [mix @ s for s in found] for kind, found in record.shapes.items()}
            shapes = shapes | (own if rng.random() < 0.7 else {})
            base = self._hurried(base, seconds) if rng.random() < 0.25 else base
            base = self._filled(base, seconds).scaled(1 / base.height_mv())
        else:
            base = self.composed(seconds)
        who = drawn.wearer(rng, shapes)
        at_s = (
            seconds - rng.uniform(1.5, 7) if rng.random() < 0.35 else rng.uniform(-5, seconds - 2)
        )
        later = base.beats_s[base.beats_s.searchsorted(at_s) :]
        rr_s = min(later[1] - later[0], 1.2) if len(later) > 1 else 0.8
        kind = pick(rng, events or {"run": 4, "vt": 2, "vf": 3.5, "still": 3.5, "other": 0.8})
        # A run starts early in the beat; a standstill only after its T wave.
        after_s = rr_s * (rng.uniform(0.3, 0.6) if kind in ("run", "vt", "vf") else 0.62)
        parts = [base.cut(0, (later[0] if len(later) else at_s) + after_s)] if at_s > 0 else []
        left_s = max(seconds - sum(part.seconds for part in parts) + 0.3, 1)
        length_s = left_s if rng.random() < 0.65 else rng.uniform(2.5, max(left_s, 3))
        if kind in ("run", "vt"):
            count = 400 if kind == "vt" else pick(rng, (2, 3, 3, 4, 5, 5, 6, 6, 7, 8, 10, 14))
            parts.append(drawn.ventricular_run(rng, who, count, length_s if kind == "vt" else 9))
        elif kind == "vf":
            parts.append(self._fibrillation(who, length_s))
        elif kind == "still":
            if rng.random() < 0.12:
                parts.append(self._fibrillation(who, rng.uniform(2, 10)))
            parts.append(drawn.standstill(rng, who, length_s if rng.random() < 0.8 else 2))
        else:
            parts.append(drawn.organised(rng, who, length_s, pick(rng, _RHYTHMS)))
        resumed_s = later[1] - min(0.3 * rr_s, 0.25) if len(later) > 1 else 0
        return self._filled(join([*parts, base.cut(resumed_s, base.seconds), base]), seconds)

    def runs(self, seconds: float) -> Strip:
        """Ventricular beats that break in, a few or many."""
        return self.event(seconds, {"run": 3, "vt": 1})

    def nobody(self, seconds: float) -> Strip:
        return blank(seconds)

    def _real(self, record: Record, seconds: float, focus: float = 0.5) -> tuple[Strip, np.ndarray]:
        """A piece of the record, with the chance `focus` around one of its events."""
        rng, speed = self.rng, self.rng.lognormal(0, 0.09)
        length_s = seconds * speed + 0.2
        start_s = rng.uniform(0, max(record.leads[0].seconds - length_s, 0))
        if record.events_s.size and rng.random() < focus:
            start_s = pick(rng, record.events_s) - length_s * rng.uniform(0.1, 0.95)
            start_s = max(min(start_s, record.leads[0].seconds - length_s), 0)
        strip, mix = self._lead(record, start_s, start_s + length_s)
        return strip.faster(speed), mix

    def _lead(self, record: Record, start_s: float, end_s: float) -> tuple[Strip, np.ndarray]:
        """One of the leads, or one between them."""
        leads = [lead.cut(start_s, end_s) for lead in record.leads]
        angle = pick(self.rng, {0.0: 5, np.pi / 2: 2, self.rng.uniform(0, np.pi): 3})
        mix = np.array((np.cos(angle), np.sin(angle))) if len(leads) > 1 else np.ones(1)
        if len(leads) > 1 and np.ptp(leads[1].x) < 0.05:
            mix = np.array((1.0, 0.0))
        return replace(leads[0], x=mix @ np.array([lead.x for lead in leads])), mix

    def _hurried(self, strip: Strip, seconds: float) -> Strip:
        """The same beats at the rate of exercise: all but the QRS is shortened."""
        rr_s = np.diff(strip.beats_s)
        if len(rr_s) < 5 or rr_s.min() < 0.3 or (strip.cells["state"] != OTHER).any():
            return self._filled(strip, seconds)
        rng, usual_s = self.rng, np.median(rr_s)
        new_rr_s = (rr_s / usual_s) ** (1 if strip.cells["af"][0] else 0.4)
        new_rr_s = np.minimum(np.maximum(new_rr_s * 60 / rng.uniform(105, 200), 0.26), rr_s)
        new_s = np.cumsum(np.r_[0.1, new_rr_s])
        # The quiet time between T and P goes first, then the T wave moves in.
        knots = [
            np.column_stack((at[:-1] - 0.06, at[:-1] + 0.06, at[:-1] + t_end, at[1:] - p_start))
            for at, t_end, p_start in (
                (strip.beats_s, np.minimum(0.38, 0.55 * rr_s), np.minimum(0.2, 0.3 * rr_s)),
                (new_s, np.minimum(0.36, 0.6 * new_rr_s), np.minimum(0.19, 0.35 * new_rr_s)),
            )
        ]
        inner = replace(strip, beats_s=strip.beats_s[:-1], kinds=strip.kinds[:-1])
        return self._filled(inner.warped(knots[0].ravel(), knots[1].ravel() - 0.04), seconds)

    def _filled(self, strip: Strip, seconds: float) -> Strip:
        """Repeated, from just before one beat to just before another, until it is long enough."""
        if strip.seconds >= seconds:
            return strip
        if len(strip.beats_s) > 3:
            ahead_s = 0.3 * min(np.median(np.diff(strip.beats_s)), 0.9)
            strip = strip.cut(strip.beats_s[1] - ahead_s, strip.beats_s[-1] - ahead_s)
            strip = replace(strip, x=strip.x - np.linspace(strip.x[0], strip.x[-1], len(strip.x)))
        return join([strip] * int(seconds / strip.seconds + 1))

    def _fibrillation(self, who: drawn.Wearer, seconds: float) -> Strip:
        rng = self.rng
        strip = drawn.fibrillation(rng, who, seconds)
        for _ in range(8 * (rng.random() < 0.7)):
            record = pick(rng, self._records[pick(rng, ("cudb", "vfdb"))])
            start_s = min(pick(rng, record.events_s), record.leads[0].seconds - seconds)
            real = self._lead(record, start_s, start_s + seconds)[0]
            if real.seconds > 0.9 * seconds and np.isin(real.cells["state"], (VF, VF | VT)).all():
                strip = real.faster(rng.uniform(0.9, 1))
                break
        strip = strip.scaled(spread(rng, 0.2, 2.8) / strip.height_mv())
        return self._paced_over(strip) if rng.random() < 0.2 else strip

    def _paced_over(self, strip: Strip) -> Strip:
        spikes = np.zeros(len(strip.x))
        drawn.add_spikes(self.rng, spikes, drawn.wearer(self.rng, {}).spike)
        lethal = np.repeat(strip.cells["state"] & OTHER == 0, CELL)
        return replace(strip, x=strip.x + spikes * lethal * 1.5 * strip.height_mv())

    def _lose_contact(self, strip: Strip, rivalry: np.ndarray) -> None:
        """For some seconds the lead chatters, or the amplifier recovers from an overload."""
        rng = self.rng
        first = int(rng.integers(len(strip.cells)))
        lost = slice(first, first + int(rng.uniform(1.5, 8) * CELL_HZ))
        x, size = strip.x[first * CELL :], len(strip.cells[lost]) * CELL
        level = x[0]
        x[:] = (x - level) * np.interp(np.arange(len(x)), (size - FS, size + 1), (0, 1)) + level
        if rng.random() < 0.5:
            leap = pick(rng, (1, -1)) * rng.uniform(2, 6)
            at_s = np.arange(len(x)) / FS
            fall = np.exp(-np.maximum(at_s - rng.uniform(0, 1.5), 0) / rng.uniform(0.5, 3))
            x += leap * fall * np.minimum(at_s / spread(rng, 0.02, 0.5), 1)
        else:
            chatter = self._artefact.chatter(size) * spread(rng, 0.5, 4)
            x[:size] += chatter
            strip.cells["state"][lost][_sizes(chatter)[0] < 0.1] |= STILL
        strip.cells["beats_known"][lost], strip.cells["af"][lost], rivalry[lost] = False, -1, 1

    def _recorded(self, strip: Strip, noise: np.ndarray, gain: float) -> Example:
        """Through some recorder: its filters, rails, rate, resolution and dropouts."""
        rng = self.rng
        x = (strip.x - strip.x[0]) * gain * pick(rng, (1, -1))
        if rng.random() < 0.35:
            x = signal.lfilter(*pick(rng, self._filters), x)
        elif rng.random() < 0.1:
            x = np.convolve(
                x, np.array((-1, 0, 2, 0, -1)) * rng.uniform(0.2, 1) + (0, 0, 1, 0, 0), "same"
            )
        if rng.random() < 0.12:
            x -= np.median(x[::8])
            rail = max(np.abs(x).max() * rng.uniform(0.3, 0.9), 0.8 * gain)
            x = x.clip(-rail, rail)
        fs = pick(rng, {FS: 5, 128: 4, 100: 0.5})
        if fs != FS:
            blur = rng.uniform(0.1, 0.25)
            x = np.convolve(x, (blur, 1 - 2 * blur, blur), "same")
            x = sample(x, np.arange(0, len(x), FS / fs))
        if rng.random() < 0.5:
            step_mv = spread(rng, 0.002, 0.012)
            x = np.round(x / step_mv) * step_mv
        loss = pick(rng, {"none": 16, "gaps": 2, "often": 1, "tail": 1.5})
        gaps_s = []
        if loss == "gaps":
            gaps_s = [(rng.uniform(0, strip.seconds), spread(rng, 0.03, 8)) for _ in range(2)]
        elif loss == "often":
            starts_s = np.arange(rng.random(), strip.seconds, rng.uniform(0.9, 5))
            gaps_s = [(start_s, rng.uniform(0.03, 0.25)) for start_s in starts_s]
        elif loss == "tail" and SOMEWHERE_VT not in strip.cells["state"]:
            gaps_s = [(strip.seconds - rng.random(), 1)]
        for start_s, length_s in gaps_s:
            x[int(start_s * fs) : int((start_s + length_s) * fs)] = np.nan
            lost = slice(int(start_s * CELL_HZ), int((start_s + length_s) * CELL_HZ) + 1)
            strip.cells["beats_known"][lost] = False
            if length_s > 0.3:
                strip.cells[lost], noise[lost] = (ANY_STATE, -1, False), np.nan
        return Example(x, fs, strip, noise)


def _relabel(strip: Strip, noise: np.ndarray, steepness: np.ndarray) -> np.ndarray:
    """Withdraws the labels of what the noise hides, and says how far it rivals the QRS."""
    noise_size, noise_slope = _sizes(noise)
    state, ratio = strip.cells["state"], noise_slope / steepness
    rivalry = 1 / (1 + (_RIVALS / (ratio + 1e-6)) ** 5)
    rivalry[~strip.cells["beats_known"] & (rivalry < 0.7)] = np.nan
    if (state & OTHER == 0).any():
        size, slope = _sizes(strip.x)
        waves = state & (OTHER | STILL) == 0
        state[waves & ((noise_size > 1.3 * size) | (noise_slope > 4 * slope))] |= OTHER
        state[waves & (size < 0.02)] |= STILL
        rivalry[waves & (state & OTHER == 0)] = np.nan
        still = state & STILL > 0
        state[still & ((ratio > 0.11) | (noise_size > 0.1))] |= OTHER
        hidden = still & (state != SOMEWHERE_VT) & ((ratio > 0.25) | (noise_size > 0.25))
        state[hidden & (state != ANY_STATE)] = OTHER
        rivalry[hidden & (state == OTHER)] = 1
    strip.cells["af"][ratio > _RIVALS] = -1
    return rivalry


def _qrs_slope(strip: Strip) -> float:
    if len(strip.beats_s) < 2:
        return 0.4
    at = (strip.beats_s[:40] * FS).astype(int)[:, None] + np.arange(-20, 21, 4)
    slopes = np.abs(np.diff(strip.x.take(at, mode="clip"))).max(axis=1)
    return max(float(np.sort(slopes)[len(slopes) // 2]), 0.05)


@compiled(fastmath=True)
def _sizes(x: np.ndarray) -> np.ndarray:
    """For each cell, over the second around it: the RMS above 1 Hz, and of the rise in 16 ms."""
    count = len(x) // CELL
    sums = np.zeros((2, count + 1))
    level = smooth = earlier = x[0]
    for cell in range(count):
        power = slope_power = 0.0
        for i in range(cell * CELL, (cell + 1) * CELL):
            smooth += 0.55 * (x[i] - smooth)
            level += 0.025 * (smooth - level)
            if i % 4 == 3:
                power += (smooth - level) ** 2
                slope_power += (smooth - earlier) ** 2
                earlier = smooth
        sums[0, cell + 1], sums[1, cell + 1] = sums[0, cell] + power, sums[1, cell] + slope_power
    out = np.empty((2, count))
    for cell in range(count):
        low, high = max(cell - 8, 0), min(cell + 9, count)
        for row in range(2):
            out[row, cell] = np.sqrt(max(sums[row, high] - sums[row, low], 0) / (4 * (high - low)))
    return out
