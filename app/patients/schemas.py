from datetime import datetime
from uuid import UUID

from pydantic import Field

from app.api.fields import Body, Label, Name, Out, Text, Time


class PatientIn(Body):
    name: Name
    place: Label = Field("", description="A bed, room or address")
    simulated: bool = False
    team_id: UUID | None = Field(
        None, description="Left out: the default team, or for a clinician outside it, their own"
    )


class PatientChange(Body):
    name: Name | None = None
    place: Label | None = None
    team_id: UUID | None = None


class PatientOut(Out):
    id: UUID
    name: str
    place: str
    simulated: bool
    team_id: UUID
    created_at: datetime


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
