"""Rhythms that few recordings hold, laid out beat by beat from real or drawn shapes.

It aims at variety, not realism, and shares nothing with the simulators that test the engine.
"""

from dataclasses import dataclass

import numpy as np

from app.signals._arrays import compiled
from benchmarks.training.rhythm.sources import AFTER, BEFORE
from benchmarks.training.rhythm.strips import (
    FS,
    OTHER,
    PACED,
    STILL,
    VF,
    VT,
    N,
    S,
    Strip,
    V,
    blank,
    cells_of,
    drift,
    pick,
    spread,
)

_T = np.arange(-BEFORE, AFTER) / FS
_ATRIAL = np.interp(_T, (-0.33, -0.28, -0.085, -0.06), (0, 1, 1, 0))
_VENTRICULAR = np.interp(_T, (-0.11, -0.07, 0.48, 0.58), (0, 1, 1, 0))
_BROAD = np.interp(_T, (-0.17, -0.1, 0.46, 0.58), (0, 1, 1, 0))


@dataclass(frozen=True)
class Wearer:
    """Single waves from -BEFORE to AFTER samples, against a QRS height of 1."""

    p: np.ndarray
    conducted: np.ndarray
    ectopic: tuple[np.ndarray, np.ndarray]
    paced: np.ndarray
    spike: np.ndarray


def wearer(rng: np.random.Generator, real: dict[int, list[np.ndarray]]) -> Wearer:
    """`real` offers recorded beats of each kind; some waves are drawn all the same."""
    if real.get(N) and rng.random() < 0.75:
        beat = pick(rng, real[N])
        p = (beat - np.interp(_T, (-0.3, -0.07), beat[[BEFORE - 77, BEFORE - 18]])) * _ATRIAL
        conducted = _levelled(beat, -0.08) * _VENTRICULAR
        if rng.random() < 0.2:
            # A young heart's QRS can be nearly as sharp as a pacing spike.
            sharper = _T + np.clip(_T, -0.035, 0.035) * rng.uniform(0.1, 0.7)
            conducted = np.interp(sharper, _T, conducted)
        height = max(np.ptp(conducted[BEFORE - 18 : BEFORE + 19]), 0.05)
        p, conducted = p / height, conducted / height
    else:
        p = _bump(-rng.uniform(0.12, 0.22), rng.uniform(0.015, 0.032), rng.normal(0.1, 0.07))
        conducted = _complex(rng, spread(rng, 0.005, 0.018) if rng.random() < 0.8 else 0.021, False)
    ectopic = []
    for _ in range(2):
        drawn = not real.get(V) or rng.random() < 0.25
        beat = _complex(rng, rng.uniform(0.024, 0.055), True) if drawn else pick(rng, real[V])
        ectopic.append(broad(beat) * rng.lognormal(0.2, 0.45) * pick(rng, (1, -1)))
    spike = _spike(rng)
    if real.get(PACED) and rng.random() < 0.4:
        paced = broad(pick(rng, real[PACED]))
    else:
        paced = broad(_complex(rng, rng.uniform(0.022, 0.042), True)) * pick(rng, (1, -1))
        delay = rng.integers(14, 26)
        paced = paced + np.roll(spike, -delay)
        paced += np.roll(spike, -delay - rng.integers(35, 50)) * (rng.random() < 0.3)
    return Wearer(p, conducted, (ectopic[0], ectopic[1]), paced, spike)


def broad(beat: np.ndarray) -> np.ndarray:
    """A ventricular beat on a level baseline, with a height of 1."""
    beat = _levelled(beat, -0.13) * _BROAD
    return beat / max(np.ptp(beat[BEFORE - 25 : BEFORE + 30]), 0.05)


def organised(rng: np.random.Generator, who: Wearer, seconds: float, kind: str) -> Strip:
    """`kind` is sinus, exercise, slow, svt, af, flutter, junctional, ectopic or paced."""
    rr_s = 60 / {
        "exercise": rng.uniform(105, 205),
        "slow": rng.uniform(20, 50),
        "svt": rng.uniform(135, 220),
        "af": spread(rng, 50, 175),
        "flutter": rng.uniform(240, 330) / rng.integers(2, 5),
        "paced": rng.uniform(55, 105),
    }.get(kind, rng.uniform(50, 110))
    strip = blank(seconds, af={"af": 1, "flutter": -1}.get(kind, 0))
    sway = rng.beta(1, 3) * 0.25 * rr_s**2 * (kind in ("sinus", "ectopic", "slow"))
    breath_hz, swing = rng.uniform(0.12, 0.6), rng.uniform(0, 0.2)
    unevenness = rng.uniform(0.12, 0.32) if kind == "af" else rng.uniform(0.002, 0.02)
    atrial = kind in ("sinus", "exercise", "slow", "ectopic") or (kind == "paced" and rr_s < 0.8)
    other_p = np.roll(who.p, rng.integers(-6, 12)) * rng.uniform(-1.2, 1.3)
    early_kind, every = pick(rng, (S, S, V)), pick(rng, (1, 2, 3, 0, 0, 0))
    share, coupling = rng.uniform(0.03, 0.4), rng.uniform(0.48, 0.82)
    trend = rng.normal(0, 0.002) * (kind == "exercise")
    beats, at = [], rng.uniform(0.2, 0.2 + 0.6 * min(rr_s, 1.5))

    def place(wave: np.ndarray, at: float, after_s: float, gain: float = 1) -> None:
        _place(strip.x, wave, at * FS, gain, min(after_s / 0.8, 1.1) ** 0.55, 1.0)

    while at < seconds - 0.15:
        breath = np.sin(2 * np.pi * breath_hz * at)
        step = rr_s * np.exp(min(sway, 0.2) * breath + trend * at + rng.normal(0, unevenness))
        step = max(step, 0.25)
        gain = 1 + swing * breath + rng.normal(0, 0.03)
        if atrial:
            place(who.p, at, rr_s)
        place(who.paced if kind == "paced" else who.conducted, at, rr_s, gain)
        beats.append((at, {"paced": PACED, "svt": N | S, "junctional": N | S}.get(kind, N)))
        due = len(beats) % (every + 1) == every if every else rng.random() < share
        if (kind == "ectopic" and due) or (kind in ("af", "paced") and rng.random() < share / 5):
            ventricular = early_kind == V or kind != "ectopic"
            early = max(step * (coupling + rng.normal(0, 0.04)), 0.3)
            before = at
            for _ in range(1 if every else pick(rng, (1, 1, 1, 1, 2, 3 if ventricular else 6))):
                at += early * rng.normal(1, 0.04)
                if at < seconds - 0.15:
                    place(who.ectopic[0] if ventricular else who.conducted + other_p, at, early)
                    beats.append((at, V if ventricular else S))
            step = (
                max(2 * step - (at - before), step) if ventricular else step * rng.uniform(1, 1.3)
            )
        at += step
    if kind in ("af", "flutter"):
        strip.x[:] += _atrial_waves(rng, len(strip.x), kind == "flutter")
    strip.cells["state"] |= STILL if rr_s > 2.4 else 0
    times_s, kinds = zip(*beats, strict=True) if beats else ((), ())
    return Strip(strip.x, np.array(times_s), np.array(kinds, np.uint8), strip.cells)


def ventricular_run(rng: np.random.Generator, who: Wearer, count: int, longest_s: float) -> Strip:
    """`count` ventricular beats of one shape or of turning shapes, and the rest after them."""
    bpm = spread(rng, 104, 290) if rng.random() < 0.93 else rng.uniform(45, 90)
    steps_s = 60 / bpm * rng.lognormal(0, pick(rng, (0.01, 0.03, 0.09)), count)
    beats_s = np.cumsum(steps_s) - steps_s[0] + rng.uniform(0.1, 0.2)
    beats_s = beats_s[beats_s < max(longest_s, 0.3)]
    strip = blank(beats_s[-1] + rng.uniform(0.4, 0.8), af=-1)
    turning = rng.normal(0, 0.5) * (rng.random() < 0.3)
    breadth, pace = rng.uniform(0.95, 1.4), min(60 / bpm / 0.65, 1) ** rng.uniform(0.5, 1.1)
    for k, at in enumerate(beats_s):
        wave = np.cos(turning * k) * who.ectopic[0] + np.sin(turning * k) * who.ectopic[1]
        _place(strip.x, wave, at * FS, rng.normal(1, 0.08), pace, breadth)
    if bpm > 100 and len(beats_s) >= 3:
        state = VT | (VF if bpm > 200 else 0) | (OTHER if len(beats_s) < 5 else 0)
        strip.cells["state"][cells_of(beats_s[0] - 0.1, beats_s[-1] + 0.2)] = state
    return Strip(strip.x, beats_s, np.full(len(beats_s), V, np.uint8), strip.cells)


def fibrillation(rng: np.random.Generator, who: Wearer, seconds: float) -> Strip:
    """Ventricular beats that tumble over each other, or a few waves whose pace and size drift."""
    strip = blank(seconds, VF, beats_known=False)
    if rng.random() < 0.5:
        rr_s, turning = 60 / rng.uniform(230, 400), rng.uniform(0.1, 0.7)
        steps_s = rr_s * rng.lognormal(0, rng.uniform(0.04, 0.2), int(seconds / rr_s) + 5)
        breadth, angle = rng.uniform(0.7, 1.3), 0.0
        for at in np.cumsum(steps_s):
            angle += rng.normal(turning / 3, turning)
            wave = np.cos(angle) * who.ectopic[0] + np.sin(angle) * who.ectopic[1]
            _place(strip.x, wave, at * FS, rng.lognormal(0, 0.2), rr_s / 0.65, breadth)
        return strip
    size, hz = len(strip.x), rng.uniform(3.7, 7.5)
    for part in range(rng.integers(1, 4)):
        rate = hz * (rng.uniform(0.75, 1.35) if part else 1)
        phase = 2 * np.pi / FS * np.cumsum(rate * (1 + rng.uniform(0, 0.2) * drift(rng, size, 2)))
        phase = phase.astype(np.float32)
        wave = np.sin(phase) + rng.uniform(0, 0.45) * np.sin(2 * phase + rng.uniform(0, 7))
        height = rng.uniform(0.1, 0.45) if part else 0.5
        strip.x[:] += height * wave * np.exp(rng.uniform(0.05, 0.45) * drift(rng, size, 1))
    return strip


def standstill(rng: np.random.Generator, who: Wearer, seconds: float) -> Strip:
    """No heartbeat, with or without what passes for one."""
    strip = blank(seconds, STILL if seconds > 1.6 else STILL | OTHER)
    kind = pick(rng, {"flat": 4, "p": 3, "spikes": 2, "agonal": 1, "atrial": 0.4})
    if kind == "p":
        rr_s, gain = (
            60 / rng.uniform(45, 130),
            min(rng.lognormal(0.2, 0.3), 0.3 / (np.ptp(who.p) + 1e-6)),
        )
        for at in np.arange(rng.uniform(0.2, 0.6), seconds, rr_s):
            _place(strip.x, who.p, (at + rng.normal(0, 0.01)) * FS, gain, 1.0, 1.0)
    elif kind == "spikes":
        add_spikes(rng, strip.x, who.spike, who.p if rng.random() < 0.3 else None)
    elif kind == "agonal":
        wave = _bump(0, rng.uniform(0.06, 0.11), 1) + _bump(0.2, 0.1, rng.uniform(-0.4, 0.5))
        for at in np.cumsum(rng.uniform(0.7, spread(rng, 1.5, 7), int(seconds) + 1)):
            _place(strip.x, wave, at * FS, rng.uniform(0.1, 0.35), 1.0, 1.0)
        strip.cells["state"] |= VF
    elif kind == "atrial":
        strip.x[:] += 0.5 * _atrial_waves(rng, len(strip.x), rng.random() < 0.5)
        strip.cells["state"] |= VF
    return strip


def add_spikes(
    rng: np.random.Generator, x: np.ndarray, spike: np.ndarray, p: np.ndarray | None = None
) -> None:
    """A pacemaker that fires and captures no ventricle. With `p`, it paces the atria too."""
    wave = spike if p is None else spike + np.roll(p, 12) + 0.6 * np.roll(spike, -46)
    for at in np.arange(rng.uniform(0.2, 0.8), len(x) / FS, 60 / rng.uniform(50, 100)):
        if rng.random() < 0.93:
            _place(x, wave, at * FS, rng.lognormal(0, 0.15), 1.0, 1.0)


def _atrial_waves(rng: np.random.Generator, size: int, flutter: bool) -> np.ndarray:
    hz = rng.uniform(4, 5.5) if flutter else rng.uniform(5, 9) * (1 + 0.2 * drift(rng, size, 3))
    phase = (2 * np.pi / FS * np.cumsum(np.broadcast_to(hz, size))).astype(np.float32)
    height = spread(rng, 0.03, 0.16) if flutter else spread(rng, 0.005, 0.07)
    unsteady = 1 if flutter else 1 + 0.4 * drift(rng, size, 2)
    return height * unsteady * (np.sin(phase) + 0.35 * np.sin(2 * phase))


def _spike(rng: np.random.Generator) -> np.ndarray:
    """Narrower than any QRS, and often with a tail of the other sign."""
    spike = _bump(0, rng.uniform(0.0016, 0.003), 1)
    kind = pick(rng, {"plain": 3, "tail": 4, "biphasic": 1, "ringing": 1})
    if kind == "tail":
        fall = np.exp(-np.abs(_T) / spread(rng, 0.01, 0.2))
        spike -= fall * np.clip(_T / rng.uniform(0.004, 0.03), 0, 1) * spread(rng, 0.05, 0.6)
    elif kind == "biphasic":
        spike -= np.roll(spike, rng.integers(1, 3)) * rng.uniform(0.3, 0.8)
    elif kind == "ringing":
        ring = np.cos(2 * np.pi * rng.uniform(35, 65) * _T)
        spike += 0.3 * ring * np.exp(-np.abs(_T) / rng.uniform(0.02, 0.07))
    return spike * spread(rng, 0.35, 5) * pick(rng, (1, -1))


def _complex(rng: np.random.Generator, width_s: float, ventricular: bool) -> np.ndarray:
    u = rng.uniform
    qrs = _bump(0, width_s, 1)
    qrs += _bump(-width_s * u(1.8, 2.8), width_s * u(0.5, 1), -rng.beta(1, 5))
    qrs += _bump(width_s * u(1.8, 2.8), width_s * u(0.6, 1.3), -rng.beta(1, 2))
    qrs += _bump(width_s * u(-1.5, 3), width_s * u(0.4, 1), rng.beta(1, 2) * (rng.random() < 0.3))
    if ventricular:
        t_height = -u(0.15, 0.7)
    else:
        t_height = pick(rng, (1, -1)) * u(0.5, 1.7) if rng.random() < 0.2 else rng.normal(0.05, 0.3)
    beat = qrs + _bump(u(0.22, 0.32), u(0.035, 0.07) + 0.015 * ventricular, t_height)
    return beat / np.ptp(qrs)


def _bump(at_s: float, width_s: float, height: float) -> np.ndarray:
    return height * np.exp(-0.5 * ((_T - at_s) / width_s) ** 2)


def _levelled(beat: np.ndarray, onset_s: float) -> np.ndarray:
    return beat - np.interp(_T, (onset_s, 0.55), beat[[BEFORE + int(onset_s * FS), BEFORE + 140]])


@compiled(fastmath=True)
def _place(
    x: np.ndarray, wave: np.ndarray, at: float, gain: float, pace: float, breadth: float
) -> None:
    """Adds one beat. As in life, a fast `pace` shortens only what lies outside the QRS."""
    half = 0.06 * FS
    for i in range(max(int(at) - 2 * BEFORE, 0), min(int(at) + 2 * AFTER, len(x))):
        within = min(max(i - at, -half * breadth), half * breadth)
        outside = i - at - within
        position = BEFORE + within / breadth + outside / (pace if outside > 0 else pace**0.8)
        if 0 <= position < len(wave) - 1:
            k = int(position)
            x[i] += gain * (wave[k] + (position - k) * (wave[k + 1] - wave[k]))
