"""What messages say."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.alarms import orphans
from app.alarms.models import Alarm
from app.devices.models import StoredAssignment
from app.notifications import links
from app.patients.models import Patient
from app.runtime import clock

_LEAST_WORDS = 60
"""Characters that the short form keeps for words, even if the link then has to go."""


@dataclass(frozen=True)
class Words:
    title: str
    body: str
    brief: str
    link: str


def of_event(db: Session, members: Sequence[Alarm], occasion: str) -> Words:
    """`members` are the event's alarms, worst first."""
    lead, *lesser = members
    patient = db.get_one(Patient, lead.patient_id)
    cause, link = _cause(lead), f"{links.base()}/alarms/{lead.id}"
    known_as = f"record {patient.record_number}, " if patient.record_number else ""
    lines = [
        f"Patient: {patient.name} ({known_as}{patient.id})",
        f"Cause: {cause}",
        # `why` quotes one window, which may hold only a part of the episode.
        lead.in_words if lead.event_s is not None else lead.why,
        f"With it: {', '.join(map(_cause, lesser))}" if lesser else "",
        f"Since: {_written(lead.true_since)}" + (" (the data came late)" if lead.late else ""),
        f"State: {_state(lead)}; {occasion}",
        f"Last known location: {_location(db, patient)}",
        link,
    ]
    # So that neither a long name nor a long place can push the other out.
    who = ", ".join(filter(None, [_cut(patient.place, 20), _cut(patient.name, 30)]))
    over = ", device moved" if lead.end_reason == orphans.REASSIGNED else ", over"
    state = ("" if lead.active else over) + (", late" if lead.late else "")
    return Words(
        title=f"{lead.priority.capitalize()} alarm for {patient.name}: {cause}",
        body="\n".join(filter(None, lines)),
        brief=f"{lead.priority.upper()} {_cut(cause, 40)}: {who}{state}.\n{lead.in_words}",
        link=link,
    )


def of_test(sender: str) -> Words:
    link = f"{links.base()}/alarms"
    return Words(
        title="Heartloom test: this is no alarm",
        body=f"{sender} is testing that alarms reach you. Check that this link opens:\n{link}",
        brief="Heartloom test: this is no alarm.",
        link=link,
    )


def short_form(brief: str, link: str, room: int) -> str:
    """At most `room` characters. The link is whole or left out, as a cut one opens nothing."""
    facts, _, figures = brief.partition("\n")
    ending = f" {link}" if link else ""
    if room - len(ending) < min(len(facts), _LEAST_WORDS):
        ending = ""
    room -= len(ending)
    # The figures come whole too: "3 min" is not the start of "3 min 20 s".
    whole = f"{facts} {figures}".strip()
    return (whole if len(whole) <= room else _cut(facts, room)) + ending


def _cut(text: str, room: int) -> str:
    """Cuts between words where it can, and shows that it did."""
    if len(text) <= room:
        return text
    word = text.rfind(" ", 0, room - 1)
    return text[: word if word > room // 2 else room - 2] + ".."


def _state(alarm: Alarm) -> str:
    if alarm.active:
        return "active"
    if alarm.end_reason == orphans.REASSIGNED:
        # Nothing showed that it is over, and a slow clock dates the next wearer's signal so.
        return f"unknown, as {alarm.end_reason}. If its clock is slow, this may be theirs"
    return "over"


def _cause(alarm: Alarm) -> str:
    return " ".join(alarm.title.split())


def _location(db: Session, patient: Patient) -> str:
    located = (StoredAssignment.patient_id == patient.id) & StoredAssignment.located_s.is_not(None)
    worn = db.scalar(
        sa.select(StoredAssignment).where(located).order_by(StoredAssignment.located_s.desc())
    )
    if worn is None or worn.located_s is None:
        return patient.place or "unknown"
    fix = f"{worn.latitude:.5f}, {worn.longitude:.5f} at {_written(clock.at(worn.located_s))}"
    return f"{fix}; usually at {patient.place}" if patient.place else fix


def _written(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
