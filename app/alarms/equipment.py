"""Alarms that come from a device's state and not from a window."""

from dataclasses import dataclass
from uuid import UUID

from app.alarm_rules import technical
from app.alarms.evidence import Evidence
from app.alarms.lifecycle import AlarmWriter
from app.devices.assignments import Assignment
from app.devices.models import StoredAssignment
from app.devices.status import StatusReport
from app.patients.models import Patient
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
    absence: bool = False
    """Taking the device off would cause it."""

    def cause(self, worn: Worn) -> str:
        return f"{self.key}:{worn.id}"

    def evidence(self, worn: Worn, at_s: float, late: bool) -> Evidence:
        where = (worn.patient_id, worn.id, self.cause(worn))
        what = (self.title, self.why, self.priority)
        return Evidence(*where, *what, clock.at(at_s), late=late, absence=self.absence)


SILENT = Fault(
    "silent",
    "Device silent",
    "No new signal of the present has come for too long, so the patient is not being watched. "
    "If the device is sending, it sends only its status or old data, or its clock is slow.",
    "medium",
    "new signal arrived",
    absence=True,
)
CLOCK = Fault(
    "clock",
    "Device clock wrong",
    "The device sent data dated in the future or before 2000, which was refused.",
    "low",
    "the device sent data with a plausible time",
)
OFFSET = Fault(
    "offset",
    "Device clock wrong",
    "The device's clock is off by a minute or more. Its signal is stored under the wrong time, "
    "and after a change of wearer perhaps under the wrong patient.",
    "medium",
    "the device no longer states a wrong time",
)
DISAGREEMENT = Fault(
    "disagreement",
    "Device clock jumped or stuck",
    "The device sent different signal for a time that is already stored. Its clock was set back "
    "or has stopped, or two devices share its token. Both versions are kept, and checked for "
    "arrests.",
    "medium",
    "its signal has agreed for two minutes",
)
BATTERY = Fault(
    "battery", "Low battery", "The device's battery is nearly empty.", "low", "it was charged"
)
ADJUST = Fault(
    "adjust",
    "Shirt needs adjusting",
    "The device reports poor contact. A shirt asks its wearer to adjust it; a strap cannot.",
    "low",
    "the node finds beats again",
    absence=True,
)
BUTTON = Fault(
    "button", "Call button", "The wearer pressed the button.", "high", "the press is over"
)


def set_state(
    writer: AlarmWriter, worn: Worn, fault: Fault, holds: bool, at_s: float, late: bool = False
) -> None:
    alarm = writer.open.get((worn.patient_id, fault.cause(worn)))
    if holds and not (alarm and alarm.active):
        # A device that nobody has may be left to run down.
        if not writer.db.get_one(Patient, worn.patient_id).unknown_wearer:
            writer.note(fault.evidence(worn, at_s, late))
    elif not holds and alarm and alarm.active:
        writer.end(alarm, fault.mended, max(clock.at(at_s), alarm.last_match))


def press(writer: AlarmWriter, worn: Worn, at_s: float, late: bool) -> None:
    """A press has no length: its alarm is over at once, and stays until acknowledged."""
    alarm = writer.note(BUTTON.evidence(worn, at_s, late))
    if alarm and alarm.active:
        writer.end(alarm, BUTTON.mended)


def note_disagreement(writer: AlarmWriter, worn: Assignment, received_s: float) -> None:
    """Call before the windows of the same signal decide alarms."""
    if not worn.uploaded:
        writer.disown_future(worn.patient_id, worn.id, received_s)
        set_state(writer, worn, DISAGREEMENT, True, received_s)


def answer_absence(writer: AlarmWriter, patient_id: UUID, by: str) -> None:
    """A standby explains absent signal, so it closes the equipment's alarms for that.

    Alarms on the body stay as they are, an asystole among them.
    """
    keys = {SILENT.key, ADJUST.key, *technical.RULES.by_name}
    for alarm in writer.open_of(patient_id):
        if alarm.kind == "equipment" and alarm.cause.rpartition(":")[0] in keys:
            writer.end(alarm, "the patient went on standby")
            if not alarm.acknowledged:
                writer.acknowledge(alarm, by)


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
