from datetime import datetime
from typing import Annotated, Literal
from uuid import UUID

from pydantic import Field, StringConstraints

from app.api.fields import Body, Name, Out

Role = Literal["admin", "clinician"]
Username = Annotated[
    str, StringConstraints(to_lower=True, pattern=r"^[A-Za-z0-9][A-Za-z0-9._@+-]{0,99}$")
]
Password = Annotated[str, StringConstraints(min_length=10, max_length=200)]
Teams = Annotated[list[UUID], Field(max_length=1000)]


class SignIn(Body):
    username: Annotated[str, StringConstraints(max_length=200)]
    password: Annotated[str, StringConstraints(max_length=200)]


class Me(Out):
    username: str
    role: str
    csrf_token: str | None


class PasswordChange(Body):
    current: Annotated[str, StringConstraints(max_length=200)]
    new: Password


class UserIn(Body):
    username: Username
    password: Password
    role: Role = "clinician"
    team_ids: Teams | None = Field(None, description="Left out: the default team")


class UserChange(Body):
    password: Password | None = None
    role: Role | None = None
    disabled: bool | None = None
    team_ids: Teams | None = None


class UserOut(Out):
    id: UUID
    username: str
    role: str
    disabled: bool
    team_ids: list[UUID]


class TokenIn(Body):
    label: Name
    expires_in_days: int | None = Field(None, ge=1, le=3650)


class TokenOut(Out):
    id: UUID
    user_id: UUID
    label: str
    created_at: datetime
    expires_at: datetime | None


class IssuedToken(Out):
    id: UUID
    token: str


class DisplayIn(Body):
    label: Name
    team_id: UUID | None = Field(None, description="Left out: the default team")


class DisplayOut(Out):
    id: UUID
    team_id: UUID
    label: str
    created_at: datetime


class DisplaySignIn(Body):
    token: Annotated[str, StringConstraints(max_length=200)]
