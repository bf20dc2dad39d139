"""Stored things as FHIR R4 resources."""

from collections.abc import Mapping
from datetime import datetime
from importlib.metadata import version
from typing import Any
from uuid import UUID

import numpy as np

from app.devices.assignments import Assignment
from app.devices.models import Device
from app.observations.minutes import Counts
from app.observations.models import Observation
from app.patients.models import Patient
from app.protocol.codec import MISSING
from app.runtime import clock
from app.sensors.registry import METRICS, SENSORS
from app.sensors.spec import BLOCK_S

Resource = dict[str, Any]

ECG = "ecg"
VITAL_SIGNS = ("heart_rate", "respiratory_rate")
CATEGORIES = "http://terminology.hl7.org/CodeSystem/observation-category"
SEARCHES: Mapping[str, Mapping[str, str]] = {
    "Patient": {"_id": "token", "name": "string"},
    "Device": {"_id": "token", "patient": "reference"},
    "Observation": {
        "_id": "token",
        "patient": "reference",
        "subject": "reference",
        "device": "reference",
        "code": "token",
        "category": "token",
        "date": "date",
    },
}

_LOINC, _UCUM = "http://loinc.org", "http://unitsofmeasure.org"
_STANDARD = {
    "heart_rate": (_LOINC, "8867-4"),
    "respiratory_rate": (_LOINC, "9279-1"),
    "sdnn": (_LOINC, "80404-7"),
    ECG: ("urn:oid:2.16.840.1.113883.6.24", "131328"),
}
_UCUM_CODES = {"": "1", "ms²": "ms2"}
_ABSENT = "http://terminology.hl7.org/CodeSystem/data-absent-reason"
_TEST_DATA = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActReason", "code": "HTEST"}


def codes(name: str) -> list[tuple[str, str]]:
    """Systems and codes of a metric or of the ECG: the standard one, if any, and our own."""
    return [*([_STANDARD[name]] if name in _STANDARD else []), ("urn:heartloom:metric", name)]


def category(name: str) -> str:
    return "vital-signs" if name in VITAL_SIGNS else "procedure" if name == ECG else "exam"


def capabilities(base_url: str) -> Resource:
    resources = [
        {
            "type": kind,
            "interaction": [{"code": "read"}, {"code": "search-type"}],
            "searchParam": [{"name": name, "type": form} for name, form in searches.items()],
        }
        for kind, searches in SEARCHES.items()
    ]
    security = {"description": "A staff member's token, as `Authorization: Bearer TOKEN`."}
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": clock.now().date().isoformat(),
        "kind": "instance",
        "software": {"name": "Heartloom", "version": version("heartloom")},
        "implementation": {"description": "Not a certified medical device", "url": base_url},
        "fhirVersion": "4.0.1",
        "format": ["json"],
        "rest": [{"mode": "server", "security": security, "resource": resources}],
    }


def patient(row: Patient) -> Resource:
    found: Resource = {"resourceType": "Patient", "id": str(row.id), "name": [{"text": row.name}]}
    if row.record_number:
        kind = {"system": "http://terminology.hl7.org/CodeSystem/v2-0203", "code": "MR"}
        number = {"system": "urn:heartloom:record-number", "value": row.record_number}
        found["identifier"] = [{"type": {"coding": [kind]}, **number}]
    if row.birth_date:
        found["birthDate"] = row.birth_date.isoformat()
    for name, key, value in (
        ("indication", "valueString", row.indication),
        ("pacemaker", "valueBoolean", row.pacemaker),
        ("unknown-wearer", "valueBoolean", row.unknown_wearer),
    ):
        if value:
            found.setdefault("extension", []).append({"url": f"urn:heartloom:{name}", key: value})
    return found | ({"meta": {"security": [_TEST_DATA]}} if row.simulated else {})


def device(row: Device, patient_id: UUID) -> Resource:
    kind = {"system": "urn:heartloom:device-kind", "code": row.kind}
    label = SENSORS[row.kind].label
    return {
        "resourceType": "Device",
        "id": str(row.id),
        "status": "active" if row.token_hash else "inactive",
        "deviceName": [{"name": row.label or label, "type": "user-friendly-name"}],
        "type": {"coding": [kind], "text": f"{label} (uploaded file)" if row.uploaded else label},
        "patient": {"reference": f"Patient/{patient_id}"},
    }


def measurement(assignment: Assignment, window: Observation, name: str) -> Resource:
    metric = METRICS[name]
    found = _observation(assignment, window.window_s, window.start_s, name, metric.label)
    found["status"] = "preliminary" if window.partial and not assignment.uploaded else "final"
    if name in window.measured:
        found["valueQuantity"] = _quantity(window.measured[name], metric.unit)
    else:
        found["dataAbsentReason"] = {
            "coding": [{"system": _ABSENT, "code": "error"}],
            "text": "Too little readable signal in this period",
        }
    if window.artifact:
        found["note"] = [{"text": "A pattern marked this window as an artifact."}]
    return found


def waveform(assignment: Assignment, start_s: int, counts: Counts, calibrated: bool) -> Resource:
    """One clock minute of ECG, from its first held sample to its last."""
    spec = assignment.inputs[0]
    held = np.flatnonzero(counts != MISSING)
    first, last = (held[0], held[-1] + 1) if held.size else (0, counts.size)
    found = _observation(assignment, BLOCK_S, start_s, ECG, "ECG")
    found["status"] = "final" if assignment.uploaded or held.size == counts.size else "preliminary"
    found["effectivePeriod"] = _period(*(start_s + n / spec.rate_hz for n in (first, last)))
    found["valueSampledData"] = {
        "origin": _quantity(0, spec.unit if calibrated else "[arb'U]"),
        "period": 1000 / spec.rate_hz,
        "factor": 1 / spec.counts_per_unit,
        "dimensions": 1,
        "data": " ".join("E" if c == MISSING else str(c) for c in counts[first:last].tolist()),
    }
    return found


def _observation(
    assignment: Assignment, window_s: int, start_s: int, name: str, label: str
) -> Resource:
    return {
        "resourceType": "Observation",
        "id": f"{assignment.id}.{window_s}.{start_s}.{name.replace('_', '-')}",
        "category": [{"coding": [{"system": CATEGORIES, "code": category(name)}]}],
        "code": {"coding": [{"system": s, "code": c} for s, c in codes(name)], "text": label},
        "subject": {"reference": f"Patient/{assignment.patient_id}"},
        "device": {"reference": f"Device/{assignment.device_id}"},
        "effectivePeriod": _period(start_s, start_s + window_s),
    }


def _period(start_s: float, end_s: float) -> dict[str, str]:
    def spelled(at: datetime) -> str:
        return at.isoformat(timespec="milliseconds" if at.microsecond else "seconds")

    return {"start": spelled(clock.at(start_s)), "end": spelled(clock.at(end_s))}


def _quantity(value: float, unit: str) -> dict[str, Any]:
    code = _UCUM_CODES.get(unit, unit)
    return {"value": value, "unit": unit or code, "system": _UCUM, "code": code}
