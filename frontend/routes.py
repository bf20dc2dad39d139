"""The clinicians' pages: thin shells, which their scripts fill through REST."""

from typing import Annotated
from uuid import UUID

from fastapi import FastAPI, Query, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy.orm import Session

from app.accounts.access import (
    COOKIE,
    DISPLAY,
    OwnPatient,
    Staff,
    Watcher,
    set_cookie,
    visible_patient,
)
from app.alarms import service as alarms
from app.api.transaction import Transaction
from app.audit import service as audit
from app.devices import assignments
from app.devices import service as devices
from app.sensors.registry import SENSORS
from frontend import admin, assets, panels, wear
from frontend.pages import answer_error, page_router, render

router = page_router()


def install(app: FastAPI) -> None:
    """Call after `problems.install`, whose handlers this extends to pages."""
    app.include_router(router)
    app.include_router(admin.router)
    app.include_router(panels.router)
    app.include_router(wear.router)
    assets.install(app)
    for kind in list(app.exception_handlers):
        app.add_exception_handler(kind, answer_error)


@router.get("/sign-in")
async def sign_in(request: Request, wanted: Annotated[str, Query(alias="next")] = "/") -> Response:
    # Browsers read "//host" and "/\host" as another site, and drop tabs and line breaks first.
    local = wanted.startswith("/") and wanted[1:2] not in ("/", "\\") and wanted.isprintable()
    return render(request, "sign_in.html", None, wanted=wanted if local else "/")


@router.get("/")
def board(request: Request, person: Watcher) -> Response:
    if person.role == DISPLAY:
        return RedirectResponse("/wall", 303)
    return render(request, "board.html", person)


@router.get("/wall")
def wall(request: Request, person: Watcher) -> Response:
    page = render(request, "wall.html", person)
    if person.role == DISPLAY and "authorization" not in request.headers:
        set_cookie(request, page, request.cookies[COOKIE], lasting=True)
    return page


@router.get("/display")
async def display(request: Request) -> Response:
    """The token is in the fragment, which reaches no log."""
    return render(request, "display.html", None)


@router.get("/handover")
def handover(request: Request, person: Staff) -> Response:
    return render(request, "handover.html", person)


@router.get("/worklist")
def worklist(request: Request, person: Staff) -> Response:
    return render(request, "worklist.html", person)


@router.get("/off-ward")
def off_ward(request: Request, person: Staff) -> Response:
    return render(request, "off_ward.html", person)


@router.get("/alarms")
def alarm_list(request: Request, person: Staff) -> Response:
    return render(request, "alarms.html", person)


@router.get("/alarms/{alarm_id}")
def alarm(request: Request, alarm_id: UUID, person: Staff, db: Transaction) -> Response:
    found = alarms.get(db, alarm_id, person)
    audit.read(db, person, "alarms", found.patient_id)
    patient = visible_patient(found.patient_id, person, db)
    return render(request, "alarm.html", person, alarm=found, patient=patient)


def _unwatched(db: Session, patient_id: UUID) -> str:
    """What none of the patient's working devices can see."""
    notes = [SENSORS[kind].unwatched for kind in devices.working_kinds(db, patient_id)]
    return notes[0] if notes and all(notes) else ""


def _add_patient_page(suffix: str, template: str) -> None:
    @router.get(f"/patients/{{patient_id}}{suffix}", name=template)
    def page(request: Request, patient: OwnPatient, person: Staff, db: Transaction) -> Response:
        audit.read(db, person, "patient", patient.id)
        worn = assignments.of_patient(db, patient.id)
        return render(
            request,
            f"patient/{template}.html",
            person,
            patient=patient,
            has_ecg=not worn or any(assignment.inputs[0].name == "ecg" for assignment in worn),
            unwatched=_unwatched(db, patient.id),
            has_views=any(map(panels.has_view, worn)),
        )


_add_patient_page("", "timeline")
for _tab in ("signal", "sensors", "care", "files", "review", "report"):
    _add_patient_page(f"/{_tab}", _tab)
