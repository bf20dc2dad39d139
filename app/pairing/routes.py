from typing import Annotated
from urllib.parse import urlsplit
from uuid import UUID

import segno
from fastapi import APIRouter, Depends, Request

from app.accounts import tokens
from app.accounts.access import Bearer, OwnPatient, Staff
from app.api.transaction import Transaction, in_short_transaction
from app.audit import service as audit
from app.devices import service as devices
from app.flows import pair_strap, stand_by
from app.pairing import service
from app.pairing.schemas import CodeOut, Offer, Paired, PairingOut, WearerStandby
from app.patients import standby
from app.runtime.settings import settings

router = APIRouter()


@router.post("/patients/{patient_id}/pairing", status_code=201, tags=["devices"])
def issue_code(patient: OwnPatient, person: Staff, db: Transaction, request: Request) -> CodeOut:
    """A code that connects one strap to this patient, within ten minutes."""
    code, expires_at = service.issue(db, patient.id, person)
    # An address from the request goes back to that same caller, and nowhere else.
    server_url = (settings().public_url or str(request.base_url)).rstrip("/")
    # In the fragment, the code reaches no log.
    link = f"{server_url}/wear#{code}"
    return CodeOut(
        code=code,
        expires_at=expires_at,
        server_url=server_url,
        link=link,
        qr_image=segno.make_qr(link, error="m").svg_data_uri(scale=6, light="white"),
        phone_problem=_phone_problem(server_url),
    )


@router.get("/patients/{patient_id}/pairing", tags=["devices"])
def get_pairing(patient: OwnPatient, person: Staff, db: Transaction) -> PairingOut:
    audit.read(db, person, "devices", patient.id)
    return service.shown(db, patient.id)


@router.delete("/patients/{patient_id}/pairing", status_code=204, tags=["devices"])
def end_pairing(patient: OwnPatient, person: Staff, db: Transaction) -> None:
    """Withdraws an open code, and retires the paired strap. Its data stays."""
    pair_strap.disconnect(db, patient.id, person)


@router.post("/pairings/redeem", status_code=201, tags=["devices"])
async def redeem_code(offer: Offer, request: Request) -> Paired:
    """Needs no token. Gives a device's, once, and ends that of the patient's earlier strap."""
    address = request.client.host if request.client else ""
    attempt_id = await in_short_transaction(lambda db: service.count_attempt(db, address))
    return await in_short_transaction(lambda db: pair_strap.redeem(db, offer, attempt_id))


def _wearer(request: Request, _: Bearer, db: Transaction) -> UUID:
    device = devices.by_token(db, tokens.bearer(request.headers.get("authorization")))
    return service.wearer_of(db, device.id)


Wearer = Annotated[UUID, Depends(_wearer)]


@router.get("/device/standby", tags=["for devices"])
def get_own_standby(patient_id: Wearer, db: Transaction) -> WearerStandby:
    running = standby.running(db, patient_id)
    return WearerStandby(until=running.until if running else None)


@router.post("/device/standby", tags=["for devices"])
def take_strap_off(patient_id: Wearer, db: Transaction) -> WearerStandby:
    """For a paired strap: puts its wearer on standby for 30 minutes, unless they already are."""
    pair_strap.take_off(db, patient_id)
    return get_own_standby(patient_id, db)


@router.delete("/device/standby", tags=["for devices"])
def put_strap_on(patient_id: Wearer, db: Transaction) -> WearerStandby:
    stand_by.finish(db, patient_id, pair_strap.WEARER)
    return WearerStandby(until=None)


def _phone_problem(server_url: str) -> str | None:
    address = urlsplit(server_url)
    if address.scheme == "https" and address.hostname not in ("localhost", "127.0.0.1", "::1"):
        return None
    return (
        f"A phone cannot use {server_url}: browsers allow Bluetooth only over TLS, or on the "
        "server's own computer. Put Heartloom behind https, and set HEARTLOOM_PUBLIC_URL to that "
        "address."
    )
