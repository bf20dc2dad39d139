"""Stories of the ECG shirt."""

from dataclasses import replace

from simulators.bodies.ecg import Noise, Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Event, Heart
from simulators.scenarios.spec import Scenario

ONSET_S = 45
_RESTING = Heart()
_QUIET = Noise()


def _scenario(
    name: str,
    description: str,
    *events: Event,
    heart: Heart = _RESTING,
    noise: Noise = _QUIET,
    button_s: tuple[int, ...] = (),
) -> Scenario:
    def build(seed: int) -> Shirt:
        return Shirt(replace(heart, seed=seed, events=events), noise)

    fs, gain = FrontEnd().fs, FrontEnd().counts_per_mv
    return Scenario(name, description, "ecg-shirt", fs, gain, build, button_s=button_s)


SCENARIOS = (
    _scenario("sinus", "Normal rhythm at 70 a minute, varying with breathing"),
    _scenario("ectopic", "One beat in twelve comes early", heart=Heart(ectopic_share=1 / 12)),
    _scenario(
        "bigeminy", "Every other beat is ventricular", Event("bigeminy", ONSET_S, 60, 70, 600)
    ),
    _scenario("pause", "No beat for 3.5 s", Event("pause", ONSET_S, 3.5, every_s=300)),
    _scenario("asystole", "No beat for 15 s", Event("pause", ONSET_S, 15, every_s=600)),
    _scenario("bradycardia", "32 a minute for 90 s", Event("rate", ONSET_S, 90, 32, 600)),
    _scenario("tachycardia", "175 a minute for 90 s", Event("rate", ONSET_S, 90, 175, 600)),
    _scenario("af", "Atrial fibrillation for 15 minutes", Event("af", ONSET_S, 900, 95, 1800)),
    _scenario("vt", "Ventricular tachycardia for 20 s", Event("vt", ONSET_S, 20, 180, 600)),
    _scenario("vf", "Ventricular fibrillation for 40 s", Event("vf", ONSET_S, 40, every_s=600)),
    _scenario(
        "lead-off",
        "The electrodes lift for three minutes",
        Event("lead_off", ONSET_S, 180, every_s=900),
    ),
    _scenario("dropout", "Samples are lost for 10 s", Event("dropout", ONSET_S, 10, every_s=300)),
    _scenario(
        "motion",
        "A brisk walk, with the shirt rubbing",
        Event("rate", ONSET_S, 120, 105, 600),
        Event("motion", ONSET_S, 120, every_s=600),
    ),
    _scenario(
        "interference",
        "Strong 60 Hz hum and baseline wander",
        noise=Noise(wander_mv=1, mains_mv=2, mains_hz=60.05),
    ),
    _scenario("button", "The wearer presses the button", button_s=(ONSET_S,)),
)
