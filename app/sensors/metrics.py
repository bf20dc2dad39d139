"""Metrics that several sensors share."""

from app.sensors.spec import SHORT_S, Metric

SHARED = (
    Metric("heart_rate", "Heart rate", "/min", 15, 300),
    Metric("respiratory_rate", "Breathing rate", "/min", 0, 70),
    Metric("avnn", "AVNN", "ms", 200, 4000, rollup=None, track=False),
    Metric("sdnn", "SDNN", "ms", 0, 500, rollup=None),
    Metric("rmssd", "RMSSD", "ms", 0, 500, rollup=None),
    Metric("pnn50", "pNN50", "%", 0, 100, rollup=None, track=False),
    Metric("lf", "LF power", "ms²", 0, 50_000, rollup=None, track=False),
    Metric("hf", "HF power", "ms²", 0, 50_000, rollup=None, track=False),
    Metric("lf_hf", "LF/HF", "", 0, 50, rollup=None, track=False),
    Metric("sd1", "SD1", "ms", 0, 400, rollup=None, track=False),
    Metric("sd2", "SD2", "ms", 0, 700, rollup=None, track=False),
    # Seconds of the window. The technical alarms read these two, so every sensor reports them.
    Metric("lead_off_s", "Lead off", "s", 0, 300, "sum", SHORT_S, track=False),
    Metric("unreadable_s", "Unreadable signal", "s", 0, 300, "sum", SHORT_S, track=False),
)
