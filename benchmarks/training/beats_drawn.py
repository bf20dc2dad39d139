"""Drawn ECG for training the beat detector: shapes and rhythms that few recordings hold.

It aims at variety, not realism, and shares nothing with the simulators that test the detector.
"""

import numpy as np

FS = 360


def draw(rng: np.random.Generator, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """A signal at FS with a QRS height near 1, and the times of its beats."""
    x = np.zeros(int(seconds * FS))
    usual = _complex(rng, wide=rng.random() < 0.2)
    ectopic = [_complex(rng, wide=True) * [1, 1, np.exp(rng.normal(0.1, 0.55))] for _ in range(2)]
    if rng.random() < 0.08:  # a pacemaker's spike
        usual = np.vstack(
            [_complex(rng, True), [-rng.uniform(0.04, 0.08), 0.002, rng.normal(0, 2)]]
        )
    p_wave = np.array([-rng.uniform(0.12, 0.26), rng.uniform(0.014, 0.032), rng.normal(0.12, 0.09)])
    t_height = rng.uniform(0.7, 2.6) if rng.random() < 0.3 else rng.normal(0.2, 0.25)
    t_delay, t_width = rng.uniform(0.21, 0.36), rng.uniform(0.028, 0.07)
    swing, breath_hz = rng.uniform(0, 0.25), rng.uniform(0.15, 0.5)
    beats = []
    for at, kind, interval in _rhythm(rng, seconds):
        pace = np.clip(interval, 0.25, 1.3) ** 0.5
        if kind in "NP":
            add_wave(x, at + p_wave[0] * min(pace, 1), *p_wave[1:])
        if kind == "P":
            continue
        waves = ectopic["VW".index(kind)] if kind in "VW" else usual
        gain = 1 + swing * np.sin(2 * np.pi * breath_hz * at) + rng.normal(0, 0.03)
        for offset, width, height in waves:
            add_wave(x, at + offset, width, gain * height)
        if kind in "VW":
            add_wave(x, at + 0.28 * pace, 0.07 * pace, -waves[0, 2] * (0.25 + 4 * t_width))
        else:
            add_wave(x, at + t_delay * pace, t_width * max(pace, 0.8), gain * t_height)
        beats.append(at)
    if rng.random() < 0.12:  # atrial flutter or fibrillation
        wander = np.cumsum(rng.normal(0, rng.choice([0.002, 0.05]), x.size))
        phase = 2 * np.pi * rng.uniform(4, 8) * np.arange(x.size) / FS + wander
        x += rng.uniform(0.02, 0.14) * (np.sin(phase) + 0.35 * np.sin(2 * phase))
    return x, np.array(beats)


def add_wave(x: np.ndarray, at_s: float, width_s: float, height: float) -> None:
    start = max(int((at_s - 4 * width_s) * FS), 0)
    stop = min(int((at_s + 4 * width_s) * FS) + 2, x.size)
    if start < stop:
        x[start:stop] += height * np.exp(
            -0.5 * ((np.arange(start, stop) / FS - at_s) / width_s) ** 2
        )


def _complex(rng: np.random.Generator, wide: bool) -> np.ndarray:
    """Rows of offset, width and height; the main wave comes first."""
    width = rng.uniform(0.018, 0.045) if wide else rng.uniform(0.006, 0.017)
    waves = np.array(
        [
            [0, width, 1],
            [-width * rng.uniform(1.8, 3.2), width * rng.uniform(0.5, 1.2), -rng.beta(1, 6)],
            [width * rng.uniform(1.8, 3.2), width * rng.uniform(0.6, 1.4), -rng.beta(1, 2)],
            [width * rng.uniform(-2, 4), width * rng.uniform(0.4, 1), rng.beta(1, 2)],
        ]
    )
    waves[1:, 2] *= rng.random(3) < [0.8, 0.85, 0.3]
    return waves * [1, 1, rng.choice([1, -1], p=[0.65, 0.35])]


def _rhythm(rng: np.random.Generator, seconds: float) -> list[tuple[float, str, float]]:
    """Time, kind and interval: N after a P wave, F without one, V and W ectopic, P blocked."""
    events, at = [], rng.uniform(0, 1)
    while at < seconds:
        kind = rng.choice(
            ["sinus", "af", "ectopic", "bigeminy", "vt", "block", "standstill", "asystole"],
            p=[0.33, 0.14, 0.14, 0.06, 0.13, 0.08, 0.04, 0.08],
        )
        until = min(at + rng.uniform(4, 60), seconds)
        interval = 60 / np.clip(rng.lognormal(np.log(80), 0.5), 20, 230)
        if kind == "vt":
            interval = 60 / rng.uniform(110, 270)
        if kind == "asystole":
            at = until
        swing, every, count = rng.beta(1, 4) * 0.3 * min(interval, 1), rng.integers(2, 6), 0
        while at < until:
            count += 1
            step = interval * (1 + swing * np.sin(1.5 * at) + rng.normal(0, 0.012))
            symbol = {"af": "F", "vt": "V", "standstill": "P"}.get(kind, "N")
            if kind == "af":
                step = max(interval * rng.lognormal(0, 0.27), 0.26)
            if kind == "block" and count % every == 0:
                symbol = "P"
            events.append((at, symbol, interval))
            if kind == "bigeminy" or (kind == "ectopic" and rng.random() < 0.2):
                early = max(step * rng.uniform(0.45, 0.85), 0.27)
                events.append((at + early, rng.choice(list("VVWF")), interval))
                step = max(step * rng.choice([2, 2, 1.7, 1.1]), early + 0.33)
            at += step
    return [event for event in events if event[0] < seconds]
