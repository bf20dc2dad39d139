"""The ECG shirt of Wang and others (2015): one lead, analysed for beats and rhythm."""

from app.sensors.ecg._patterns import PATTERNS
from app.sensors.spec import SHORT_S, Input, Metric, Sensor

__all__ = ["SENSOR"]

SENSOR = Sensor(
    kind="ecg-shirt",
    name="ecg",
    label="ECG shirt",
    inputs=(Input("ecg", "ECG", ("ECG",), 128, "mV", 200),),
    rate_range_hz=(100, 2000),
    before_s=60,
    after_s=15,
    metrics=(
        # The first three are the length so far of the episode, which may have begun earlier.
        Metric("longest_pause_s", "Longest pause", "s", 0, 120, "max", SHORT_S, track=False),
        Metric("vf_s", "Ventricular fibrillation", "s", 0, 120, "max", SHORT_S, track=False),
        Metric("vt_s", "Ventricular tachycardia", "s", 0, 120, "max", SHORT_S, track=False),
        Metric("pauses", "Pauses of 3 to 4 s", "", 0, 100, "sum", SHORT_S, track=False),
        Metric("af_burden", "AF burden", "%", 0, 100, "mean", SHORT_S),
        Metric("ventricular_beats", "Ventricular beats", "", 0, 1500, "sum", SHORT_S, track=False),
        Metric(
            "supraventricular_beats", "Early atrial beats", "", 0, 1500, "sum", SHORT_S, track=False
        ),
        # The first three of these are lengths so far too.
        Metric("svt_s", "Supraventricular tachycardia", "s", 0, 120, "max", SHORT_S, track=False),
        Metric("bigeminy_s", "Bigeminy", "s", 0, 120, "max", SHORT_S, track=False),
        Metric("trigeminy_s", "Trigeminy", "s", 0, 120, "max", SHORT_S, track=False),
        Metric("ventricular_runs", "Ventricular runs", "", 0, 300, "sum", SHORT_S, track=False),
        Metric("paced_beats", "Paced beats", "", 0, 1500, "sum", SHORT_S, track=False),
    ),
    patterns=PATTERNS,
    methods=("auto", "mwqrs", "garment"),
    version=2,
)
