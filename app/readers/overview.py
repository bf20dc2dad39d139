"""A recording's analysis, and its totals in the form that `heartloom analyze` shows."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from app.readers.reading import Recording
from app.reporting import variability
from app.reporting.findings import Holter, assess
from app.reporting.material import OF_BEATS, Material
from app.reporting.words import amount, duration
from app.sensors.recording import Results, analyse_recording
from app.sensors.registry import METRICS
from app.sensors.spec import Sensor


@dataclass(frozen=True)
class Measure:
    """A metric over the recording: its mean, total or largest value, as `kind` says."""

    value: float
    kind: str
    unit: str
    lowest: float
    highest: float
    """Of its 10 s values."""


@dataclass(frozen=True)
class Overview:
    """The JSON of `heartloom analyze`. None is not measured."""

    sensor: str
    method: str
    start: str | None
    duration_s: float
    missing_s: float
    sample_rate_hz: float | None
    calibrated: bool
    beat_count: int | None
    heart_rate_bpm: float | None
    breath_count: int | None
    respiratory_rate_per_min: float | None
    hrv: Mapping[str, float | None]
    reasons: Mapping[str, str]
    """Why `heart_rate_bpm` or a part of `hrv` is not measured."""
    metrics: Mapping[str, Measure]
    episodes: list[dict[str, Any]]
    notes: tuple[str, ...]
    holter: Holter


def check_choices(sensor: Sensor, method: str, options: Mapping[str, Any]) -> None:
    """Raises ValueError for a method or an option that the sensor does not have."""
    if method not in sensor.methods:
        choices = ", ".join(sensor.methods)
        raise ValueError(f"{sensor.name} has no method {method!r}; choose from {choices}")
    if sensor.check_options:
        sensor.check_options(options)
    elif options:
        raise ValueError(f"{sensor.name} takes no options")


def analyse(
    recording: Recording,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Results:
    if recording.beat_times_s is None or recording.rr_ms is None:
        return analyse_recording(recording.sensor, recording.traces, method, options, progress)
    from app.readers import beat_list

    return beat_list.analyse(recording.beat_times_s, recording.rr_ms)


def summarise(recording: Recording, results: Results, method: str, material: Material) -> Overview:
    metrics = _measures(results, recording.sensor)
    holter, beats = assess(material), results.beats
    varied = holter.figures.hrv or variability.measure(beats.times_s, beats.nn_ms, (), 0)
    hrv, hrv_reason = varied.values, varied.reason
    has_beats = not recording.traces or "ecg" in recording.traces
    if "heart_rate" in metrics and not (has_beats or np.isfinite(results.beats.nn_ms).any()):
        hrv_reason = "this signal does not time beats finely enough"
    reasons = {"hrv": hrv_reason} if hrv_reason else {}
    if "heart_rate" not in metrics:
        given = Counter(window.reason for window in results.windows if window.reason)
        reasons["heart_rate_bpm"] = given.most_common(1)[0][0] if given else "too little signal"
    main = next(iter(recording.traces.values()), None)
    notes = recording.notes
    if recording.start_doubt:
        notes += (f"Times count from the beginning, since {recording.start_doubt}.",)
    rates = {name: measure.value for name, measure in metrics.items()}
    beat_count = results.beats.times_s.size
    return Overview(
        recording.sensor.name,
        method,
        recording.start.isoformat() if recording.start else None,
        round(recording.duration_s, 3),
        round(_missing_s(recording), 3),
        main.fs if main else None,
        recording.calibrated,
        # Some sensors give a rate without finding single beats.
        beat_count if beat_count or has_beats else None,
        rates.get("heart_rate"),
        results.breaths_s.size or None,
        rates.get("respiratory_rate"),
        hrv,
        reasons,
        metrics,
        [
            {"kind": str(e.kind), "start_s": round(e.start_s, 2), "end_s": round(e.end_s, 2)}
            for e in results.episodes
        ],
        notes,
        holter,
    )


def describe(overview: Overview) -> dict[str, list[tuple[str, str]]]:
    """Labelled values in plain words, by heading."""
    about = [("Length", duration(overview.duration_s))]
    if overview.start:
        about.insert(0, ("Start", overview.start.replace("T", " ")))
    if overview.missing_s:
        about.append(("Missing", duration(overview.missing_s)))
    rate = overview.sample_rate_hz
    about.append(("Sample rate", f"{rate:g} Hz") if rate else ("Source", "beat intervals"))

    measured = []
    if reason := overview.reasons.get("heart_rate_bpm"):
        measured.append(("Heart rate", f"not measured: {reason}"))
    for name, measure in overview.metrics.items():
        # The findings tell of these, and the whole length of an episode.
        if name in ("heart_rate", *OF_BEATS) or (measure.kind == "max" and not measure.value):
            continue
        text = amount(measure.value, measure.unit)
        if measure.kind == "mean" and measure.highest > measure.lowest and measure.unit != "%":
            text += f" ({amount(measure.lowest)} to {amount(measure.highest)})"
        elif measure.kind == "max" and "longest" not in name:
            text += " at most"
        measured.append((METRICS[name].label, text))
    for label, count in (("Beats", overview.beat_count), ("Breaths", overview.breath_count)):
        if count is not None:
            measured.append((label, f"{count:,}"))

    hrv = [
        (METRICS[name].label, amount(value, METRICS[name].unit))
        for name, value in overview.hrv.items()
        if value is not None
    ]
    if reason := overview.reasons.get("hrv"):
        hrv.append(("Not measured", reason))
    times = overview.holter.figures.times
    about.append(("Analysed", duration(times.analysed_s) if times.analysed_s else "nothing"))
    return {
        "Findings": [(each.subject, each.text) for each in overview.holter.findings],
        "Recording": about,
        "Measurements": measured,
        "Heart-rate variability": hrv,
    }


def annotate(recording: Recording, results: Results, target: Path) -> bool:
    """Writes WFDB annotations; False if there is nothing to mark. RR lists count milliseconds."""
    from app.readers.formats import physionet

    fs = next((trace.fs for trace in recording.traces.values()), 1000.0)
    return physionet.annotate(target, fs, results.beats, results.breaths_s, results.episodes)


def _measures(results: Results, sensor: Sensor) -> dict[str, Measure]:
    series: dict[str, list[float]] = defaultdict(list)
    weights: dict[str, list[float]] = defaultdict(list)
    for window in results.windows:
        for name, value in window.values.items():
            series[name].append(float(value))
            weights[name].append(max(window.quality, 0.01))
    found = {}
    for name, metric in METRICS.items():
        if seen := series.get(name):
            # By quality, so that a scrap of signal at the edge of a gap counts for little.
            totals = {"sum": sum(seen), "max": max(seen), "mean": fmean(seen, weights[name])}
            kind = metric.rollup or "mean"
            # A pipeline sees only so far back. The episode has the whole length.
            if kind == "max" and metric.unit == "s" and max(seen) >= sensor.before_s:
                continue
            found[name] = Measure(round(totals[kind], 2), kind, metric.unit, min(seen), max(seen))
    return found


def _missing_s(recording: Recording) -> float:
    if recording.rr_ms is not None:
        return max(0.0, recording.duration_s - float(np.nansum(recording.rr_ms)) / 1000)
    main = next(iter(recording.traces.values()))
    return float(np.isnan(main.x).all(axis=0).sum() / main.fs)
