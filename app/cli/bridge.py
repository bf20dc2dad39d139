"""`heartloom bridge`: Bluetooth chest straps to a gateway."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from collections.abc import Coroutine

    from app.bridge.radio import Radio
    from app.bridge.remembered import Folder, Known
    from app.bridge.running import Channel

_REPLAY = "Without a radio"


def bridge(
    url: Annotated[
        str, typer.Option(envvar="HEARTLOOM_URL", help="The gateway.")
    ] = "http://127.0.0.1:8000",
    code: Annotated[
        list[str] | None,
        typer.Option(help='A code from "Connect a strap" on the patient\'s page.'),
    ] = None,
    device_token: Annotated[
        list[str] | None,
        typer.Option(envvar="HEARTLOOM_DEVICE_TOKEN", help="An enrolled device's token instead."),
    ] = None,
    strap: Annotated[
        list[str] | None,
        typer.Option(
            help="Its address, or a part of its name. One for each code or token, in their order.",
            show_default="the only strap in reach",
        ),
    ] = None,
    list_: Annotated[bool, typer.Option("--list", help="List the straps in reach.")] = False,
    forget: Annotated[
        str | None, typer.Option(help="Forget the strap of this address or name.")
    ] = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            envvar="HEARTLOOM_BRIDGE_DIR",
            help="Where tokens and unsent signal are kept.",
            show_default="heartloom-bridge in your settings folder",
        ),
    ] = None,
    replay: Annotated[
        Path | None,
        typer.Option(help="Play a file of Polar H10 ECG notifications.", rich_help_panel=_REPLAY),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(
            help="Times real time, or inf. A faster run is dated back, to end now.",
            rich_help_panel=_REPLAY,
        ),
    ] = 1,
) -> None:
    """Relay Bluetooth chest straps. With no code or token, those that it has relayed before."""
    import asyncio

    from app.bridge.errors import BridgeError
    from app.bridge.radio import Radio
    from app.bridge.remembered import Folder
    from app.client import GatewayError

    folder = Folder(state_dir or Path(typer.get_app_dir("heartloom-bridge")))
    codes, tokens, straps = code or [], device_token or [], strap or []
    try:
        if not speed >= 1 or (speed != 1 and not replay):
            raise BridgeError("--speed goes with --replay, and must be 1 or more")
        if forget:
            return _forget(folder, forget)
        if replay:
            if len(tokens) != 1 or codes or straps:
                raise BridgeError("--replay needs one --device-token, and no --code or --strap")
            work = _replay(folder, url, tokens[0], replay, speed)
        elif list_ or not (codes or tokens or straps or folder.known()):
            work = _list(Radio())
        else:
            work = _relay(Radio(), folder, url, codes, tokens, straps)
        raise typer.Exit(asyncio.run(_until_stopped(work)))
    except (BridgeError, GatewayError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(1) from None


async def _until_stopped(work: Coroutine[None, None, int]) -> int:
    """SIGTERM ends the work as Ctrl-C does, so that each strap is told to stop."""
    import asyncio
    import signal
    from contextlib import suppress

    task = asyncio.create_task(work)
    with suppress(NotImplementedError):  # Windows has only Ctrl-C, which asyncio handles.
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    try:
        return await task
    except asyncio.CancelledError:
        return 1


def _forget(folder: Folder, wanted: str) -> None:
    from app.bridge.errors import BridgeError
    from app.bridge.setting_up import answers_to

    found = [each for each in folder.known() if answers_to(each.address, each.name, wanted)]
    if len(found) != 1:
        names = ", ".join(f"{each.name} ({each.address})" for each in folder.known()) or "none"
        raise BridgeError(f"--forget must name exactly one remembered strap; there are: {names}")
    folder.forget(found[0])
    typer.echo(f"{found[0].name} is forgotten.")


async def _list(radio: Radio) -> int:
    from app.bridge.errors import BridgeError
    from app.bridge.radio import WAKE_IT

    nearby = await radio.scan()
    if not nearby:
        raise BridgeError(f"no strap was found. {WAKE_IT}")
    for each in nearby:
        typer.echo(f"{each.address}  {each.strength_dbm:4} dBm  {each.name}")
    typer.echo(
        'To relay one, add --code with a code from "Connect a strap" on the patient\'s page.'
    )
    return 0


async def _relay(
    radio: Radio, folder: Folder, url: str, codes: list[str], tokens: list[str], straps: list[str]
) -> int:
    from app.bridge import setting_up
    from app.bridge.errors import BridgeError
    from app.bridge.link import Link
    from app.bridge.running import Channel

    def channel(known: Known) -> Channel:
        return Channel(known, folder, lambda relay: Link(radio, known.address, relay))

    given = codes or tokens
    if codes and tokens:
        raise BridgeError("give codes or tokens, not both")
    if len(straps) != len(given) and (straps or len(given) > 1):
        raise BridgeError("give one --strap for each --code or --device-token, in the same order")
    set_up = setting_up.by_code if codes else setting_up.by_token
    devices = [
        await set_up(radio, folder, url, secret, straps[n] if straps else None)
        for n, secret in enumerate(given)
    ] or folder.known()
    if len({each.address for each in devices}) < len(devices):
        raise BridgeError("one strap cannot stand for two devices")
    relayed = {each.device_id for each in devices}
    if others := [each.name for each in folder.known() if each.device_id not in relayed]:
        typer.echo(
            f"Remembered, but left out of this run: {', '.join(others)}. "
            "With no code or token, the bridge relays all that it remembers."
        )
    channels = [channel(known) for known in devices]
    await _run(channels)
    for known, each in zip(devices, channels, strict=True):
        if each.refusal:
            typer.echo(f"{each.name}: give it a new --code, or drop it: --forget {known.address}")
    return int(any(each.refusal for each in channels))


async def _replay(folder: Folder, url: str, token: str, path: Path, speed: float) -> int:
    from dataclasses import replace

    from app.bridge import replay, setting_up
    from app.bridge.errors import BridgeError
    from app.bridge.relay import ECG_KIND
    from app.bridge.running import Channel

    capture = replay.read(path)
    known = replace(await setting_up.look_up(url, token), name=path.name)
    if known.registration.kind != ECG_KIND:
        raise BridgeError(f"a replay is ECG, and needs a device of the kind {ECG_KIND}")
    channel = Channel(known, folder, lambda relay: replay.Replay(capture, relay, speed))
    await _run([channel])
    tally = channel.relay.courier.tally
    typer.echo(f"{path.name}: sent as {tally.frames:,} frames, {tally.size_bytes:,} bytes")
    return int(bool(channel.refusal or channel.undelivered or tally.set_aside))


async def _run(channels: list[Channel]) -> None:
    import asyncio
    import time
    from contextlib import suppress

    from app.bridge import running

    with suppress(asyncio.CancelledError):
        await running.run(channels, lambda line: typer.echo(f"{time.strftime('%F %T')} {line}"))
    for each in channels:
        if each.undelivered:
            typer.echo(f"{each.name}: unsent signal is kept, and goes when the bridge next runs")
