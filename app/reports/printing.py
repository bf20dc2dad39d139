"""A report's content in the layout that `heartloom analyze` shares."""

from collections.abc import Iterator
from datetime import datetime

from app.patients.schemas import Identity
from app.reporting import document
from app.reporting.clock import Clock
from app.reporting.document import UNREVIEWED, Document, Table
from app.reporting.words import counted, listed
from app.reports.content import Compiled
from app.reports.models import ReportVersion
from app.reports.schemas import Content


def render(compiled: Compiled, row: ReportVersion | None = None, pending: str | None = None) -> str:
    """`pending` says what is still being analysed."""
    content, material = compiled.content, compiled.found.material
    patient, signature, amendment = content.patient, None, None
    if row and row.signed_at:
        signature = f"Signed by {row.signed_by}, {_when(material.clock, row.signed_at)}."
    if row and row.amends_id:
        amendment = f"Version {row.version}, which amends version {row.version - 1}: {row.reason}"
    about = [
        ("Source", "; ".join(content.sources)),
        ("Monitored for", patient.indication),
        ("Pacemaker", "Yes" if patient.pacemaker else ""),
    ]
    review = _review(content, signature) + (f" Incomplete: {pending}." if pending else "")
    return document.render(
        Document(
            patient.name,
            list(_particulars(patient)),
            about,
            material,
            content.holter,
            [(each.metric, each.low, each.mean, each.high) for each in content.spreads],
            [(each.metric, each.total) for each in content.totals],
            content.ecg_strips,
            list(_tables(content, material.clock)),
            review,
            row.conclusion if row else "",
            signature,
            amendment,
            content.fingerprint,
        )
    )


def _when(clock: Clock, time: datetime) -> str:
    return clock.show(time.timestamp(), "%-d %b %Y, %H:%M")


def _particulars(patient: Identity) -> Iterator[str]:
    if patient.record_number:
        yield f"No. {patient.record_number}"
    if born := patient.birth_date:
        yield f"Born {born.day} {born:%b %Y}"
    if patient.place:
        yield patient.place
    if patient.simulated:
        yield "Simulated"


def _review(content: Content, signature: str | None) -> str:
    made = content.corrections
    corrected = made.count and f"{counted(made.count, 'correction')} by {listed(made.by)}"
    if signature:
        return f"{signature} The automatic analysis has {corrected or 'no corrections'}."
    return f"Not signed. Automatic analysis, with {corrected}." if corrected else UNREVIEWED


def _tables(content: Content, clock: Clock) -> Iterator[Table]:
    if content.alarms:
        rows = [
            [a.title, a.priority.capitalize(), *map(str, (a.count, a.marked_true, a.marked_false))]
            for a in content.alarms
        ]
        yield Table("Alarms", ("Alarm", "Priority", "Count", "Marked true", "Marked false"), rows)
    elif any(device.uploaded for device in content.devices):
        said = "An uploaded recording never raises alarms, whatever it holds: see the findings."
        yield Table("Alarms", (), [[said]])
    elif content.devices:
        yield Table("Alarms", (), [["None was raised. Not every finding raises one."]])
    if content.findings:
        rows = [[each.pattern, f"{each.windows:,}"] for each in content.findings]
        yield Table("Patterns that matched, before corrections", ("Pattern", "Windows"), rows)
    if content.notes:
        rows = [[_when(clock, note.time), note.author, note.text] for note in content.notes]
        yield Table("Notes", ("Time", "By", "Note"), rows)
