"""Status frames: the battery and location that they leave on an assignment."""

from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.devices.assignments import Assignment
from app.devices.models import StoredAssignment
from app.protocol.frames import Status


@dataclass(frozen=True, slots=True)
class StatusReport:
    assignment: Assignment
    status: Status
    late: bool


def record(db: Session, reports: Sequence[StatusReport]) -> list[tuple[StatusReport, bool]]:
    """Stores what the latest status of each assignment says, by measurement time.

    Gives the reports oldest first, each with whether it was the latest when its turn came.
    """
    if not reports:
        return []
    ids = {report.assignment.id for report in reports}
    query = sa.select(StoredAssignment).where(StoredAssignment.id.in_(ids))
    by_id = {stored.id: stored for stored in db.scalars(query)}
    recorded = []
    for report in sorted(reports, key=lambda report: report.status.time):
        stored, status = by_id[report.assignment.id], report.status
        if status.latitude is not None and status.time >= (stored.located_s or 0):
            stored.located_s = status.time
            stored.latitude, stored.longitude = status.latitude, status.longitude
        if is_latest := status.time >= (stored.status_s or 0):
            stored.status_s = status.time
            if status.battery_percent is not None:
                stored.battery_percent = status.battery_percent
        recorded.append((report, is_latest))
    db.flush()
    return recorded
