from collections.abc import Callable, Coroutine, Sequence
from typing import Any
from urllib.parse import urlencode
from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from sqlalchemy.orm import Session

from app.accounts.access import OwnPatient, Staff, visible_patient
from app.api import paging
from app.api.errors import NotFound, Refusal
from app.api.transaction import Transaction
from app.audit import service as audit
from app.devices import assignments
from app.devices import service as devices
from app.devices.models import Device, StoredAssignment
from app.fhir import resources, search
from app.fhir.resources import Resource
from app.patients.models import Patient
from app.patients.staff import Person
from app.runtime.settings import settings

_ISSUES = {401: "login", 403: "forbidden", 404: "not-found"}
_CONTROLS = ("_count", "_cursor", "_format", "_pretty")
_MOST_COUNT = 1000


class _Fhir(JSONResponse):
    media_type = "application/fhir+json"


class _Route(APIRoute):
    """Refusals are OperationOutcomes here, not problem documents."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def answer(request: Request) -> Response:
            try:
                return await handle(request)
            except RequestValidationError:
                refusal: Refusal = NotFound("there is nothing with this id")
            except Refusal as error:
                refusal = error
            code = _ISSUES.get(refusal.status, "invalid")
            issue = {"severity": "error", "code": code, "diagnostics": refusal.detail}
            outcome = {"resourceType": "OperationOutcome", "issue": [issue]}
            status = 400 if refusal.status == 422 else refusal.status
            return _Fhir(outcome, status, refusal.headers)

        return answer


# The CapabilityStatement describes these routes, so OpenAPI leaves them out.
router = APIRouter(prefix="/fhir", route_class=_Route, include_in_schema=False)


@router.get("/metadata")
def get_capabilities(request: Request) -> Response:
    return _Fhir(resources.capabilities(_base(request)))


@router.get("/Patient/{patient_id}")
def read_patient(patient: OwnPatient, person: Staff, db: Transaction) -> Response:
    audit.read(db, person, "patient", patient.id)
    return _Fhir(resources.patient(patient))


@router.get("/Patient")
def search_patients(request: Request, person: Staff, db: Transaction) -> Response:
    asked = _Search(request, "Patient")
    query = sa.select(Patient).where(person.sees(Patient.id))
    query = query.where(*(Patient.id.in_(_ids(each)) for each in asked.all("_id")))
    for name in asked.all("name"):
        words = (" " + Patient.name).icontains
        query = query.where(sa.or_(*(words(f" {n}", autoescape=True) for n in name.split(","))))
    audit.read(db, person, "patient list")
    page = asked.paging.of(db, query, [Patient.created_at, Patient.id], resources.patient)
    return asked.bundle(page.items, page.next)


@router.get("/Device/{device_id}")
def read_device(device_id: UUID, person: Staff, db: Transaction) -> Response:
    row = db.execute(devices.listing(person).where(Device.id == device_id)).first()
    if row is None:
        raise NotFound(f"there is no device {device_id} on a patient of yours")
    audit.read(db, person, "devices", row.StoredAssignment.patient_id)
    return _Fhir(resources.device(row.Device, row.StoredAssignment.patient_id))


@router.get("/Device")
def search_devices(request: Request, person: Staff, db: Transaction) -> Response:
    asked = _Search(request, "Device")
    query = devices.listing(person).with_only_columns(Device, StoredAssignment.patient_id)
    query = query.where(*(Device.id.in_(_ids(each)) for each in asked.all("_id")))
    patient_id = _patient_id(db, person, asked.all("patient"))
    if patient_id:
        query = query.where(StoredAssignment.patient_id == patient_id)
    audit.read(db, person, "devices", patient_id)
    page = asked.paging.of(db, query, [Device.created_at, Device.id], resources.device)
    return asked.bundle(page.items, page.next)


@router.get("/Observation/{observation_id}")
def read_observation(observation_id: str, person: Staff, db: Transaction) -> Response:
    if key := search.key_of(observation_id):
        own = sa.select(StoredAssignment.patient_id).where(StoredAssignment.id == key.assignment_id)
        if patient_id := db.scalar(own.where(person.sees(StoredAssignment.patient_id))):
            assignment = next(
                s for s in assignments.of_patient(db, patient_id) if s.id == key.assignment_id
            )
            if found := search.read(db, assignment, key):
                _audit_observations(db, person, patient_id, [found])
                return _Fhir(found)
    raise NotFound("there is no such observation of a patient of yours")


@router.get("/Observation")
def search_observations(request: Request, person: Staff, db: Transaction) -> Response:
    asked = _Search(request, "Observation", "_sort")
    patient_id = _patient_id(db, person, asked.all("patient") + asked.all("subject"))
    if patient_id is None:
        raise Refusal("patient: say whose observations to search")
    order = request.query_params.get("_sort", "date")
    if order not in ("date", "-date"):
        raise Refusal("_sort: use date or -date")
    worn = assignments.of_patient(db, patient_id)
    after = asked.paging.after(int, int, int, str)
    query = search.Query(
        [s for s in worn if all(s.device_id in _ids(each) for each in asked.all("device"))],
        search.names(asked.all("code"), asked.all("category")),
        asked.all("date"),
        order == "-date",
        search.Key(*after) if after else None,
    )
    found, last = search.page(db, query, asked.paging.limit)
    _audit_observations(db, person, patient_id, found)
    return asked.bundle(found, paging.cursor_of(last) if last else None)


@router.api_route("/{rest:path}", methods=["GET", "POST", "PUT", "PATCH", "DELETE"])
def refuse_the_rest(_: Staff) -> Response:
    raise NotFound("this server only reads and searches Patient, Device and Observation, by GET")


class _Search:
    def __init__(self, request: Request, kind: str, *controls: str) -> None:
        self._url = f"{_base(request)}/{kind}"
        known = (*resources.SEARCHES[kind], *_CONTROLS, *controls)
        given = [(name, value) for name, value in request.query_params.multi_items() if value]
        self._used = [(name, value) for name, value in given if name in known]
        # A filter that was quietly ignored would pass for one that was applied.
        if self._used != given and "handling=lenient" not in request.headers.get("prefer", ""):
            unknown = next(name for name, _ in given if name not in known)
            raise Refusal(f"{kind} has no search parameter {unknown}; use {', '.join(known)}")
        if len(given) > 50 or not all(value.isprintable() for _, value in given):
            raise Refusal("a search takes up to 50 parameters, with no control characters")
        if not all("json" in form for form in self.all("_format")):
            raise Refusal("_format: only json is served")
        count = request.query_params.get("_count") or "100"
        if not (count.isdecimal() and len(count) < 10 and int(count) > 0):
            raise Refusal("_count: give a whole number above 0")
        cursor = request.query_params.get("_cursor")
        self.paging = paging.Request(min(int(count), _MOST_COUNT), cursor)

    def all(self, name: str) -> list[str]:
        return [value for key, value in self._used if key == name]

    def bundle(self, found: Sequence[Resource], cursor: str | None) -> Response:
        links = {"self": self._used}
        if cursor:
            links["next"] = [*(p for p in self._used if p[0] != "_cursor"), ("_cursor", cursor)]
        bundle: Resource = {
            "resourceType": "Bundle",
            "type": "searchset",
            "link": [
                {"relation": r, "url": f"{self._url}?{urlencode(q)}"} for r, q in links.items()
            ],
        }
        if not (cursor or self.paging.cursor):
            bundle["total"] = len(found)
        if found:
            bundle["entry"] = [
                {"fullUrl": f"{self._url}/{r['id']}", "resource": r, "search": {"mode": "match"}}
                for r in found
            ]
        return _Fhir(bundle)


def _base(request: Request) -> str:
    return f"{(settings().public_url or str(request.base_url)).rstrip('/')}/fhir"


def _ids(references: str) -> list[UUID]:
    try:
        return [UUID(each.rpartition("/")[2]) for each in references.split(",")]
    except ValueError:
        return []


def _patient_id(db: Session, person: Person, references: Sequence[str]) -> UUID | None:
    if not references:
        return None
    ids = set(_ids(",".join(references)))
    if len(ids) != 1:
        raise Refusal("patient: give one patient's id")
    return visible_patient(ids.pop(), person, db).id


def _audit_observations(
    db: Session, person: Person, patient_id: UUID, found: Sequence[Resource]
) -> None:
    audit.read(db, person, "observations", patient_id)
    if any("valueSampledData" in each for each in found):
        audit.read(db, person, "raw signal", patient_id)
