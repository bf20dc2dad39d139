"""Devices as staff see them. What a device itself calls is in `node_routes`."""

from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter

from app.accounts.access import Admin, Staff
from app.api.errors import NotFound
from app.api.fields import Label
from app.api.paging import Page, Paging
from app.api.transaction import Transaction
from app.audit import service as audit
from app.devices import service
from app.devices.models import Device, StoredAssignment
from app.devices.schemas import (
    DeviceChange,
    DeviceIn,
    DeviceOut,
    Enrolled,
    HandOn,
    KindOut,
)
from app.flows import change_device as change_device_flow
from app.patients.models import Patient
from app.sensors.registry import SENSORS

router = APIRouter(tags=["devices"])


@router.get("/device-kinds")
def list_kinds(_: Staff) -> Page[KindOut]:
    return Page(items=[KindOut.model_validate(sensor) for sensor in SENSORS.values()])


@router.post("/devices", status_code=201)
def enrol_device(given: DeviceIn, admin: Admin, db: Transaction) -> Enrolled:
    """The token is shown once."""
    return rotate_token(service.enrol(db, given, admin).id, admin, db)


@router.get("/devices")
def list_devices(
    person: Staff,
    db: Transaction,
    paging: Paging,
    patient_id: UUID | None = None,
    kind: Label = "",
    q: Label = "",
    unassigned: bool | None = None,
) -> Page[DeviceOut]:
    """By patient, then oldest first. `q` is a part of the id, the label or the patient's name."""
    audit.read(db, person, "devices", patient_id)
    query = service.listing(person)
    if patient_id:
        query = query.where(StoredAssignment.patient_id == patient_id)
    if unassigned is not None:
        query = query.where(Patient.unknown_wearer == unassigned)
    if kind:
        query = query.where(Device.kind == kind)
    if q:
        texts = (sa.cast(Device.id, sa.Text), Device.label, Patient.name)
        query = query.where(sa.or_(*(text.icontains(q, autoescape=True) for text in texts)))
    return paging.of(db, query, [Patient.name, Device.created_at, Device.id], service.shown)


@router.get("/devices/{device_id}")
def get_device(device_id: UUID, person: Staff, db: Transaction) -> DeviceOut:
    row = db.execute(service.listing(person).where(Device.id == device_id)).first()
    if row is None:
        raise NotFound(f"there is no device {device_id} on a patient of yours")
    device = service.shown(*row)
    audit.read(db, person, "devices", device.patient_id)
    return device


@router.patch("/devices/{device_id}")
def change_device(device_id: UUID, given: DeviceChange, admin: Admin, db: Transaction) -> DeviceOut:
    change_device_flow.change(db, device_id, given, admin)
    return get_device(device_id, admin, db)


@router.post("/devices/{device_id}/hand-on")
def hand_on(device_id: UUID, given: HandOn, person: Staff, db: Transaction) -> DeviceOut:
    """From now on the device is on another of your patients, or unassigned.

    What an unassigned device sends is kept and analysed, and its team sees that it is sending.
    """
    change_device_flow.hand_on(db, device_id, given.patient_id, person)
    return get_device(device_id, person, db)


@router.post("/devices/{device_id}/token")
def rotate_token(device_id: UUID, admin: Admin, db: Transaction) -> Enrolled:
    """The old token stops working at once."""
    return Enrolled(id=device_id, token=service.rotate_token(db, device_id, admin))


@router.delete("/devices/{device_id}/token", status_code=204)
def revoke_device_token(device_id: UUID, admin: Admin, db: Transaction) -> None:
    """Retires the device: it can send nothing, and its silence raises no alarm."""
    change_device_flow.retire(db, device_id, admin)
