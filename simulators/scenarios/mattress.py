"""Nights on the mattress."""

from collections.abc import Callable

import numpy as np

from simulators.bodies.mattress import COUNTS_PER_MV, RATE_HZ, Move, Sleeper, Story
from simulators.scenarios.spec import Scenario, Source

_NIGHT_S = 8 * 3600
_PLACES = (1.2, 4.0, 6.8)


def night(seed: int) -> Story:
    """Eight hours that repeat: a turn about every 25 minutes, twitches, and two short absences."""
    rng = np.random.default_rng([seed, 8])
    place = 0
    moves = [Move(40, 6, _PLACES[place])]
    absences = [2.9 * 3600, 6.1 * 3600]
    while (start := moves[-1].start_s + rng.uniform(300, 1200)) < _NIGHT_S - 1500:
        if absences and start > absences[0]:
            absences.pop(0)
            moves.append(Move(start, 9, None, 110))
            moves.append(Move(start + rng.uniform(240, 600), 10, _PLACES[place], 110))
        elif rng.random() < 0.5:
            place = (place + int(rng.integers(1, 3))) % 3
            moves.append(Move(start, rng.uniform(4, 9), _PLACES[place] + rng.uniform(-0.4, 0.4)))
        else:
            moves.append(Move(start, rng.uniform(1, 3), moves[-1].column, 15))
    moves.append(Move(_NIGHT_S - 600, 6, _PLACES[1]))
    return Story(tuple(moves), repeat_s=_NIGHT_S)


def _scenario(
    name: str, description: str, story: Callable[[int], Story], history_s: int | None = None
) -> Scenario:
    def build(seed: int) -> Source:
        return Sleeper(seed, 61, 14, story(seed), swing=0.05)

    return Scenario(
        name, description, "mattress", RATE_HZ, COUNTS_PER_MV, build, demo_history_s=history_s
    )


SCENARIOS = (
    _scenario("night", "A night's sleep, with turns and two short absences", night, 6 * 3600),
    _scenario(
        "restless-night",
        "Turns over every minute or two",
        lambda _: Story((Move(40, 6, 1), Move(130, 8, 4), Move(200, 5, 7)), repeat_s=270),
    ),
    _scenario(
        "bed-exit",
        "Gets up after a minute and stays away for 40 minutes",
        lambda _: Story((Move(60, 9, None, 110), Move(2460, 10, 4, 110)), repeat_s=3600),
    ),
    _scenario(
        "arrest-in-bed",
        "Heartbeat and breathing stop for four minutes, with no movement",
        lambda _: Story(arrests=((70, 310),), repeat_s=1200),
    ),
    _scenario(
        "sleep-apnoea",
        "Stops breathing for 35 s every three minutes",
        lambda _: Story(apnoeas=((70, 105),), repeat_s=180),
    ),
)
