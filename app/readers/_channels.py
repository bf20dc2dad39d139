"""Picks a sensor's channels from a file's, and brings them to the sensor's units."""

import re
from collections.abc import Sequence

import numpy as np

from app.readers import _units
from app.readers._source import Channel, ReadError, Request, Start, Waveforms
from app.sensors.spec import Input, Sensor, Trace
from app.signals._arrays import FloatArray

# Names that other equipment gives to an input, best first.
_ALIASES = {
    "ecg": (
        r"^((ecg|ekg|lead) ?)*(ml)?ii$",
        r"(?<![a-z])(ecg|ekg)(?!.*(quality|status|rate|peak))|electrocardio",
        r"^(lead ?)?((ml)?i{1,3}|av[rlf]|v[1-9]?|mcl\d|c[cms]\d|d[1-3])$|^lead ?\d$",
    ),
    "belt": (r"(belt|resp|breath|thora|chest|abdo|\brip\b|\bpzt\b)(?!.*rate)",),
    "pvdf": (r"pvdf|film|pcg",),
    "doppler": (r"doppler|echo|baseband",),
}
_NOT_ECG = r"resp|breath|pleth|ppg|pcg|e[emo]g|eda|abp|spo2|\bacc|temp|\bhr\b|heart ?rate|bpm|pulse"
_QRS_MV = (0.1, 10.0)
_LEAST_RATE_HZ = 5


def load(
    source: Waveforms, sensor: Sensor, request: Request, gain: float | None
) -> tuple[dict[str, Trace], bool, Start]:
    """Traces by input, whether their amplitudes are calibrated, and the start."""
    if request.unit and request.unit.lower() != "counts" and not _units.millivolts(request.unit):
        raise ReadError(f"--unit must be V, mV, uV or counts for a signal, not {request.unit!r}")
    if not source.channels:
        raise ReadError("the file holds no signal")
    picked = _pick(source.channels, sensor, request)
    samples = source.load([index for indices in picked.values() for index in indices])
    traces, calibrated = {}, True
    for wanted, indices in picked.items():
        channels = [source.channels[index] for index in indices]
        names = ", ".join(channel.name for channel in channels)
        if len(source.channels) > len(channels):
            request.notes.append(f"{wanted.label}: read from {names}; --channel picks another.")
        rates = {samples.rates_hz.pop(0) for _ in indices}
        if len(rates) > 1:
            raise ReadError(f"{names} differ in sample rate: pick others with --channel")
        fs = _rate(rates.pop(), wanted, sensor, request)
        x = _stack(samples.rows, len(indices), len(wanted.channels))
        if not np.isfinite(x[: len(indices)]).any():
            raise ReadError(f"there are no samples in {names}")
        if len(indices) < len(wanted.channels):
            request.notes.append(
                f"{wanted.label}: {len(indices)} of {len(wanted.channels)} channels are in the "
                "file; the rest count as missing."
            )
        if wanted.unit == "mV":
            calibrated &= _to_millivolts(x[: len(indices)], fs, channels, wanted, request, gain)
        traces[wanted.name] = Trace(x, fs)
    request.notes.extend(
        f"{absent.label}: not in the file." for absent in sensor.inputs if absent not in picked
    )
    return traces, calibrated, samples.start


def named(channels: Sequence[Channel], option: str) -> list[int]:
    """The positions of the channels that --channel lists."""
    names = [_plain(channel.name) for channel in channels]
    found = []
    for word in [option] if _plain(option) in names else option.split(","):
        plain = _plain(word) if _plain(word) in names else _plain(_units.split(word.strip())[0])
        if plain in names:
            found.append(names.index(plain))
        elif plain.isdecimal() and 1 <= int(plain) <= len(names):
            found.append(int(plain) - 1)
        else:
            raise ReadError(f"--channel: there is no {word!r}; the file has {_list(channels)}")
    if len(set(found)) < len(found):
        raise ReadError("--channel names one channel twice")
    return found


def is_ecg(name: str) -> bool:
    return any(re.search(alias, _plain(name)) for alias in _ALIASES["ecg"])


def _pick(channels: Sequence[Channel], sensor: Sensor, request: Request) -> dict[Input, list[int]]:
    total = sum(len(wanted.channels) for wanted in sensor.inputs)
    if request.channel:
        order = named(channels, request.channel)
        if len(order) > total:
            raise ReadError(f"--channel lists {len(order)}, and {sensor.name} takes {total}")
        return _in_order(order, sensor)

    names = [_plain(channel.name) for channel in channels]
    picked = {wanted: found for wanted in sensor.inputs if (found := _by_name(names, wanted))}
    if picked:
        return picked
    first = sensor.inputs[0]
    if first.name == "ecg" and len(names) == 1 and re.search(_NOT_ECG, names[0]):
        raise ReadError(
            f"the only channel, {channels[0].name}, is not an ECG by its name, and an ECG needs a "
            f"sample rate of {sensor.rate_range_hz[0]:g} Hz or more: choose the right --sensor, "
            "or insist with --channel 1"
        )
    if len(names) not in (1, len(first.channels), total):
        needs = ", ".join(name for wanted in sensor.inputs for name in wanted.channels)
        raise ReadError(
            f"cannot tell which channel is {needs}: choose with --channel from {_list(channels)}"
        )
    return _in_order(list(range(len(names))), sensor)


def _by_name(names: list[str], wanted: Input) -> list[int]:
    own = [_plain(name) for name in wanted.channels]
    if set(own) <= set(names):
        return [names.index(name) for name in own]
    for alias in _ALIASES.get(wanted.name, ()):
        if found := [index for index, name in enumerate(names) if re.search(alias, name)]:
            return found[:1]
    return []


def _in_order(order: list[int], sensor: Sensor) -> dict[Input, list[int]]:
    picked = {}
    for wanted in sensor.inputs:
        if order:
            picked[wanted], order = order[: len(wanted.channels)], order[len(wanted.channels) :]
    return picked


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.lower()).strip()


def _list(channels: Sequence[Channel]) -> str:
    return ", ".join(f"{n} ({channel.name})" for n, channel in enumerate(channels[:40], 1))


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
    x: FloatArray,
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
        x *= np.array(factors, float)[:, np.newaxis]
        height = _usual_height(x[0], fs) if wanted.name == "ecg" else 0
        if height and not (gain or request.unit) and not 0.004 < height < 50:
            raise ReadError(
                f"read in {units[0]}, as the file says, this ECG would be {height:.3g} mV high: "
                f"{settle}, or --unit counts if they are unknown"
            )
        return True

    whole = bool(np.all(np.nan_to_num(x[:, :100_000]) % 1 == 0))
    if wanted.name == "ecg":
        height = _usual_height(x[0], fs)
        if not height or (not whole and _QRS_MV[0] <= height <= _QRS_MV[1]):
            outcome = "taken as millivolts"
        else:
            x -= np.nanmedian(x[0, np.isfinite(x[0]).argmax() :][: 1 << 20])
            x /= height
            outcome = "scaled so that a usual beat is 1 mV high"
    elif whole:
        x /= wanted.counts_per_unit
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
