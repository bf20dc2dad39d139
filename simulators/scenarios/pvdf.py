"""Stories of the PVDF sensor. Before each begins, the wearer has rested with it in place."""

from dataclasses import replace

import numpy as np

from simulators.bodies.pvdf import Spell, Wearer, film
from simulators.scenarios._rounds import Rounds
from simulators.scenarios.spec import Counts, Scenario

FS = 300
COUNTS_PER_MV = 10
_ROUND_S = 600
_FIRST_WEARER = 1000
"""The shipped templates come from wearers with lower numbers."""

_CHEST, _WRIST = Spell(60, "chest", 72), Spell(60, "wrist", 72)


def _scenario(name: str, description: str, *story: Spell, in_demo: bool = False) -> Scenario:
    def build(seed: int) -> Rounds:
        def make(turn: int) -> tuple[Counts]:
            told = () if turn < 0 else story
            rest = replace(story[0], seconds=_ROUND_S - sum(spell.seconds for spell in told))
            wearer = Wearer.drawn(_FIRST_WEARER + seed)
            mv = film(wearer, [*told, rest], (seed, turn % 2**32), FS).mv
            return (np.rint(COUNTS_PER_MV * mv[None]).astype(np.int16),)

        return Rounds(_ROUND_S, make)

    history_s = 1800 if in_demo else None
    return Scenario(name, description, "pvdf", FS, COUNTS_PER_MV, build, demo_history_s=history_s)


SCENARIOS = (
    _scenario("pvdf-chest", "Heart sounds at 72 a minute", _CHEST),
    _scenario("pvdf-wrist", "A wrist pulse at 72 a minute", _WRIST),
    _scenario(
        "pvdf-moved",
        "The wearer talks, then moves the sensor from chest to wrist and back",
        _CHEST,
        Spell(20, "chest", 78, disturbance="talking"),
        Spell(10, "table", disturbance="rubbing"),
        Spell(240, "wrist", 66),
        Spell(10, "table", disturbance="rubbing"),
        in_demo=True,
    ),
    _scenario("pvdf-tachycardia", "172 a minute for 90 s", _CHEST, Spell(90, "chest", 172)),
    _scenario("pvdf-arrest", "No heartbeat for 25 s", _CHEST, Spell(25, "chest", 0)),
)
