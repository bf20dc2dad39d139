"""Issuing, checking and spending codes. `flows.pair_strap` turns a spent code into a device."""

import secrets
from datetime import datetime, timedelta
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from app.accounts import tokens
from app.api.errors import Conflict, Invalid, TooMany
from app.audit import service as audit
from app.devices.models import Device, StoredAssignment
from app.pairing.models import Pairing, PairingAttempt
from app.pairing.schemas import PairedStrap, PairingOut
from app.patients.models import Patient
from app.patients.staff import Person
from app.runtime import clock
from app.runtime.database import sql

LIFETIME = timedelta(minutes=10)
THROTTLE = timedelta(minutes=5)
FAILURES_FOR_ADDRESS = 10
FAILURES_IN_ALL = 1000
"""So the whole world has 2,000 tries at one code of 2⁴⁰."""

_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
"""Crockford's base 32, which has no two signs that look alike."""
_LOOK_ALIKES = str.maketrans("OIL", "011", "- ")
_THROTTLE_LOCK = 0x484C16


def issue(db: Session, patient_id: UUID, by: Person) -> tuple[str, datetime]:
    """A new code and its end. It replaces the patient's open one."""
    require_on_ward(db, patient_id)
    code = "-".join("".join(secrets.choice(_ALPHABET) for _ in range(4)) for _ in range(2))
    expires_at = clock.now() + LIFETIME
    fields = {"code_hash": _digest(code), "expires_at": expires_at, "issued_by": by.name}
    new = insert(Pairing).values(patient_id=patient_id, **fields)
    db.execute(new.on_conflict_do_update(index_elements=[Pairing.patient_id], set_=fields))
    audit.changed(db, by, "issued pairing code", patient_id)
    return code, expires_at


def require_on_ward(db: Session, patient_id: UUID) -> None:
    patient = db.get_one(Patient, patient_id)
    if patient.discharged_at or patient.unknown_wearer:
        raise Conflict("a strap can be connected only to a patient who is on the ward")


def withdraw(db: Session, patient_id: UUID) -> None:
    db.execute(sa.update(Pairing).filter_by(patient_id=patient_id).values(code_hash=None))


def count_attempt(db: Session, address: str) -> int:
    """Gives the attempt's id. Commit this before `spend`, so that parallel guesses all count."""
    sql(db, "SELECT pg_advisory_xact_lock(%(key)s)", key=_THROTTLE_LOCK)
    db.execute(sa.delete(PairingAttempt).where(PairingAttempt.at < clock.now() - THROTTLE))
    count = sa.func.count(PairingAttempt.id)
    there, in_all = db.execute(
        sa.select(count.filter(PairingAttempt.address == address), count)
    ).one()
    if there >= FAILURES_FOR_ADDRESS or in_all >= FAILURES_IN_ALL:
        raise TooMany("too many wrong codes; wait five minutes", THROTTLE.seconds)
    db.add(attempt := PairingAttempt(address=address))
    db.flush()
    return attempt.id


def spend(db: Session, code: str, attempt_id: int) -> Pairing:
    """The row's lock lets only one of two callers with the same code through."""
    is_open = (Pairing.code_hash == _digest(code)) & (Pairing.expires_at > clock.now())
    pairing = db.scalar(sa.select(Pairing).where(is_open).with_for_update())
    if pairing is None:
        raise Invalid("the code is wrong, already used, or over ten minutes old; ask for a new one")
    require_on_ward(db, pairing.patient_id)
    pairing.code_hash = None
    db.execute(sa.delete(PairingAttempt).filter_by(id=attempt_id))
    return pairing


def record_device(pairing: Pairing, device_id: UUID) -> None:
    pairing.device_id, pairing.paired_at = device_id, clock.now()


def paired_device(db: Session, patient_id: UUID) -> Device | None:
    """The device that the patient's last code gave, unless it has gone to someone else."""
    return db.scalar(
        sa.select(Device)
        .join(Pairing, Pairing.device_id == Device.id)
        .join(StoredAssignment, StoredAssignment.device_id == Device.id)
        .where(Pairing.patient_id == patient_id, StoredAssignment.patient_id == patient_id)
        .where(StoredAssignment.until_s.is_(None))
    )


def wearer_of(db: Session, device_id: UUID) -> UUID:
    """The patient for whom this device was paired, as long as they have it."""
    patient_id = db.scalar(sa.select(Pairing.patient_id).filter_by(device_id=device_id))
    if patient_id is None or paired_device(db, patient_id) is None:
        raise Conflict("this device is not the paired strap of a patient on the ward")
    return patient_id


def shown(db: Session, patient_id: UUID) -> PairingOut:
    pairing, device = db.get(Pairing, patient_id), paired_device(db, patient_id)
    if pairing is None:
        return PairingOut(code_expires_at=None, strap=None)
    strap = None
    if device and device.token_hash and pairing.paired_at:
        strap = PairedStrap(
            device_id=device.id, kind=device.kind, label=device.label, paired_at=pairing.paired_at
        )
    is_open = pairing.code_hash is not None and pairing.expires_at > clock.now()
    return PairingOut(code_expires_at=pairing.expires_at if is_open else None, strap=strap)


def _digest(code: str) -> bytes:
    return tokens.digest(code.upper().translate(_LOOK_ALIKES))
