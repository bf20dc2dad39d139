"""A minute from a piezoelectric array: pulse rate and intervals, wave velocity, and blood flow."""

from dataclasses import dataclass

import numpy as np

from app.sensors.piezo._channel import Channel, read_channel, usable
from app.sensors.piezo._geometry import Geometry, check_options
from app.sensors.spec import BLOCK_S, SHORT_S, Analysis, Beats, Block, Span, Trace, Window
from app.signals._arrays import BoolArray, FloatArray
from app.signals.doppler import velocity
from app.signals.pulse._beats import Pulses
from app.signals.pulse._transit import Transits, find_transits
from app.signals.pulse._wave import LONGEST_S, NEIGHBOURS, around

_PLAUSIBLE_M_S = (2, 30)
_MOST_TRANSIT_ERROR = 0.15
_FLOWING_M_S = 0.1


@dataclass(frozen=True)
class _Minute:
    """Times count from the first sample of `pulse`."""

    pulse: Trace
    doppler: Trace
    channel: Channel
    transits: Transits
    flow_times_s: FloatArray
    flow_m_s: FloatArray
    geometry: Geometry

    def seconds(self, mask: BoolArray, start_s: float) -> float:
        """How much of the window from `start_s` a mask over the pulse input's samples covers."""
        first, last = (max(0, round(t * self.pulse.fs)) for t in (start_s, start_s + SHORT_S))
        return round(np.count_nonzero(mask[first:last]) / self.pulse.fs, 2)


def analyse(block: Block) -> Analysis:
    minute = _measure(block)
    zero_s = minute.pulse.start_s
    windows = [_window(minute, start_s) for start_s in range(0, BLOCK_S, SHORT_S)]
    episodes = [
        Span("pulseless", max(first + zero_s, 0), min(last + zero_s, BLOCK_S))
        for first, last in minute.channel.pauses
        if last + zero_s > 0 and first + zero_s < BLOCK_S
    ]
    return Analysis([w for w in windows if w], episodes, _beats(minute.channel.pulses, zero_s))


def _measure(block: Block) -> _Minute:
    check_options(block.options)
    geometry = Geometry(**block.options)
    pulse, doppler = block.traces["pulse"], block.traces["doppler"]
    fs, method = pulse.fs, block.method
    times_s, speed_m_s = velocity(
        usable(doppler.x[0], doppler.fs, doppler.start_s),
        doppler.fs,
        theta_deg=geometry.theta_deg,
        alpha_deg=geometry.alpha_deg,
        method=method,
    )
    times_s = times_s + doppler.start_s - pulse.start_s
    flowing_s = times_s[speed_m_s > _FLOWING_M_S]
    far = pulse.x[1] if len(pulse.x) > 1 else np.full_like(pulse.x[0], np.nan)
    channel = read_channel(pulse.x[0], fs, pulse.start_s, method, flowing_s)
    transits = find_transits(channel.x, usable(far, fs, pulse.start_s), fs, channel.pulses, method)
    # Either transducer is enough for the rate.
    if channel.pauses or channel.read.sum() < 0.8 * np.isfinite(far).sum():
        spare = read_channel(far, fs, pulse.start_s, method, flowing_s)
        if (
            len(spare.pulses.times_s) > len(channel.pulses.times_s) + 3
            and spare.read.sum() > 0.95 * channel.read.sum()
        ):
            channel = spare
    return _Minute(pulse, doppler, channel, transits, times_s, speed_m_s, geometry)


def _last_held_s(trace: Trace, start_s: float) -> float | None:
    """The end of the last sample held in the window from `start_s`."""
    first, last = (
        max(0, int(np.ceil((t - trace.start_s) * trace.fs - 1e-6)))
        for t in (start_s, start_s + SHORT_S)
    )
    held = np.flatnonzero(np.isfinite(trace.x[:, first:last]).any(axis=0))
    return trace.start_s + (first + held[-1] + 1) / trace.fs if len(held) else None


def _window(minute: _Minute, start_s: int) -> Window | None:
    ends = [_last_held_s(trace, start_s) for trace in (minute.pulse, minute.doppler)]
    held_ends = [end for end in ends if end is not None]
    if not held_ends:
        return None
    first_s = start_s - minute.pulse.start_s
    # A window that is still filling is measured over the ten seconds that end with its signal.
    last_s = max(held_ends) - minute.pulse.start_s
    channel = minute.channel
    off_s = minute.seconds(channel.off, first_s)
    read_s = minute.seconds(channel.read, first_s)
    unreadable_s = minute.seconds(np.isfinite(channel.x) & ~channel.read, first_s)
    values = {"lead_off_s": off_s, "unreadable_s": unreadable_s}
    detail: dict[str, float | str] = {
        "theta_deg": minute.geometry.theta_deg,
        "alpha_deg": minute.geometry.alpha_deg,
    }

    rate = _rate(channel.pulses, last_s) if read_s else None
    stopped_s = [
        min(end, last_s) - start
        for start, end in channel.pauses
        if end > first_s and start < last_s
    ]
    if rate is not None:
        wave, notes = _wave_velocity(minute, last_s)
        values |= {"heart_rate": rate} | wave
        detail |= notes
    if stopped_s or rate is not None:
        values["pulseless_s"] = max(stopped_s, default=0.0)
    # Movement that drowns the pulse shifts the echo too.
    if unreadable_s < 2 and ends[1] is not None:
        values |= _flow(minute, last_s)

    reason = None
    if rate is None:
        causes = {
            "too little signal for a pulse rate": 2.5,
            "the pulse has stopped": max(stopped_s, default=0.0),
            "the signal is flat or clipped": off_s * 2,
            "no pulse can be told from the noise or movement": unreadable_s,
        }
        reason = max(causes, key=lambda cause: causes[cause])
    values = {name: round(float(value), 3) for name, value in values.items()}
    return Window(start_s, values, round(read_s / (last_s - first_s), 2), reason, detail)


def _latest(times_s: FloatArray, end_s: float) -> BoolArray:
    return (times_s >= end_s - SHORT_S) & (times_s < end_s)


def _rate(pulses: Pulses, end_s: float) -> float | None:
    intervals_s = pulses.clean_intervals_s[_latest(pulses.times_s, end_s)]
    intervals_s = intervals_s[intervals_s < LONGEST_S]
    if len(intervals_s) < 3 or intervals_s.sum() < 4:
        return None
    # In a steady rhythm, a doubled interval is a beat too weak to reach the wrist.
    relative = intervals_s / np.median(intervals_s)
    if np.mean(np.abs(relative - 1) < 0.15) >= 0.6:
        intervals_s = intervals_s[relative < 1.7]
    return float(60 / intervals_s.mean())


def _wave_velocity(
    minute: _Minute, end_s: float
) -> tuple[dict[str, float], dict[str, float | str]]:
    """Metrics, and for the view the transit time's error and why there is no velocity."""
    transits = minute.transits
    inside = _latest(transits.times_s, end_s)
    if inside.sum() < 3:
        return {}, {"no_velocity": "the two transducers do not show the same pulses"}
    delay_ms = 1000 * float(np.median(transits.delays_s[inside]))
    error_ms = 1000 * float(np.median(transits.noise_s[inside]) / np.sqrt(inside.sum()))
    if not error_ms < max(0.5, _MOST_TRANSIT_ERROR * abs(delay_ms)):
        return {}, {"no_velocity": "the pulse waves are too noisy to time"}
    values = {"pulse_transit": delay_ms}
    notes: dict[str, float | str] = {"transit_error_ms": round(error_ms, 3)}
    slowest, fastest = _PLAUSIBLE_M_S
    spacing_mm = minute.geometry.spacing_mm
    if delay_ms < -2 * error_ms:
        notes["no_velocity"] = "the far transducer leads: the array may be on back to front"
    elif error_ms >= _MOST_TRANSIT_ERROR * delay_ms:
        notes["no_velocity"] = "the transit time is too short for the noise"
    elif not slowest <= spacing_mm / delay_ms <= fastest:
        notes["no_velocity"] = "the result is implausible: check the device's spacing_mm"
    else:
        values["pulse_wave_velocity"] = spacing_mm / delay_ms
    return values, notes


def _flow(minute: _Minute, end_s: float) -> dict[str, float]:
    inside = _latest(minute.flow_times_s, end_s)
    times_s, speed_cm_s = minute.flow_times_s[inside], 100 * minute.flow_m_s[inside]
    if len(times_s) < 2 or len(times_s) * np.median(np.diff(times_s)) < 0.7 * SHORT_S:
        return {}
    # Each fifth holds a beat, and the median of their peaks ignores a jolt.
    peak = np.median([part.max() for part in np.array_split(speed_cm_s, 5)])
    return {"blood_speed": float(speed_cm_s.mean()), "peak_blood_speed": float(peak)}


def _beats(pulses: Pulses, zero_s: float) -> Beats:
    """A pulse cannot show where a beat began, so a normal one is one that is on time and alike."""
    intervals_s = pulses.intervals_s
    known = np.isfinite(intervals_s)
    if not known.any():
        return Beats()
    relative = np.ones(len(intervals_s))
    relative[known] = intervals_s[known] / around(intervals_s[known], NEIGHBOURS)
    normal = (relative > 0.8) & (pulses.likeness > 0.8)
    steady = known & (relative < 1.25) & normal & np.append(False, normal[:-1])
    # In AF, the intervals that happen to be near the median are no sinus rhythm.
    jumps = np.abs(np.diff(relative, prepend=1))
    steady &= around(jumps, 3 * NEIGHBOURS) < 0.12
    times_s = pulses.times_s + zero_s
    inside = (times_s >= 0) & (times_s < BLOCK_S)
    nn_ms = np.where(steady, 1000 * intervals_s, np.nan)
    return Beats(times_s[inside], nn_ms[inside], "".join(np.where(normal, "N", "Q")[inside]))
