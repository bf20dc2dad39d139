"""Stories of the worker's garment. Before each begins, the worker has had an ordinary shift."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_front_end import FULL_SCALE, FrontEnd
from simulators.bodies.ecg_rhythm import Event, Heart
from simulators.bodies.garment import Phase, belt, electrode_noise
from simulators.scenarios._rounds import Rounds
from simulators.scenarios.spec import Counts, Scenario

ECG_HZ = 200
COUNTS_PER_UNIT = 200
_ROUND_S = 600
_QRS_MV = 1.3
_SITE = (54.9049, 23.9566)
_PATH_M = 120.0
_METRES_PER_DEGREE = 111_320

_WALK = Phase(60, 22, "walk", depth=1.4)
_SHIFT = (_WALK, Phase(60, 16), Phase(20, 18, "twist"), Phase(100, 14), _WALK, _WALK)


def _filled(phases: Sequence[Phase]) -> list[Phase]:
    """The rest of the round is rest."""
    return [*phases, Phase(_ROUND_S - sum(phase.seconds for phase in phases), 14)]


def _timed(phases: Sequence[Phase]) -> list[tuple[int, Phase]]:
    return list(zip(accumulate((p.seconds for p in phases), initial=0), phases, strict=False))


def _source(story: Sequence[Phase], seed: int) -> Rounds:
    def make(turn: int) -> tuple[Counts, Counts]:
        phases, zero_s = _filled(_SHIFT if turn < 0 else story), turn * _ROUND_S
        effort = tuple(
            Event("rate", zero_s + at_s, phase.seconds, 96)
            for at_s, phase in _timed(phases)
            if phase.activity == "walk" or phase.breaths_per_min > 30
        )
        heart = Heart(seed, bpm=76, events=effort)
        shirt = Shirt(heart, front_end=FrontEnd(ECG_HZ, COUNTS_PER_UNIT, adc_hz=ECG_HZ))
        chance = (seed, turn % 2**32)
        moving = _QRS_MV * COUNTS_PER_UNIT * electrode_noise(phases, (*chance, 1), ECG_HZ)
        ecg = np.clip(shirt.read(zero_s, _ROUND_S)[0] + moving, -FULL_SCALE, FULL_SCALE)
        stretch = COUNTS_PER_UNIT * belt(phases, chance, heart.bpm).x[None]
        return np.rint(ecg).astype(np.int16), np.rint(stretch).astype(np.int16)

    return Rounds(_ROUND_S, make)


def _location(story: Sequence[Phase], at_s: float) -> tuple[float, float]:
    """Once round the site in each round, moving only while walking."""
    walks = [
        (t, p.seconds) for t, p in _timed(_SHIFT if at_s < 0 else story) if p.activity == "walk"
    ]
    walked_s = sum(min(max(at_s % _ROUND_S - t, 0), seconds) for t, seconds in walks)
    turn = math.tau * walked_s / sum(seconds for _, seconds in walks)
    radius = _PATH_M / math.tau / _METRES_PER_DEGREE
    east = radius * math.cos(turn) / math.cos(math.radians(_SITE[0]))
    return _SITE[0] + radius * math.sin(turn), _SITE[1] + east


def _scenario(name: str, description: str, *story: Phase) -> Scenario:
    return Scenario(
        name,
        description,
        "worker-garment",
        ECG_HZ,
        COUNTS_PER_UNIT,
        build=lambda seed: _source(story, seed),
        location=lambda at_s: _location(story, at_s),
    )


SCENARIOS = (
    _scenario("worker-shift", "A healthy worker walks, turns and rests", *_SHIFT),
    replace(
        _scenario(
            "worker-apnoea", "A walking worker stops breathing for 45 s", _WALK, Phase(45, 0)
        ),
        demo_history_s=3600,
    ),
    _scenario("worker-panting", "42 breaths a minute for two minutes", _WALK, Phase(120, 42)),
    _scenario("worker-slow-breathing", "5 breaths a minute for 3 minutes", _WALK, Phase(180, 5)),
    _scenario(
        "worker-belt-off",
        "The belt comes unclipped for three minutes",
        _WALK,
        Phase(180, 14, "unclipped"),
    ),
)
