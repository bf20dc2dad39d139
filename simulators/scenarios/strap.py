"""Stories of a heart-rate strap, which gives intervals only."""

from app.protocol.beat_grid import COUNTS_PER_MS, RATE_HZ
from simulators.bodies.ecg_rhythm import Event, Heart
from simulators.bodies.strap import Strap
from simulators.scenarios.ecg import ONSET_S
from simulators.scenarios.spec import Scenario


def _scenario(name: str, description: str, *events: Event) -> Scenario:
    def build(seed: int) -> Strap:
        return Strap(Heart(seed, events=events))

    return Scenario(name, description, "heart-rate-strap", RATE_HZ, COUNTS_PER_MS, build)


SCENARIOS = (
    _scenario("strap-sinus", "Normal rhythm at 70 a minute"),
    _scenario(
        "strap-af", "Atrial fibrillation for 15 minutes", Event("af", ONSET_S, 900, 95, 1800)
    ),
    _scenario("strap-bradycardia", "32 a minute for 90 s", Event("rate", ONSET_S, 90, 32, 600)),
    _scenario("strap-tachycardia", "175 a minute for 90 s", Event("rate", ONSET_S, 90, 175, 600)),
    _scenario(
        "strap-contact-lost",
        "The strap lifts for 90 s",
        Event("lead_off", ONSET_S, 90, every_s=600),
    ),
    _scenario(
        "strap-arrest",
        "No beat for 60 s, which a strap cannot tell from lost contact",
        Event("pause", ONSET_S, 60, every_s=600),
    ),
)
