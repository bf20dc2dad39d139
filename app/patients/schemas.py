import re
from datetime import date, datetime, timedelta
from typing import Annotated
from uuid import UUID

from pydantic import AfterValidator, BeforeValidator, Field

from app.api.fields import Body, Label, Name, Out, Text, Time
from app.runtime import clock


def _spelled_out(value: object) -> object:
    if isinstance(value, date) or (isinstance(value, str) and re.match(r"\d{4}-", value)):
        return value
    raise ValueError("must be a date like 1954-03-28")


def _lived(day: date) -> date:
    # Somewhere it is tomorrow already.
    if not date(1880, 1, 1) <= day <= clock.now().date() + timedelta(days=1):
        raise ValueError("must be from 1880 up to today")
    return day


BirthDate = Annotated[date, BeforeValidator(_spelled_out), AfterValidator(_lived)]


class PatientIn(Body):
    name: Name
    place: Label = Field("", description="A bed, room or address")
    simulated: bool = False
    team_id: UUID | None = Field(
        None, description="Left out: the default team, or for a clinician outside it, their own"
    )
    record_number: Label = ""
    birth_date: BirthDate | None = None
    indication: Label = Field("", description="Why the patient is monitored")
    pacemaker: bool = False


class PatientChange(Body):
    name: Name | None = None
    place: Label | None = None
    team_id: UUID | None = None
    record_number: Label | None = None
    birth_date: BirthDate | None = Field(None, description="Null removes it")
    indication: Label | None = None
    pacemaker: bool | None = None


class Identity(Out):
    """What tells one patient from another, wherever they are shown."""

    id: UUID
    name: str
    place: str
    simulated: bool
    team_id: UUID
    record_number: str
    birth_date: date | None
    indication: str
    pacemaker: bool
    discharged_at: datetime | None
    unknown_wearer: bool = Field(description="Stands for whoever wears an unassigned device")


class PatientOut(Identity):
    created_at: datetime


class Likeness(Out):
    patient: PatientOut
    why: str


class PatientSaved(PatientOut):
    likely_duplicates: list[Likeness] = Field([], description="A warning; the patient was saved")


class StandbyIn(Body):
    minutes: float = Field(30, gt=0, le=240)
    reason: Label = ""


class StandbyOut(Out):
    since: datetime
    until: datetime
    reason: str
    by: str


class TeamIn(Body):
    name: Name


class TeamOut(Out):
    id: UUID
    name: str
    is_default: bool


class NoteIn(Body):
    text: Text = Field(min_length=1)
    time: Time | None = Field(None, description="Its place on the timeline; now if left out")


class NoteOut(Out):
    id: UUID
    time: datetime
    author: str
    text: str
