"""What a node calls besides `/ingest`."""

import asyncio
import time
from contextlib import suppress
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends, Query, Request, Response

from app.accounts import tokens
from app.accounts.access import Bearer
from app.api import hub
from app.api.paging import Page, Paging
from app.api.transaction import Transaction, in_short_transaction
from app.commands import service as commands
from app.commands.models import Command
from app.commands.schemas import CommandOut, Declining, RawRequestOut
from app.devices import service
from app.devices.models import Device
from app.devices.schemas import Configuration
from app.rulesets import node_table
from app.runtime import clock

LONGEST_WAIT_S = 120
_RECHECK_S = 15
"""Finds a command whose announcement was lost with the broker."""

router = APIRouter(prefix="/device", tags=["for devices"])


async def _token(request: Request, _: Bearer) -> str:
    return tokens.bearer(request.headers.get("authorization"))


Token = Annotated[str, Depends(_token)]


def _device(token: Token, db: Transaction) -> Device:
    return service.by_token(db, token)


async def _device_id(token: Token) -> UUID:
    return await in_short_transaction(lambda db: service.by_token(db, token).id)


Caller = Annotated[Device, Depends(_device)]


@router.get("")
def get_configuration(device: Caller) -> Configuration:
    live = device.live_until is not None and device.live_until > clock.now()
    return Configuration.model_validate(vars(device) | {"mode": "full" if live else device.mode})


@router.get("/commands")
async def list_commands(
    device_id: Annotated[UUID, Depends(_device_id)],
    token: Token,
    paging: Paging,
    wait: Annotated[float, Query(ge=0, allow_inf_nan=False)] = 0,
) -> Page[CommandOut]:
    """A long poll: answers as soon as there is a command, and within two minutes."""
    deadline = time.monotonic() + min(wait, LONGEST_WAIT_S)
    keys = [Command.start_s, Command.id]
    hub.require_room(topic := f"command:{device_id}")
    with hub.listening(topic) as announced:
        while True:
            page = await in_short_transaction(
                lambda db: paging.of(
                    db, commands.open_for(service.by_token(db, token).id), keys, commands.for_device
                )
            )
            left = deadline - time.monotonic()
            if page.items or left <= 0:
                return page
            with suppress(TimeoutError):
                await asyncio.wait_for(announced.get(), min(left, _RECHECK_S))


@router.post("/commands/{command_id}/decline")
def decline_command(
    command_id: UUID, device: Caller, db: Transaction, given: Declining | None = None
) -> RawRequestOut:
    """For signal that the node no longer has."""
    reason = given.reason if given else ""
    return commands.for_staff(commands.decline(db, device.id, command_id, reason))


@router.get(
    "/table",
    response_class=Response,
    responses={200: {"content": {"application/octet-stream": {}}}, 304: {}},
)
def get_table(device: Caller, db: Transaction, request: Request) -> Response:
    """The look-up table of the active patterns, with the patient's own limits."""
    tag, body = node_table.for_device(db, device.id)
    held = (each.strip() for each in request.headers.get("if-none-match", "").split(","))
    if any(each.removeprefix("W/") in (tag, "*") for each in held):
        return Response(status_code=304, headers={"ETag": tag})
    return Response(body, media_type="application/octet-stream", headers={"ETag": tag})
