"""`heartloom simulate`: sensor nodes against a gateway, from scenarios or from recordings."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from simulators.nodes.node import Registration
    from simulators.nodes.wearer import Wearer
    from simulators.scenarios.spec import Scenario

_HURRIED_S = 3600
_FILES = "Reading a recording"


class Mode(StrEnum):
    FULL = "full"
    POWER_SAVING = "power_saving"


def simulate(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            help="Scenario names or recording files: one node each.", show_default=False
        ),
    ] = None,
    list_: Annotated[bool, typer.Option("--list", help="List the scenarios.")] = False,
    url: Annotated[
        str, typer.Option(envvar="HEARTLOOM_URL", help="The gateway.")
    ] = "http://127.0.0.1:8000",
    token: Annotated[
        str | None,
        typer.Option(
            envvar=["HEARTLOOM_TOKEN", "HEARTLOOM_BOOTSTRAP_TOKEN"],
            help="An admin's token, to enrol a simulated patient for each node.",
        ),
    ] = None,
    device_token: Annotated[
        str | None, typer.Option(help="Be this enrolled device instead, in its own mode.")
    ] = None,
    mode: Annotated[
        Mode | None, typer.Option(help="What a shirt sends.", show_default="full")
    ] = None,
    speed: Annotated[
        float,
        typer.Option(help="Times real time, or inf. A faster run is dated back, to end now."),
    ] = 1,
    duration: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=366 * 86_400,
            help="Seconds of signal.",
            show_default="all of a recording; a scenario has no end, or an hour if sped up",
        ),
    ] = None,
    skip: Annotated[int, typer.Option(min=0, help="Seconds to skip at the start.")] = 0,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="Another seed, another body.")] = 0,
    sensor: Annotated[str, typer.Option(help="Its sensor.", rich_help_panel=_FILES)] = "ecg",
    fs: Annotated[
        float | None, typer.Option(help="Its rate in Hz.", rich_help_panel=_FILES)
    ] = None,
    channel: Annotated[
        str | None, typer.Option(help="Names, or numbers from 1.", rich_help_panel=_FILES)
    ] = None,
    unit: Annotated[str | None, typer.Option(help="Its unit.", rich_help_panel=_FILES)] = None,
    gain: Annotated[
        float | None, typer.Option(help="Its counts per mV.", rich_help_panel=_FILES)
    ] = None,
) -> None:
    """Run simulated sensor nodes against a gateway, from scenarios or from recordings."""
    from simulators.nodes import gateway

    if list_:
        return _list_scenarios()
    if not sources:
        _fail("name a scenario or a recording; --list shows the scenarios")
    if not speed >= 1:
        _fail(f"--speed must be 1 or more, not {speed:g}")
    if device_token and (len(sources) > 1 or mode):
        _fail(
            "--device-token is one device, in the mode that it has: give one source and no --mode"
        )
    if not (token or device_token):
        _fail("give an admin's token with --token or HEARTLOOM_TOKEN, or a --device-token")
    reading = {"sensor": sensor, "fs": fs, "channel": channel, "unit": unit, "gain": gain}
    try:
        device = None
        if device_token:
            with gateway.connect(url, device_token) as http:
                device = gateway.registration_of(http)
            reading["sensor"] = device.kind
        plans = [_plan(source, reading, device, skip, duration, speed) for source in sources]
        registrations = [device or _registration(plan.scenario, mode) for plan in plans]
        tokens = [
            device_token or _enrol(url, token or "", plan.scenario, registration)
            for plan, registration in zip(plans, registrations, strict=True)
        ]
        _run(url, list(zip(plans, registrations, tokens, strict=True)), speed, skip, seed)
    except gateway.GatewayError as error:
        _fail(str(error))
    return None


@dataclass(frozen=True)
class _Plan:
    scenario: Scenario
    length_s: float


def _fail(cause: str) -> NoReturn:
    typer.echo(f"Error: {cause}", err=True)
    raise typer.Exit(1)


def _list_scenarios() -> None:
    from rich.console import Console
    from rich.table import Table

    from simulators.scenarios import catalogue

    table = Table("Scenario", "Device", "Story", box=None, pad_edge=False)
    table.columns[0].no_wrap = table.columns[1].no_wrap = True
    for scenario in catalogue().values():
        table.add_row(scenario.name, scenario.kind, scenario.description)
    Console().print(table)


def _plan(
    source: str,
    reading: dict[str, Any],
    device: Registration | None,
    skip_s: int,
    duration_s: int | None,
    speed: float,
) -> _Plan:
    from simulators.scenarios import catalogue

    if scenario := catalogue().get(source):
        needed = (scenario.kind, scenario.sample_rate_hz, scenario.counts_per_mv)
        if device and needed != (device.kind, device.sample_rate_hz, device.counts_per_mv):
            _fail(
                "{} needs a device of the kind {} at {:g} Hz and {:g} counts per mV".format(
                    source, *needed
                )
            )
        return _Plan(scenario, duration_s or (math.inf if speed == 1 else _HURRIED_S))
    path = Path(source)
    if path.name == path.stem == source and not (path.exists() or Path(f"{source}.hea").exists()):
        _fail(f"{source!r} is neither a file nor a scenario; --list shows the scenarios")
    scenario, length_s = _recording(path, reading, device)
    if skip_s >= length_s:
        _fail(f"--skip {skip_s} is past the end of {path.name}, which has {length_s} s")
    return _Plan(scenario, min(length_s - skip_s, duration_s or math.inf))


def _recording(
    path: Path, reading: dict[str, Any], device: Registration | None
) -> tuple[Scenario, int]:
    import numpy as np

    from app.readers.reading import ReadError, read_recording
    from app.sensors.spec import Trace
    from simulators.scenarios.replay import Track, fitting_gain, replay

    try:
        recording = read_recording(path, **reading)
    except ReadError as error:
        _fail(str(error))
    if not recording.traces:
        _fail(
            f"{path.name} lists heartbeats, and a node needs signal: upload or analyze it instead"
        )
    for note in recording.notes:
        typer.echo(f"{path.name}: {note}")
    tracks: list[Track] = []
    for each in recording.sensor.inputs:
        absent = Trace(np.empty((len(each.channels), 0)), each.rate_hz)
        trace = recording.traces.get(each.name, absent)
        if tracks:
            rate_hz, gain = each.rate_hz, each.counts_per_unit
        elif device:
            rate_hz, gain = device.sample_rate_hz, device.counts_per_mv
        else:
            rate_hz, gain = round(trace.fs), fitting_gain(trace.x, 10 * each.counts_per_unit)
        if rate_hz % 1:
            _fail(f"a simulated node needs a whole sample rate, and the device has {rate_hz:g} Hz")
        tracks.append(Track(trace.x, trace.fs, int(rate_hz), gain))
    return replay(f"replay of {path.stem}", recording.sensor.kind, tracks)


def _registration(scenario: Scenario, mode: Mode | None) -> Registration:
    from simulators.nodes.node import SHIRT, Registration

    if mode is Mode.POWER_SAVING and scenario.kind != SHIRT:
        _fail(f"only a shirt can save power, and {scenario.name} is for a {scenario.kind}")
    return Registration(
        scenario.kind, (mode or Mode.FULL).value, scenario.sample_rate_hz, scenario.counts_per_mv
    )


def _enrol(url: str, token: str, scenario: Scenario, registration: Registration) -> str:
    from simulators.nodes import gateway

    name = f"Simulated: {scenario.name}"
    with gateway.connect(url, token) as admin:
        patient_id = gateway.add_patient(admin, name)
        device_token = gateway.add_device(admin, patient_id, registration)
    typer.echo(f"{name}: {url.rstrip('/')}/patients/{patient_id}")
    return device_token


def _run(
    url: str, nodes: list[tuple[_Plan, Registration, str]], speed: float, skip_s: int, seed: int
) -> None:
    import signal
    import threading
    import time
    from concurrent.futures import ThreadPoolExecutor

    from app.protocol.frames import SUMMARY_S
    from simulators.nodes import gateway
    from simulators.nodes.wearer import Wearer

    stop = threading.Event()

    def wear(number: int) -> Wearer:
        plan, registration, token = nodes[number]
        epoch = int(time.time())
        if speed > 1:
            epoch = math.floor(epoch - plan.length_s * (1 - 1 / speed))
            if registration.mode != Mode.FULL:
                epoch -= epoch % SUMMARY_S  # So that its first five minutes give a summary.
        with gateway.connect(url, token) as http:
            wearer = Wearer(
                plan.scenario, registration, http, epoch, story_s=skip_s, seed=seed + number
            )
            wearer.play(stop, speed, plan.length_s)
            wearer.finish(stop)
        return wearer

    if speed == 1:
        typer.echo("Running in real time. Ctrl-C stops.")
    stopping = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda *_: stop.set()) for number in stopping]
    try:
        with ThreadPoolExecutor(len(nodes)) as pool:
            runs = [pool.submit(wear, number) for number in range(len(nodes))]
            for run in runs:
                run.add_done_callback(lambda done: stop.set() if done.exception() else None)
    finally:
        for number, handler in zip(stopping, before, strict=True):
            signal.signal(number, handler)
    delivered = [_report(run.result()) for run in runs]
    if not all(delivered):
        raise typer.Exit(1)


def _report(wearer: Wearer) -> bool:
    """Says what a node sent; True if that was everything."""
    tally, outbox = wearer.uplink.tally, wearer.node.outbox
    sent = f"{tally.frames:,} frames, {tally.size_bytes:,} bytes"
    line = f"{wearer.scenario.name}: {wearer.elapsed_s:,} s of signal, sent as {sent}"
    faults = [f"{len(tally.set_aside)} frames refused"] if tally.set_aside else []
    if outbox or outbox.lost_s:
        faults.append(f"some data was not delivered ({wearer.uplink.fault or 'it grew too old'})")
    typer.echo("; ".join([line, *faults]))
    return not faults
