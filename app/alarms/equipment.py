"""Alarms that come from a device's state and not from a window."""

from dataclasses import dataclass

from app.alarms.lifecycle import AlarmWriter, Evidence
from app.devices.assignments import Assignment
from app.devices.models import StoredAssignment
from app.devices.status import StatusReport
from app.runtime import clock

LOW_BATTERY_PERCENT = 15
CHARGED_PERCENT = 25

Worn = Assignment | StoredAssignment


@dataclass(frozen=True)
class Fault:
    key: str
    title: str
    why: str
    priority: str
    mended: str

    def cause(self, worn: Worn) -> str:
        return f"{self.key}:{worn.id}"

    def evidence(self, worn: Worn, at_s: float, late: bool) -> Evidence:
        where = (worn.patient_id, worn.id, self.cause(worn))
        return Evidence(*where, self.title, self.why, self.priority, clock.at(at_s), late=late)


SILENT = Fault(
    "silent",
    "Device silent",
    "The device has sent nothing for too long. The patient is not being watched.",
    "medium",
    "the device was heard again",
)
CLOCK = Fault(
    "clock",
    "Device clock wrong",
    "The device sent data dated in the future or before 2000, which was refused.",
    "low",
    "the device sent data with a plausible time",
)
BATTERY = Fault(
    "battery", "Low battery", "The device's battery is nearly empty.", "low", "it was charged"
)
ADJUST = Fault(
    "adjust",
    "Shirt needs adjusting",
    "The node keeps finding artifacts, and has asked the wearer to adjust the shirt.",
    "low",
    "the node finds beats again",
)
BUTTON = Fault(
    "button", "Call button", "The wearer pressed the button.", "high", "the press is over"
)


def set_state(
    writer: AlarmWriter, worn: Worn, fault: Fault, holds: bool, at_s: float, late: bool = False
) -> None:
    alarm = writer.open.get((worn.patient_id, fault.cause(worn)))
    if holds and not (alarm and alarm.active):
        writer.note(fault.evidence(worn, at_s, late))
    elif not holds and alarm and alarm.active:
        writer.end(alarm, fault.mended, max(clock.at(at_s), alarm.last_match))


def press(writer: AlarmWriter, worn: Worn, at_s: float, late: bool) -> None:
    """A press has no length: its alarm is over at once, and stays until acknowledged."""
    alarm = writer.note(BUTTON.evidence(worn, at_s, late))
    if alarm and alarm.active:
        writer.end(alarm, BUTTON.mended)


def follow_status(writer: AlarmWriter, report: StatusReport, is_latest: bool) -> None:
    """Raises and ends the alarms that a status frame decides. A button counts however old it is."""
    worn, status, late = report.assignment, report.status, report.late
    if status.button:
        press(writer, worn, status.time, late)
    if not is_latest:
        return
    set_state(writer, worn, ADJUST, status.adjust_shirt, status.time, late)
    percent = status.battery_percent
    if percent is not None and not LOW_BATTERY_PERCENT < percent < CHARGED_PERCENT:
        set_state(writer, worn, BATTERY, percent <= LOW_BATTERY_PERCENT, status.time, late)
