"""Stories for the piezoelectric array, with its transducers 20 mm apart."""

from dataclasses import replace

from simulators.bodies.piezo import Artery
from simulators.bodies.piezo_array import COUNTS_PER_MV, PULSE_HZ, Array, Receiver
from simulators.scenarios.spec import Scenario


def _story(
    name: str,
    description: str,
    artery: Artery,
    receiver: Receiver = "ideal",
    demo_history_s: int | None = None,
) -> Scenario:
    return Scenario(
        f"piezo-{name}",
        description,
        "piezo-array",
        PULSE_HZ,
        COUNTS_PER_MV,
        lambda seed: Array(replace(artery, seed=seed), receiver),
        demo_history_s=demo_history_s,
    )


SCENARIOS: tuple[Scenario, ...] = (
    _story("rest", "A healthy wrist that moves now and then", Artery(restless_every_s=170)),
    _story(
        "stiff-artery",
        "A pulse wave of 16 m/s with an early reflection: a finding every five minutes",
        Artery(bpm=74, wave_m_s=16, reflection_s=0.16, noise=0.004, restless_every_s=410),
        demo_history_s=1200,
    ),
    _story(
        "slow-flow",
        "Blood flow that peaks under 10 cm/s, as beyond a narrowing",
        Artery(surge_m_s=0.035, steady_m_s=0.035),
    ),
    _story(
        "pulse-lost",
        "The pulse stops for 13 s after a minute, and again every ten minutes",
        Artery(stall=(68, 14, 680), steady_m_s=0, surge_m_s=0.22),
    ),
    _story("mixer", "At rest, with the 40 kHz echo separated and then mixed", Artery(), "mixer"),
    _story(
        "undersampling",
        "At rest, with the 40 kHz echo separated and then undersampled",
        Artery(),
        "undersampling",
    ),
)
