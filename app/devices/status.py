"""Status frames: battery, location, the wearer's button and the node's own notice."""

from collections.abc import Sequence

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms import equipment
from app.alarms.lifecycle import Desk
from app.devices.models import Assignment
from app.devices.streams import Stream
from app.protocol.frames import Status

LOW_BATTERY_PERCENT = 15
CHARGED_PERCENT = 25


def record(db: Session, desk: Desk, statuses: Sequence[tuple[Stream, Status, bool]]) -> None:
    """Takes each status with whether it is late. The latest by measurement time stands."""
    if not statuses:
        return
    query = sa.select(Assignment).where(Assignment.id.in_({s.id for s, _, _ in statuses}))
    assignments = {assignment.id: assignment for assignment in db.scalars(query)}
    for stream, status, late in sorted(statuses, key=lambda each: each[1].time):
        worn = assignments[stream.id]
        if status.latitude is not None and status.time >= (worn.located_s or 0):
            worn.located_s = status.time
            worn.latitude, worn.longitude = status.latitude, status.longitude
        if status.button:
            equipment.press(desk, worn, status.time, late)
        if status.time < (worn.status_s or 0):
            continue
        worn.status_s = status.time
        equipment.set_state(desk, worn, equipment.ADJUST, status.adjust_shirt, status.time, late)
        if status.battery_percent is not None:
            worn.battery_percent = percent = status.battery_percent
            if not LOW_BATTERY_PERCENT < percent < CHARGED_PERCENT:
                low = percent <= LOW_BATTERY_PERCENT
                equipment.set_state(desk, worn, equipment.BATTERY, low, status.time, late)
    db.flush()
