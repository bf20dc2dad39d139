"""Strips and charts as SVG. One unit is a millimetre, so a printed strip has its true scale."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from markupsafe import Markup, escape

from app.reporting.clock import Clock
from app.reporting.findings import URGENT, rank
from app.reporting.material import FAULTS, Material, Series, seconds_between, spans_of
from app.reporting.strips import LINE_S, EcgStrip, StripLead
from app.reporting.words import episode_label
from app.sensors.registry import METRICS
from app.signals._arrays import FloatArray
from app.signals._stretches import runs

MM_PER_S = 25
_LEFT_MM = 10
_WIDTH_MM = _LEFT_MM + LINE_S * MM_PER_S
_HEAD_MM = _FOOT_MM = 5
_TALLEST_MM = 50
_AXIS_MM, _PLOT_MM = 41, 142
_TRACK_MM, _LANE_MM = 20, 4
_MOST_STEPS = 290
_LETTER_MM = 1.3


def gain(strip: EcgStrip) -> float:
    """Millimetres for a millivolt: 10, or halved until the tallest lead fits."""
    tallest = max(high - low for low, high in map(_range, strip.leads))
    if not strip.calibrated:
        return 20 / (tallest or 1)
    return 10 / 2.0 ** math.ceil(math.log2(max(10 * tallest / _TALLEST_MM, 1)))


def strip_lines(strip: EcgStrip, clock: Clock) -> Iterator[Markup]:
    """A picture for each seven seconds, with every lead."""
    if not strip.leads:
        return
    mm_per_mv = gain(strip)
    for from_s in range(0, strip.length_s, LINE_S):
        parts, top = [], _HEAD_MM
        for lead in strip.leads:
            low, high = _range(lead)
            tall_mm = max((high - low) * mm_per_mv, mm_per_mv if strip.calibrated else 0)
            height = max(15, 5 * math.ceil((tall_mm + 1) / 5))
            zero = top + height / 2 + (low + high) / 2 * mm_per_mv
            parts += _lead(lead, from_s, zero, mm_per_mv, top + height / 2)
            if strip.calibrated:
                foot = top + 5 * math.ceil((height + mm_per_mv) / 10)
                parts.append(_path("trace", f"M1 {foot}h1.5v{-mm_per_mv}h5v{mm_per_mv}h1.5"))
            if len(strip.leads) > 1:
                parts.append(_text(0.5, top + 3.5, "lead", lead.name[:20]))
            top += height
        height = top + _FOOT_MM
        at = clock.show(clock.seconds(strip.start) + from_s, "%H:%M:%S")
        parts += [*_beat_marks(strip, from_s), *_bands(strip, from_s, height, len(at))]
        paper = [_grid(height, 1, "fine"), _grid(height, 5, "bold")]
        label = f"ECG from {at}"
        yield _svg(
            _WIDTH_MM, height, "strip", label, [*paper, *parts, _text(0.5, height - 1.6, "", at)]
        )


def trends(material: Material) -> Markup:
    """A track for each metric, and a lane for each kind of episode, on one axis of time."""
    clock = material.clock
    parts, top = [], 2.0
    for name, series in material.series.items():
        parts += _track(clock, name, series, top)
        top += _TRACK_MM + 3
    kinds = sorted({e.kind for e in material.episodes} - set(FAULTS), key=lambda k: (rank(k), k))
    edges_s = np.linspace(clock.start_s, clock.end_s, _MOST_STEPS + 1)
    lanes = {
        (episode_label(kind), "urgent" if kind in URGENT else "spell"): seconds_between(
            spans_of(material.episodes, kind), edges_s
        )
        > 0
        for kind in kinds
    }
    analysed = seconds_between(material.analysed, edges_s) / np.diff(edges_s)
    lanes["Not analysed", "fault"] = analysed < 0.5
    step_mm = _PLOT_MM / _MOST_STEPS
    for (label, tone), marked in lanes.items():
        boxes = (
            f"M{a:.1f} {top}H{b:.1f}v3H{a:.1f}z"
            for a, b in (_AXIS_MM + runs(marked) * step_mm).tolist()
        )
        parts += [_text(0, top + 2.4, "", label), _path(tone, "".join(boxes))]
        top += _LANE_MM
    axis = []
    for at_s, label in clock.ticks():
        x = _x(clock, at_s)
        axis.append(_path("rule", f"M{x:.1f} 2V{top}"))
        axis.append(
            _text(min(x, _WIDTH_MM - len(label) * _LETTER_MM / 2), top + 3, "middle", label)
        )
    label = "Trends of the period; the tables give their figures"
    return _svg(_WIDTH_MM, top + 4, "chart", label, [*axis, *parts])


def poincare(nn_ms: FloatArray) -> Markup | None:
    """Each normal interval against the next."""
    pairs = np.column_stack((nn_ms[:-1], nn_ms[1:]))
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < 10:
        return None
    low, high = math.floor(pairs.min() / 200) * 200, math.floor(pairs.max() / 200 + 1) * 200
    cells = np.unique(np.rint((pairs - low) / (high - low) * 100).astype(int) @ (101, 1))
    dots = (f"M{9 + 0.4 * (c // 101):.1f} {42 - 0.4 * (c % 101):.1f}h0" for c in cells.tolist())
    parts = [
        _path("rule", "M9 2h40v40H9zM9 42L49 2"),
        _path("dots", "".join(dots)),
        *(_text(8, 4, "end", high), _text(8, 42, "end", low)),
        *(_text(9, 45, "", low), _text(49, 45, "end", f"{high} ms")),
    ]
    return _svg(50, 46, "chart", "Each normal interval against the next", parts)


def _track(clock: Clock, name: str, series: Series, top: float) -> list[str]:
    step_s = max(clock.length_s / _MOST_STEPS, float(series.length_s.max()))
    edges_s = np.append(np.arange(clock.start_s, clock.end_s, step_s), clock.end_s)
    rows = series.by_step(clock, edges_s)
    least, most = float(np.nanmin(rows)), float(np.nanmax(rows))
    unit = 10 ** math.floor(math.log10(max(most - least, abs(most) / 5, 1) / 2))
    least, most = math.floor(least / unit) * unit, math.floor(most / unit + 1) * unit
    y = top + _TRACK_MM * (most - rows) / (most - least)
    xs = list(pairwise(_x(clock, at_s) for at_s in edges_s.tolist()))
    band, line = [], []
    for first, last in runs(np.isfinite(rows[:, 1])).tolist():
        steps = [(*xs[k], *y[k]) for k in range(first, last)]
        band += [f"M{a:.1f} {lo:.1f}H{b:.1f}V{hi:.1f}H{a:.1f}z" for a, b, lo, _, hi in steps]
        points = "".join(f"L{(a + b) / 2:.1f} {mean:.1f}" for a, b, _, mean, _ in steps)
        line.append(f"M{xs[first][0]:.1f} {y[first, 1]:.1f}{points}H{xs[last - 1][1]:.1f}")
    metric = METRICS[name]
    return [
        _path("rule", f"M{_AXIS_MM} {top}h{_PLOT_MM}v{_TRACK_MM}H{_AXIS_MM}z"),
        _path("band", "".join(band)),
        _path("mean", "".join(line)),
        _text(0, top + _TRACK_MM / 2, "name", metric.label),
        _text(0, top + _TRACK_MM / 2 + 3.2, "", metric.unit),
        _text(_AXIS_MM - 1, top + 2, "end", f"{most:g}"),
        _text(_AXIS_MM - 1, top + _TRACK_MM, "end", f"{least:g}"),
    ]


def _x(clock: Clock, at_s: float) -> float:
    return _AXIS_MM + _PLOT_MM * (at_s - clock.start_s) / clock.length_s


def _range(lead: StripLead) -> tuple[float, float]:
    held = [mv for mv in lead.samples if mv is not None]
    return min(held), max(held)


def _lead(lead: StripLead, from_s: int, zero: float, mm_per_mv: float, middle: float) -> list[str]:
    """Every sample is drawn, and the pen lifts where one is missing."""
    fs = lead.sample_rate_hz
    first, last = math.ceil(from_s * fs), math.floor((from_s + LINE_S) * fs)
    mv = np.full(last - first, np.nan)
    given = np.array(lead.samples[first:last], float)
    mv[: len(given)] = given
    x = _LEFT_MM + (np.arange(first, last) / fs - from_s) * MM_PER_S
    points = [f"{a:.2f} {b:.2f}" for a, b in zip(x, zero - mv * mm_per_mv, strict=True)]
    strokes = ("M" + "L".join(points[a:b]) for a, b in runs(np.isfinite(mv)).tolist())
    gaps = [(x[a] + x[b - 1]) / 2 for a, b in runs(np.isnan(mv)).tolist() if b - a > fs]
    return [
        _path("trace", "".join(strokes)),
        *(_text(at, middle, "middle", "No signal") for at in gaps),
    ]


def _beat_marks(strip: EcgStrip, from_s: int) -> Iterator[str]:
    for at_s, label, rr_ms in zip(strip.beats_s, strip.labels, strip.intervals_ms, strict=True):
        x = _LEFT_MM + (at_s - from_s) * MM_PER_S
        if from_s <= at_s < from_s + LINE_S:
            tone = "middle ectopic" if label in "SV/" else "middle"
            yield _text(min(x, _WIDTH_MM - 1), 3.4, tone, label)
        half_mm = (rr_ms or 0) * MM_PER_S / 2000
        if half_mm > 3.8 and _LEFT_MM <= x - half_mm < _WIDTH_MM - 3:
            yield _text(x - half_mm, 3.4, "middle interval", rr_ms)


def _bands(strip: EcgStrip, from_s: int, height: float, time_letters: int) -> Iterator[str]:
    free = time_letters * _LETTER_MM + 3
    for kind, start_s, end_s in strip.episodes:
        left, right = (
            _LEFT_MM + min(max(at_s - from_s, 0), LINE_S) * MM_PER_S for at_s in (start_s, end_s)
        )
        if right > left:
            name = episode_label(kind)
            tone = "fault" if kind in FAULTS else "spell"
            yield _path(tone, f"M{left:.1f} {height}v-.7H{right:.1f}v.7z")
            x = max(min(left, _WIDTH_MM - len(name) * _LETTER_MM), free)
            if (free := x + len(name) * _LETTER_MM + 2) <= _WIDTH_MM + 2.01:
                yield _text(x, height - 1.6, "episode", name)


def _grid(height: int, step: int, tone: str) -> str:
    upright = (f"M{x} 0V{height}" for x in range(0, _WIDTH_MM + 1, step))
    level = (f"M0 {y}H{_WIDTH_MM}" for y in range(0, height + 1, step))
    return _path(tone, "".join((*upright, *level)))


def _path(tone: str, steps: str) -> str:
    return f'<path class="{tone}" d="{steps}"/>'


def _text(x: float, y: float, tone: str, content: object) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" class="{tone}">{escape(content)}</text>'


def _svg(width: float, height: float, tone: str, label: str, parts: list[str]) -> Markup:
    return Markup(
        f'<svg class="{tone}" viewBox="0 0 {width} {height}" style="width: {width}mm" role="img" '
        f'aria-label="{escape(label)}">{"".join(parts)}</svg>'
    )
