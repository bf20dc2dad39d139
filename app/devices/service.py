"""Enrolling, changing and reassigning devices."""

import math
import time
from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.accounts import tokens
from app.accounts.access import not_a_device
from app.api.errors import Conflict, Invalid, NotFound
from app.audit import service as audit
from app.devices import assignments, traffic
from app.devices.assignments import Assignment
from app.devices.models import Device, StoredAssignment, Traffic
from app.devices.schemas import DeviceChange, DeviceIn, DeviceOut, Location
from app.patients import service as patients
from app.patients.models import Patient
from app.patients.staff import Person
from app.runtime import broker, clock
from app.runtime.database import after_commit, as_json
from app.sensors.registry import SENSORS
from app.sensors.spec import LONG_S, Input, Sensor

MAX_OPTIONS_BYTES = 256 * 1024
_SHIRT = "ecg-shirt"


def enrol(db: Session, given: DeviceIn, by: Person) -> Device:
    """The device has no token yet."""
    sensor = SENSORS.get(given.kind)
    if sensor is None:
        raise Invalid(f"there is no device kind {given.kind}; use {', '.join(SENSORS)}")
    first = sensor.inputs[0]
    rate_hz = first.rate_hz if given.sample_rate_hz is None else given.sample_rate_hz
    low, high = sensor.rate_range_hz
    if not low <= rate_hz <= high:
        raise Invalid(
            f"sample_rate_hz: a sample rate of {rate_hz:g} Hz does not suit the kind "
            f"{sensor.kind}, which needs {low:g} to {high:g} Hz"
        )
    if sensor.sends_intervals and given.counts_per_mv not in (None, first.counts_per_unit):
        raise Invalid(f"counts_per_mv: the kind {sensor.kind} has no gain to set; leave it out")
    device = Device(
        kind=sensor.kind,
        label=given.label,
        sample_rate_hz=rate_hz,
        counts_per_mv=given.counts_per_mv or first.counts_per_unit,
        mode=_mode(sensor, given.mode),
        method=_method(sensor, given.method),
        options=_options(sensor, given.options),
    )
    if not patients.lock(db, [given.patient_id]):
        raise NotFound(f"there is no patient {given.patient_id}")
    patients.readmit(db, given.patient_id, by)
    _add(db, device, given.patient_id)
    audit.changed(db, by, "enrolled device", given.patient_id, str(device.id))
    after_commit(db, broker.announce, "data", given.patient_id)
    return device


def enrol_recording(
    db: Session,
    patient_id: UUID,
    kind: str,
    first: Input,
    *,
    label: str,
    method: str,
    options: Mapping[str, Any],
) -> Assignment:
    """Adds the device that stands for an uploaded recording, whose first input is `first`.

    It does not lock the patient, whose alarms would otherwise wait for the whole import.
    """
    device = Device(
        kind=kind,
        label=label,
        sample_rate_hz=first.rate_hz,
        counts_per_mv=first.counts_per_unit,
        mode="full",
        method=method,
        options=options,
        uploaded=True,
    )
    _add(db, device, patient_id)
    db.flush()
    return assignments.of_devices(db, [device.id])[0]


def change(db: Session, device_id: UUID, given: DeviceChange, by: Person) -> int | None:
    """Changes the device, and gives the id of the assignment that this ended, if any."""
    device, assignment = _for_change(db, device_id)
    sensor = SENSORS[device.kind]
    if given.label is not None:
        device.label = given.label
    if given.method is not None:
        device.method = _method(sensor, given.method)
    if given.options is not None:
        device.options = _options(sensor, given.options)
    if given.mode not in (None, device.mode):
        device.mode, device.watched_since = _mode(sensor, given.mode), clock.now()
    if given.patient_id and given.patient_id != assignment.patient_id:
        _reassign(db, device, assignment, given.patient_id, by)
    fields = ", ".join(given.model_dump(exclude_none=True))
    audit.changed(db, by, "changed device", assignment.patient_id, f"{device.id}: {fields}")
    after_commit(db, broker.announce, "data", assignment.patient_id)
    return None if assignment.until_s is None else assignment.id


def hand_on(db: Session, device_id: UUID, patient_id: UUID | None, by: Person) -> int | None:
    """Gives the device to one of `by`'s patients, or to nobody. Gives the assignment that ended."""
    own = listing(by).where(Device.id == device_id).with_for_update(of=Device, key_share=True)
    if db.execute(own).first() is None:
        raise NotFound(f"there is no device {device_id} on a patient of yours")
    device, old = _for_change(db, device_id)
    if patient_id is None:
        if db.get_one(Patient, old.patient_id).unknown_wearer:
            return None
        patient_id = patients.add_unknown_wearer(db, old.patient_id).id
    elif not db.scalar(sa.select(Patient.id).filter_by(id=patient_id).where(by.sees(Patient.id))):
        raise NotFound(f"there is no patient {patient_id} among yours")
    if patient_id == old.patient_id:
        return None
    _reassign(db, device, old, patient_id, by)
    return old.id


def unassign_all(db: Session, patient_id: UUID, by: Person) -> None:
    """Takes every device off the patient. Their recordings stay."""
    for worn in assignments.of_patient(db, patient_id):
        if worn.is_current and not worn.uploaded:
            hand_on(db, worn.device_id, None, by)


def stream_until(db: Session, patient_id: UUID, until: datetime | None, by: Person) -> list[UUID]:
    """Tells the patient's devices that save power to stream until then, and gives their ids."""
    worn = sa.select(StoredAssignment.device_id).filter_by(patient_id=patient_id, until_s=None)
    saving = sa.update(Device).where(
        Device.id.in_(worn), Device.mode == "power_saving", Device.token_hash.is_not(None)
    )
    audit.changed(db, by, "watched live" if until else "stopped watching live", patient_id)
    after_commit(db, broker.announce, "data", patient_id)
    return list(db.scalars(saving.values(live_until=until).returning(Device.id)))


def rotate_token(db: Session, device_id: UUID, by: Person) -> str:
    device, assignment = _for_change(db, device_id)
    token = tokens.new("hld")
    device.token_hash, device.watched_since = tokens.digest(token), clock.now()
    audit.changed(db, by, "issued device token", assignment.patient_id, str(device.id))
    return token


def revoke_token(db: Session, device_id: UUID, by: Person) -> int:
    """Revokes the token and locks the patient. Gives the id of the device's assignment."""
    device, assignment = _for_change(db, device_id)
    device.token_hash = None
    patients.lock(db, [assignment.patient_id])
    audit.changed(db, by, "revoked device token", assignment.patient_id, str(device.id))
    return assignment.id


def lock_all_of_patient(db: Session, patient_id: UUID) -> None:
    """Locks every device that the patient has had. Take this before the patient's own lock."""
    own = sa.select(StoredAssignment.device_id).filter_by(patient_id=patient_id)
    db.execute(sa.select(Device.id).where(Device.id.in_(own)).with_for_update(key_share=True))


def revoke_all_on_patient(db: Session, patient_id: UUID) -> None:
    current = sa.select(StoredAssignment.device_id).filter_by(patient_id=patient_id, until_s=None)
    db.execute(sa.update(Device).where(Device.id.in_(current)).values(token_hash=None))


def set_gain(db: Session, device_id: UUID, counts_per_mv: float) -> None:
    """For an upload whose stored samples have been replaced by another lead's."""
    db.get_one(Device, device_id).counts_per_mv = counts_per_mv


def delete(db: Session, device_id: UUID) -> None:
    """Deletes the device with its assignments and all that refers to them."""
    db.execute(sa.delete(Device).where(Device.id == device_id))


def delete_unused(db: Session, device_ids: Collection[UUID]) -> None:
    """Deletes those of the devices that have no assignment left, past or present."""
    unused = ~sa.exists().where(StoredAssignment.device_id == Device.id)
    db.execute(sa.delete(Device).where(Device.id.in_(device_ids), unused))


def by_token(db: Session, token: str) -> Device:
    device = db.scalar(sa.select(Device).where(Device.token_hash == tokens.digest(token)))
    if device is None:
        raise not_a_device(db, token)
    return device


def current_assignment(db: Session, device_id: UUID) -> StoredAssignment:
    query = sa.select(StoredAssignment).where(StoredAssignment.device_id == device_id)
    assignment = db.scalar(query.where(StoredAssignment.until_s.is_(None)))
    if assignment is None:
        raise NotFound(f"there is no device {device_id}")
    return assignment


def working_kinds(db: Session, patient_id: UUID) -> list[str]:
    """The kinds of the devices that the patient has now, and that may send."""
    current = sa.select(StoredAssignment.device_id).filter_by(patient_id=patient_id, until_s=None)
    working = Device.id.in_(current) & Device.token_hash.is_not(None)
    return list(db.scalars(sa.select(Device.kind).where(working)))


def listing(person: Person) -> sa.Select[Device, StoredAssignment, Traffic, Patient]:
    """Devices with their present patient, as `shown` takes them."""
    return (
        sa.select(Device, StoredAssignment, Traffic, Patient)
        .join(
            StoredAssignment,
            (StoredAssignment.device_id == Device.id) & StoredAssignment.until_s.is_(None),
        )
        .join(Traffic, Traffic.device_id == Device.id)
        .join(Patient, Patient.id == StoredAssignment.patient_id)
        .where(person.sees(StoredAssignment.patient_id))
    )


def shown(
    device: Device, assignment: StoredAssignment, sent: Traffic, patient: Patient
) -> DeviceOut:
    samples = max(sent.summaries * LONG_S * device.sample_rate_hz, sent.samples)
    location = None
    if assignment.located_s is not None:
        located = vars(assignment) | {"time": assignment.located_s}
        location = Location.model_validate(located)
    return DeviceOut(
        **vars(device),
        revoked=device.token_hash is None and not device.uploaded,
        patient_id=assignment.patient_id,
        patient_name=patient.name,
        unassigned=patient.unknown_wearer,
        battery_percent=assignment.battery_percent,
        location=location,
        last_frame_at=sent.last_frame_at,
        requests=sent.requests,
        bytes=sent.bytes,
        full_transmission_bytes=round(samples * 1.5) if device.kind == _SHIRT else None,
    )


def _add(db: Session, device: Device, patient_id: UUID) -> None:
    db.add(device)
    db.flush()
    db.add(StoredAssignment(device_id=device.id, patient_id=patient_id))
    traffic.start(db, device.id)


def _for_change(db: Session, device_id: UUID) -> tuple[Device, StoredAssignment]:
    device = db.get(Device, device_id, with_for_update={"key_share": True})
    if device is None:
        raise NotFound(f"there is no device {device_id}")
    if device.uploaded:
        raise Conflict("this device stands for an uploaded recording, and cannot be changed")
    return device, current_assignment(db, device_id)


def _reassign(
    db: Session, device: Device, old: StoredAssignment, patient_id: UUID, by: Person
) -> None:
    if patient_id not in patients.lock(db, [old.patient_id, patient_id]):
        raise NotFound(f"there is no patient {patient_id}")
    old.until_s = max(math.floor(time.time()), old.since_s)
    db.add(StoredAssignment(device_id=device.id, patient_id=patient_id, since_s=old.until_s))
    device.watched_since, device.live_until = clock.now(), None
    patients.readmit(db, patient_id, by)
    audit.changed(db, by, "took device off", old.patient_id, str(device.id))
    audit.changed(db, by, "assigned device", patient_id, str(device.id))
    after_commit(db, broker.announce, "data", old.patient_id, patient_id)


def _mode(sensor: Sensor, mode: str | None) -> str:
    if sensor.kind == _SHIRT:
        return mode or "power_saving"
    if mode == "power_saving":
        raise Invalid(f"mode: a device of the kind {sensor.kind} sends no summaries; use full")
    return "full"


def _method(sensor: Sensor, method: str) -> str:
    if method not in sensor.methods:
        raise Invalid(f"method: {sensor.kind} has only {', '.join(sensor.methods)}")
    return method


def _options(sensor: Sensor, options: Mapping[str, Any]) -> dict[str, Any]:
    if not options:
        return {}
    if sensor.check_options is None:
        raise Invalid(f"options: the kind {sensor.kind} takes none")
    try:
        text = as_json(options)
        if len(text) > MAX_OPTIONS_BYTES:
            raise ValueError(f"over the limit of {MAX_OPTIONS_BYTES // 1024} KiB")
        if "\\u0000" in text:
            raise ValueError("must not hold a NUL character")
        sensor.check_options(options)
    except ValueError as error:
        raise Invalid(f"options: {error}") from None
    return dict(options)
