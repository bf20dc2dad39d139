from collections.abc import Callable, Coroutine, Sequence
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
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
from app.fhir.bundles import Fhir, Given, Search, base_url
from app.fhir.resources import Resource
from app.patients.models import Patient
from app.patients.staff import Person

_ISSUES = {401: "login", 403: "forbidden", 404: "not-found"}
_MOST_IDS = 100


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
            return Fhir(outcome, status, refusal.headers)

        return answer


# The CapabilityStatement describes these routes, so OpenAPI leaves them out.
router = APIRouter(prefix="/fhir", route_class=_Route, include_in_schema=False)


@router.get("/metadata")
def get_capabilities(request: Request) -> Response:
    return Fhir(resources.capabilities(base_url(request)))


@router.get("/Patient/{patient_id}")
def read_patient(patient: OwnPatient, person: Staff, db: Transaction) -> Response:
    audit.read(db, person, "patient", patient.id)
    return Fhir(resources.patient(patient))


@router.get("/Patient")
@router.post("/Patient/_search")
def search_patients(request: Request, person: Staff, given: Given, db: Transaction) -> Response:
    asked = Search(request, given, "Patient")
    query = sa.select(Patient).where(person.sees(Patient.id))
    query = query.where(*(Patient.id.in_(_ids(each)) for each in asked.all("_id")))
    for names in asked.all("name"):
        query = query.where(sa.or_(*(_has_word(Patient.name, name) for name in names.split(","))))
    audit.read(db, person, "patient list")
    return asked.of(db, query, [Patient.created_at, Patient.id], resources.patient)


@router.get("/Device/{device_id}")
def read_device(device_id: UUID, person: Staff, db: Transaction) -> Response:
    row = db.execute(devices.listing(person).where(Device.id == device_id)).first()
    if row is None:
        raise NotFound(f"there is no device {device_id} on a patient of yours")
    audit.read(db, person, "devices", row.StoredAssignment.patient_id)
    return Fhir(resources.device(row.Device, row.StoredAssignment.patient_id))


@router.get("/Device")
@router.post("/Device/_search")
def search_devices(request: Request, person: Staff, given: Given, db: Transaction) -> Response:
    asked = Search(request, given, "Device")
    query = devices.listing(person).with_only_columns(Device, StoredAssignment.patient_id)
    query = query.where(*(Device.id.in_(_ids(each)) for each in asked.all("_id")))
    patient_id = _patient_id(db, person, asked.all("patient"))
    if patient_id:
        query = query.where(StoredAssignment.patient_id == patient_id)
    audit.read(db, person, "devices", patient_id)
    return asked.of(db, query, [Device.created_at, Device.id], resources.device)


@router.get("/Observation/{observation_id}")
def read_observation(observation_id: str, person: Staff, db: Transaction) -> Response:
    keys = _keys([observation_id]) or set()
    worn = _assignments_of(db, person, keys)
    found, _ = search.page(db, search.Query(worn, search.names([], []), keys=keys), 1)
    if not found or "," in observation_id:
        raise NotFound("there is no such observation of a patient of yours")
    _audit_observations(db, person, worn[0].patient_id, found)
    return Fhir(found[0])


@router.get("/Observation")
@router.post("/Observation/_search")
def search_observations(request: Request, person: Staff, given: Given, db: Transaction) -> Response:
    asked = Search(request, given, "Observation", "_sort")
    patient_id = _patient_id(db, person, asked.all("patient") + asked.all("subject"))
    keys = _keys(asked.all("_id"))
    if patient_id:
        worn = assignments.of_patient(db, patient_id)
    elif keys is not None:
        worn = _assignments_of(db, person, keys)
    else:
        raise Refusal("patient: say whose observations to search, or give _id")
    if (order := asked.last("_sort", "date")) not in ("date", "-date"):
        raise Refusal("_sort: use date or -date")
    after = asked.paging.after(int, int, int, str)
    query = search.Query(
        [s for s in worn if all(s.device_id in _ids(each) for each in asked.all("device"))],
        search.names(asked.all("code"), asked.all("category")),
        asked.all("date"),
        order == "-date",
        search.Key(*after) if after else None,
        keys,
    )
    found, last = search.page(db, query, asked.paging.limit) if asked.paging.limit else ([], None)
    for owner in {patient_id} if patient_id else {each.patient_id for each in worn}:
        own = [each for each in found if each["subject"]["reference"].endswith(str(owner))]
        _audit_observations(db, person, owner, own)
    cursor = paging.cursor_of(last) if last else None
    return asked.bundle(found, cursor, lambda: search.total(db, query))


@router.api_route("/{rest:path}", methods=["GET", "POST", "PUT", "PATCH", "DELETE"])
def refuse_the_rest(_: Staff) -> Response:
    raise NotFound("this server only reads and searches Patient, Device and Observation")


def _has_word(text: Any, start: str) -> sa.ColumnElement[bool]:
    """Whether a word of `text` begins so, whatever its case and accents, as R4 compares strings."""

    def plain(value: Any) -> sa.ColumnElement[str]:
        apart = sa.func.lower(sa.func.normalize(value, sa.literal_column("NFKD")))
        bare = sa.func.regexp_replace(apart, "[\u0300-\u036f]", "", "g")
        # These letters have their stroke built in, and do not come apart.
        bare = sa.func.translate(bare, "øłđħ\u0131ς-", "oldhiσ ")
        return sa.func.concat(" ", sa.func.replace(bare, "ß", "ss"))

    return sa.func.strpos(plain(text), plain(start)) > 0


def _keys(parameters: Sequence[str]) -> set[search.Key] | None:
    """The Observations that every one of these lists of ids names; None if there is no list."""
    if any(each.count(",") >= _MOST_IDS for each in parameters):
        raise Refusal(f"_id: give up to {_MOST_IDS} ids")
    lists = [set(filter(None, map(search.key_of, each.split(",")))) for each in parameters]
    return set.intersection(*lists) if lists else None


def _assignments_of(
    db: Session, person: Person, keys: set[search.Key]
) -> list[assignments.Assignment]:
    ids = {key.assignment_id for key in keys}
    owners = sa.select(StoredAssignment.patient_id).distinct()
    owners = owners.where(StoredAssignment.id.in_(ids), person.sees(StoredAssignment.patient_id))
    worn = (
        each for owner in db.scalars(owners).all() for each in assignments.of_patient(db, owner)
    )
    return [each for each in worn if each.id in ids]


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
