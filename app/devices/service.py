"""Enrolling, changing and reassigning devices."""

import math
import time
from collections.abc import Mapping
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.accounts import tokens
from app.accounts.access import Person, not_a_device
from app.alarms import lifecycle
from app.api.errors import Conflict, Invalid, NotFound
from app.audit import service as audit
from app.devices.models import Assignment, Device, Traffic
from app.devices.schemas import DeviceChange, DeviceIn, DeviceOut, Location
from app.patients import service as patients
from app.patients.models import Patient
from app.runtime import broker, clock
from app.runtime.database import after_commit, as_json
from app.sensors.registry import SENSORS
from app.sensors.spec import LONG_S, Sensor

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
    db.add(device)
    db.flush()
    db.add(Assignment(device_id=device.id, patient_id=given.patient_id))
    db.add(Traffic(device_id=device.id))
    audit.changed(db, by, "enrolled device", given.patient_id, str(device.id))
    after_commit(db, broker.announce, "data", given.patient_id)
    return device


def change(db: Session, device_id: UUID, given: DeviceChange, by: Person) -> None:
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
        _reassign(db, device, assignment, given.patient_id)
        audit.changed(db, by, "assigned device", given.patient_id, str(device.id))
    fields = ", ".join(given.model_dump(exclude_none=True))
    audit.changed(db, by, "changed device", assignment.patient_id, f"{device.id}: {fields}")
    after_commit(db, broker.announce, "data", assignment.patient_id)


def rotate_token(db: Session, device_id: UUID, by: Person) -> str:
    device, assignment = _for_change(db, device_id)
    token = tokens.new("hld")
    device.token_hash, device.watched_since = tokens.digest(token), clock.now()
    audit.changed(db, by, "issued device token", assignment.patient_id, str(device.id))
    return token


def revoke_token(db: Session, device_id: UUID, by: Person) -> None:
    device, assignment = _for_change(db, device_id)
    device.token_hash = None
    patients.lock(db, [assignment.patient_id])
    lifecycle.end_for_assignment(db, assignment.id, "the device's token was revoked")
    audit.changed(db, by, "revoked device token", assignment.patient_id, str(device.id))


def by_token(db: Session, token: str) -> Device:
    device = db.scalar(sa.select(Device).where(Device.token_hash == tokens.digest(token)))
    if device is None:
        raise not_a_device(db, token)
    return device


def current_assignment(db: Session, device_id: UUID) -> Assignment:
    query = sa.select(Assignment).where(Assignment.device_id == device_id)
    assignment = db.scalar(query.where(Assignment.until_s.is_(None)))
    if assignment is None:
        raise NotFound(f"there is no device {device_id}")
    return assignment


def listing(person: Person) -> sa.Select[Device, Assignment, Traffic, str]:
    """Devices with their present patient, as `shown` takes them."""
    return (
        sa.select(Device, Assignment, Traffic, Patient.name)
        .join(Assignment, (Assignment.device_id == Device.id) & Assignment.until_s.is_(None))
        .join(Traffic, Traffic.device_id == Device.id)
        .join(Patient, Patient.id == Assignment.patient_id)
        .where(person.sees(Assignment.patient_id))
    )


def shown(device: Device, assignment: Assignment, traffic: Traffic, patient_name: str) -> DeviceOut:
    samples = max(traffic.summaries * LONG_S * device.sample_rate_hz, traffic.samples)
    location = None
    if assignment.located_s is not None:
        located = vars(assignment) | {"time": assignment.located_s}
        location = Location.model_validate(located)
    return DeviceOut(
        **vars(device),
        revoked=device.token_hash is None and not device.uploaded,
        patient_id=assignment.patient_id,
        patient_name=patient_name,
        battery_percent=assignment.battery_percent,
        location=location,
        last_frame_at=traffic.last_frame_at,
        requests=traffic.requests,
        bytes=traffic.bytes,
        full_transmission_bytes=round(samples * 1.5) if device.kind == _SHIRT else None,
    )


def _for_change(db: Session, device_id: UUID) -> tuple[Device, Assignment]:
    device = db.get(Device, device_id, with_for_update={"key_share": True})
    if device is None:
        raise NotFound(f"there is no device {device_id}")
    if device.uploaded:
        raise Conflict("this device stands for an uploaded recording, and cannot be changed")
    return device, current_assignment(db, device_id)


def _reassign(db: Session, device: Device, old: Assignment, patient_id: UUID) -> None:
    if patient_id not in patients.lock(db, [old.patient_id, patient_id]):
        raise NotFound(f"there is no patient {patient_id}")
    old.until_s = max(math.floor(time.time()), old.since_s)
    db.add(Assignment(device_id=device.id, patient_id=patient_id, since_s=old.until_s))
    device.watched_since = clock.now()
    lifecycle.end_for_assignment(db, old.id, lifecycle.REASSIGNED)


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
