"""Loads a sensor's channels from a file, and brings them to the sensor's units."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from app.readers import _choice, _units
from app.readers._source import Channel, ReadError, Request, Start, TooLarge, Waveforms
from app.sensors.spec import Input, Sensor, Trace
from app.signals._arrays import FloatArray

_QRS_MV = (0.1, 10.0)
_LEAST_RATE_HZ = 5
_HEART_RATES_BPM = (30, 220)
_TOO_MANY = f"{_choice.MOST_LEADS} leads are kept"
_UNLIKE = "a lead must have samples, and the rate, length and kind of unit of the analysed one"


@dataclass
class Loaded:
    start: Start
    traces: dict[str, Trace] = field(default_factory=dict)
    leads: dict[str, Trace] = field(default_factory=dict)
    calibrated: bool = True


def load(
    source: Waveforms, sensor: Sensor, request: Request, gain: float | None, all_leads: bool
) -> Loaded:
    if request.unit and request.unit.lower() != "counts" and not _units.millivolts(request.unit):
        raise ReadError(f"--unit must be V, mV, uV or counts for a signal, not {request.unit!r}")
    if not source.channels:
        raise ReadError("the file holds no signal")
    picked = _choice.pick(source, sensor, request)
    needed = [index for indices in picked.values() for index in indices]
    others = []
    if all_leads and any(wanted.name == "ecg" for wanted in picked):
        leads = [n for n, channel in enumerate(source.channels) if _choice.is_lead(channel)]
        others = [index for index in leads if index not in needed]
        _leave_out(source, others[_choice.MOST_LEADS - 1 :], _TOO_MANY, request)
        del others[_choice.MOST_LEADS - 1 :]
    rows, rates, start = _read(source, needed, others, request)
    loaded = Loaded(start)
    for wanted, indices in picked.items():
        if wanted.name == "ecg":
            if not (request.channel or _choice.is_lead(source.channels[indices[0]])):
                signals = _at_ecg_rates(indices, rows, rates, sensor, request)
                indices = _choice.by_shape(source.channels, signals, request)
                del signals
            others = [*indices[1:], *others] if all_leads else []
            indices = indices[:1]
        channels = [source.channels[index] for index in indices]
        names = ", ".join(channel.name for channel in channels)
        if len(source.channels) > len(channels):
            request.notes.append(f"{wanted.label}: read from {names}; --channel picks another.")
        noted = len(request.notes) - 1
        if len({rates[index] for index in indices}) > 1:
            raise ReadError(f"{names} differ in sample rate: pick others with --channel")
        fs = _rate(rates[indices[0]], wanted, sensor, request)
        if not any(np.isfinite(rows[index]).any() for index in indices):
            raise ReadError(f"there are no samples in {names}")
        if len(indices) < len(wanted.channels):
            request.notes.append(
                f"{wanted.label}: {len(indices)} of {len(wanted.channels)} channels are in the "
                "file; the rest count as missing."
            )
        if wanted.name == "ecg":
            alike = [
                n for n in others if n in rows and _is_alike(source, n, indices[0], rows, rates)
            ]
            _leave_out(
                source, [n for n in others if n in rows and n not in alike], _UNLIKE, request
            )
            _leave_out(source, alike[_choice.MOST_LEADS - 1 :], _TOO_MANY, request)
            indices += alike[: _choice.MOST_LEADS - 1]
            channels = [source.channels[index] for index in indices]
            if alike:
                kept = ", ".join(channel.name for channel in channels)
                request.notes[noted] = f"ECG: {kept} were read, and {names} chosen for analysis."
            # Leads stay apart, as joining them would hold one of them twice.
            blocks = [_stack([rows.pop(index)], 1, 1) for index in indices]
            blocks[0] = np.asarray(blocks[0], np.float64)
        else:
            block = _stack([rows.pop(n) for n in indices], len(indices), len(wanted.channels))
            blocks = [np.asarray(block, np.float64)]
        if wanted.unit == "mV":
            own = [row for block in blocks for row in block][: len(indices)]
            loaded.calibrated &= _to_millivolts(own, fs, channels, wanted, request, gain)
        loaded.traces[wanted.name] = Trace(blocks[0], fs)
        for row, channel in enumerate(channels if wanted.name == "ecg" else ()):
            name = f"{channel.name} ({row + 1})" if channel.name in loaded.leads else channel.name
            loaded.leads[name] = Trace(blocks[row], fs)
    request.notes.extend(
        f"{absent.label}: not in the file." for absent in sensor.inputs if absent not in picked
    )
    return loaded


def _read(
    source: Waveforms, needed: list[int], others: list[int], request: Request
) -> tuple[dict[int, FloatArray], dict[int, float | None], Start]:
    """Rows and rates by channel. The other leads are left out if they do not fit or are damaged."""
    indices = needed + others
    try:
        samples = source.load(indices)
    except ReadError as error:
        if not others:
            raise
        request.notes.append(
            "The recording is too long for its other ECG leads to be read."
            if isinstance(error, TooLarge)
            else f"The other ECG leads were left out: {error}."
        )
        return _read(source, needed, [], request)
    rows = dict(zip(indices, samples.rows, strict=True))
    return rows, dict(zip(indices, samples.rates_hz, strict=True)), samples.start


def _leave_out(source: Waveforms, leads: list[int], cause: str, request: Request) -> None:
    if leads:
        names = ", ".join(source.channels[index].name for index in leads)
        request.notes.append(f"Left out: {names}, as {cause}.")


def _is_alike(
    source: Waveforms,
    lead: int,
    chosen: int,
    rows: dict[int, FloatArray],
    rates: dict[int, float | None],
) -> bool:
    """Whether another lead can stand beside the chosen one, sample for sample."""
    in_volts = {bool(_units.millivolts(source.channels[n].unit)) for n in (lead, chosen)}
    in_step = rates[lead] == rates[chosen] and rows[lead].size == rows[chosen].size
    return in_step and len(in_volts) == 1 and bool(np.isfinite(rows[lead]).any())


def _at_ecg_rates(
    indices: list[int],
    rows: dict[int, FloatArray],
    rates: dict[int, float | None],
    sensor: Sensor,
    request: Request,
) -> dict[int, tuple[FloatArray, float]]:
    """The candidates whose rate an ECG could have. If there is none, the first says why."""
    found = {}
    for index in indices:
        with suppress(ReadError):
            found[index] = rows[index], _rate(rates[index], sensor.inputs[0], sensor, request)
    if not found:
        first = rows[indices[0]][:100_000]
        first = first[first > 0]
        slowest, fastest = _HEART_RATES_BPM
        may_be_rates = first.size and slowest <= first.min() and first.max() <= fastest
        try:
            _rate(rates[indices[0]], sensor.inputs[0], sensor, request)
        except ReadError as error:
            if not may_be_rates:
                raise
            raise ReadError(
                f"{error}. If these are heart rates, the file holds no RR intervals or ECG"
            ) from None
    return found


def _rate(stated: float | None, wanted: Input, sensor: Sensor, request: Request) -> float:
    main = wanted == sensor.inputs[0]
    fs = request.fs if request.fs and (main or stated is None) else stated
    if fs is None:
        raise ReadError("the file does not give its sample rate: give it in hertz with --fs")
    if stated and abs(fs / stated - 1) > 0.001:
        request.notes.append(f"The file says {stated:g} Hz; {fs:g} Hz was used, as --fs asks.")
    low, high = sensor.rate_range_hz
    low = low if main else _LEAST_RATE_HZ
    if not low <= fs <= high:
        raise ReadError(
            f"a sample rate of {fs:g} Hz is outside the {low:g} to {high:g} Hz that "
            f"{wanted.label} needs: check --fs, --channel and --sensor"
        )
    return float(fs)


def _stack(rows: list[FloatArray], count: int, height: int) -> FloatArray:
    """Takes rows off the list one by one, so that a long recording is never held twice."""
    if height == 1:
        x = rows.pop(0)[np.newaxis]
    else:
        x = np.empty((height, rows[0].size))
        for row in range(height):
            x[row] = rows.pop(0) if row < count else np.nan
    x[np.isinf(x)] = np.nan
    return x


def _to_millivolts(
    x: Sequence[FloatArray],
    fs: float,
    channels: list[Channel],
    wanted: Input,
    request: Request,
    gain: float | None,
) -> bool:
    """Scales in place. False if the scale had to be worked out from the samples."""
    units = [request.unit or channel.unit for channel in channels]
    factors = [1 / gain if gain else _units.millivolts(unit) for unit in units]
    settle = "give --unit, or --gain in counts per mV, for true amplitudes"
    if all(factors):
        for row, factor in zip(x, factors, strict=True):
            row *= factor or 1
        height = _usual_height(x[0], fs) if wanted.name == "ecg" else 0
        if height and not (gain or request.unit) and not 0.004 < height < 50:
            raise ReadError(
                f"read in {units[0]}, as the file says, this ECG would be {height:.3g} mV high: "
                f"{settle}, or --unit counts if they are unknown"
            )
        return True

    whole = all(np.all(np.nan_to_num(row[:100_000]) % 1 == 0) for row in x)
    if wanted.name == "ecg":
        height = _usual_height(x[0], fs)
        if not height or (not whole and _QRS_MV[0] <= height <= _QRS_MV[1]):
            outcome = "taken as millivolts"
        else:
            for row in x:
                row -= np.nanmedian(row[np.isfinite(row).argmax() :][: 1 << 20])
                row /= height
            outcome = "scaled so that a usual beat is 1 mV high"
    elif whole:
        for row in x:
            row /= wanted.counts_per_unit
        outcome = f"taken as {wanted.counts_per_unit:g} counts per mV"
    else:
        outcome = "taken as millivolts"
    request.notes.append(f"{wanted.label}: no voltage unit, so {outcome}; {settle}.")
    return False


def _usual_height(x: FloatArray, fs: float) -> float:
    """The median range of two-second stretches that are whole and not flat; 0 if none is."""
    width = max(1, min(round(2 * fs), x.size))
    stretches = x[: x.size // width * width].reshape(-1, width)
    heights = np.fmax.reduce(stretches, axis=1) - np.fmin.reduce(stretches, axis=1)
    return float(np.median(heights[heights > 0])) if (heights > 0).any() else 0.0
