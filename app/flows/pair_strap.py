"""A paired strap's life: it gets a token for a code, it is taken off, and it is disconnected."""

from typing import NamedTuple
from uuid import UUID

from sqlalchemy.orm import Session

from app.audit import service as audit
from app.devices import service as devices
from app.devices.schemas import DeviceChange, DeviceIn
from app.flows import change_device, stand_by
from app.pairing import service as pairings
from app.pairing.schemas import Offer, Paired, Strap
from app.patients import service as patients
from app.patients import standby
from app.patients.schemas import StandbyIn
from app.patients.staff import Person
from app.protocol import beat_grid

WEARER = Person("(wearer)", "device")
_TAKING_OFF = StandbyIn(minutes=30, reason="The wearer is taking the strap off")


class _Model(NamedTuple):
    label: str
    kind: str
    sample_rate_hz: float
    counts_per_mv: float


_MODELS: dict[Strap, _Model] = {
    "polar-h10": _Model("Polar H10", "ecg-shirt", 130, 1000),
    "movesense": _Model("Movesense", "ecg-shirt", 200, 1000),
    "heart-rate": _Model("", "heart-rate-strap", beat_grid.RATE_HZ, beat_grid.COUNTS_PER_MS),
}


def redeem(db: Session, offer: Offer, attempt_id: int) -> Paired:
    """A patient has one paired strap, or the one before would be called silent for ever.

    A strap like the last keeps its device, so that a phone or a bridge can still send its backlog.
    """
    pairing = pairings.spend(db, offer.code, attempt_id)
    by = Person(f"{pairing.issued_by} (pairing code)", "clinician")
    model = _MODELS[offer.strap]
    label = offer.label or model.label
    device = pairings.paired_device(db, pairing.patient_id)
    if device and (device.kind, device.sample_rate_hz) == (model.kind, model.sample_rate_hz):
        change_device.change(
            db, device.id, DeviceChange(patient_id=None, label=label, mode="full"), by
        )
    else:
        if device and device.token_hash:
            change_device.retire(db, device.id, by)
        fields = model._replace(label=label)._asdict()
        device = devices.enrol(
            db, DeviceIn(patient_id=pairing.patient_id, mode="full", **fields), by
        )
    pairings.record_device(pairing, device.id)
    return Paired(token=devices.rotate_token(db, device.id, by), **vars(device))


def take_off(db: Session, patient_id: UUID) -> None:
    """The ward's standby, at the wearer's word. They cannot lengthen or shorten one that runs."""
    patients.lock(db, [patient_id])
    if standby.running(db, patient_id) is None:
        stand_by.begin(db, patient_id, _TAKING_OFF, WEARER)


def disconnect(db: Session, patient_id: UUID, by: Person) -> None:
    """Withdraws the patient's open code, and retires their paired strap."""
    pairings.withdraw(db, patient_id)
    if (device := pairings.paired_device(db, patient_id)) and device.token_hash:
        change_device.retire(db, device.id, by)
    audit.changed(db, by, "ended pairing", patient_id)
