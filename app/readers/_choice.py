"""Decides which of a file's channels a sensor reads."""

import re
from collections.abc import Sequence

from app.readers import _names, _units
from app.readers._source import Channel, ReadError, Request, Waveforms
from app.sensors.spec import Input, Sensor
from app.signals._arrays import FloatArray

MOST_LEADS = 12
_MOST_CANDIDATES = 16
_SHARE_AGAINST_A_NAME = 0.8


def pick(source: Waveforms, sensor: Sensor, request: Request) -> dict[Input, list[int]]:
    """Channels by input. With no name for an ECG, its list holds the candidates for `by_shape`."""
    channels = source.channels
    total = sum(len(wanted.channels) for wanted in sensor.inputs)
    if request.channel:
        order = named(channels, request.channel)
        if len(order) > total:
            raise ReadError(f"--channel lists {len(order)}, and {sensor.name} takes {total}")
        return _in_order(order, sensor)
    picked = {wanted: found for wanted in sensor.inputs if (found := _by_name(channels, wanted))}
    first = sensor.inputs[0]
    if picked:
        return picked
    if first.name == "ecg" and (len(channels) != total or total == 1):
        return {first: _candidates(channels, sensor)}
    if len(channels) not in (1, len(first.channels), total):
        needs = ", ".join(name for wanted in sensor.inputs for name in wanted.channels)
        raise ReadError(
            f"cannot tell which channel is {needs}: choose with --channel from {listed(channels)}"
        )
    if first.name == "ecg" and _names.not_ecg(channels)[0]:
        raise _cannot_tell(channels)
    return _in_order(list(range(len(channels))), sensor)


def named(channels: Sequence[Channel], option: str) -> list[int]:
    """The positions of the channels that --channel lists."""
    names = [_names.plain(channel.name) for channel in channels]
    found = []
    for word in [option] if _names.plain(option) in names else option.split(","):
        if (plain := _names.plain(word)) not in names:
            plain = _names.plain(_units.split(word.strip())[0])
        if plain in names:
            found.append(names.index(plain))
        elif plain.isdecimal() and 1 <= int(plain[:9]) <= len(names):
            found.append(int(plain) - 1)
        else:
            raise ReadError(f"--channel: there is no {word!r}; the file has {listed(channels)}")
    if len(set(found)) < len(found):
        raise ReadError("--channel names one channel twice")
    return found


def is_lead(channel: Channel) -> bool:
    return channel.is_ecg or _names.is_ecg(channel.name)


def by_shape(
    channels: Sequence[Channel],
    signals: dict[int, tuple[FloatArray, float]],
    request: Request,
) -> list[int]:
    """Those of these unnamed signals that look like ECG, the likeliest first."""
    from app.readers import _likeness

    shares = {index: _likeness.ecg_share(x, fs) for index, (x, fs) in signals.items()}
    if list(shares.values()) == [None]:
        request.notes.append(
            f"{channels[next(iter(shares))].name} is not named as ECG, and is too flat or short to "
            "check; it was chosen as the only candidate."
        )
        return list(shares)
    doubted = _names.is_other_signal(request.file_name)
    least = _SHARE_AGAINST_A_NAME if doubted else _likeness.LEAST_SHARE
    passed = {index: share for index, share in shares.items() if share and share >= least}
    if not passed and len(channels) > 1:
        raise ReadError(
            "no channel is named as ECG or looks like one: choose the right --sensor, or insist "
            f"with --channel from {listed(channels)}"
        )
    if not passed:
        raise ReadError(
            f"the only channel, {channels[0].name}, is not named as ECG and does not look like one "
            f"at {signals[0][1]:g} Hz: check --fs and --sensor, or insist with --channel 1"
        )
    # Rounded, so that of leads that are about as good the first is taken.
    order = sorted(passed, key=lambda index: -round(4 * passed[index]))
    request.notes.append(
        f"No channel is named as ECG; {channels[order[0]].name} was chosen, as it looks like one."
    )
    return order


def listed(channels: Sequence[Channel]) -> str:
    shown = ", ".join(f"{n} ({channel.name})" for n, channel in enumerate(channels[:40], 1))
    return shown + (" and more" if len(channels) > 40 else "")


def _candidates(channels: Sequence[Channel], sensor: Sensor) -> list[int]:
    found = [index for index, against in enumerate(_names.not_ecg(channels)) if not against]
    if not found and len(channels) == 1:
        raise ReadError(
            f"the only channel, {channels[0].name}, is not an ECG by its name, and an ECG needs a "
            f"sample rate of {sensor.rate_range_hz[0]:g} Hz or more: choose the right --sensor, "
            "or insist with --channel 1"
        )
    if not 0 < len(found) <= _MOST_CANDIDATES:
        raise _cannot_tell(channels)
    return found


def _cannot_tell(channels: Sequence[Channel]) -> ReadError:
    return ReadError(
        "no channel is named as ECG: if there is one, choose it with --channel from "
        + listed(channels)
    )


def _by_name(channels: Sequence[Channel], wanted: Input) -> list[int]:
    names = [_names.plain(channel.name) for channel in channels]
    own = [_names.plain(name) for name in wanted.channels]
    if set(own) <= set(names):
        return [names.index(name) for name in own]
    for alias in _names.ALIASES.get(wanted.name, ()):
        if found := [index for index, name in enumerate(names) if re.search(alias, name)]:
            # Some loggers write each lead twice, as counts and in volts.
            return [min(found, key=lambda index: not _units.millivolts(channels[index].unit))]
    return [n for n, channel in enumerate(channels) if channel.is_ecg and wanted.name == "ecg"][:1]


def _in_order(order: list[int], sensor: Sensor) -> dict[Input, list[int]]:
    picked = {}
    for wanted in sensor.inputs:
        if order:
            picked[wanted], order = order[: len(wanted.channels)], order[len(wanted.channels) :]
    return picked
