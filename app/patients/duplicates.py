"""Patients who may be the same person, or may be taken for each other."""

import re
import unicodedata
from datetime import date
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.patients.models import Patient
from app.patients.schemas import Likeness, PatientOut
from app.patients.staff import Person

_MOST = 20


def name_key(name: str) -> tuple[str, ...]:
    """A name's words, whatever their case, accents and order: `Núñez, Ana` is `ana nunez`."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return tuple(sorted(re.findall(r"\w+", "".join(letters).casefold())))


def find(
    db: Session,
    person: Person,
    name: str,
    birth_date: date | None,
    record_number: str,
    other_than: UUID | None = None,
) -> list[Likeness]:
    """Among the patients whom `person` may see, discharged ones too."""
    words, number = name_key(name), _number_key(record_number)
    query = sa.select(Patient.id, Patient.name, Patient.birth_date, Patient.record_number).where(
        person.sees(Patient.id), ~Patient.unknown_wearer, Patient.id.is_distinct_from(other_than)
    )
    found = []
    for other in db.execute(query):
        own_words = name_key(other.name)
        same_birth = birth_date is not None and birth_date == other.birth_date
        if number and number == _number_key(other.record_number):
            found.append((0, other.id, "the same record number"))
        elif words and words == own_words and same_birth:
            found.append((1, other.id, "the same name and birth date"))
        elif same_birth and set(words) & set(own_words):
            found.append((2, other.id, "a similar name and the same birth date"))
        elif words and words == own_words:
            found.append((3, other.id, "the same name"))
    return [
        Likeness(patient=PatientOut.model_validate(db.get_one(Patient, patient_id)), why=why)
        for _, patient_id, why in sorted(found)[:_MOST]
    ]


def _number_key(record_number: str) -> str:
    return re.sub(r"[\W_]", "", record_number).casefold()
