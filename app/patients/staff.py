"""A member of staff, and the patients whom their care teams let them see."""

from dataclasses import dataclass
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from app.patients.models import Membership, Patient


@dataclass(frozen=True)
class Person:
    name: str
    role: str
    user_id: UUID | None = None
    credential_id: UUID | None = None
    display_team_id: UUID | None = None
    """Set for a display, which sees this team alone."""

    @property
    def is_admin(self) -> bool:
        return self.role == "admin"

    def sees(self, patient_id: Any) -> sa.ColumnElement[bool]:
        """A filter on a column of patient ids."""
        if self.is_admin:
            return sa.true()
        if self.display_team_id:
            shown = sa.select(Patient.id).where(Patient.team_id == self.display_team_id)
            return sa.type_coerce(patient_id.in_(shown.correlate(None)), sa.Boolean)
        own = sa.select(Patient.id).join(Membership, Membership.team_id == Patient.team_id)
        visible = own.where(Membership.user_id == self.user_id).correlate(None)
        return sa.type_coerce(patient_id.in_(visible), sa.Boolean)


CONSOLE = Person("(command line)", "admin")
