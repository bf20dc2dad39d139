import numpy as np
import pytest
from fhir.resources.R4B import get_fhir_model_class
from fhirpy import SyncFHIRClient
from numpy.testing import assert_allclose

from tests.readers.files import ecg_mv
from tests.stack import Api, ecg_frames, seconds, summary

START_S = int(seconds("2024-03-01T23:50:00Z"))


def get(api, path, status=200, **params):
    """Every answer goes through an independent FHIR library."""
    url = path if path.startswith("http") else f"{api.stack.url}/fhir/{path}"
    answer = api.get(url, params=params or None)
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/fhir+json")
    get_fhir_model_class(answer.json()["resourceType"]).model_validate(answer.json())
    return answer.json()


def search(api, kind, **params):
    bundle, found = get(api, kind, **params), []
    while True:
        found += [entry["resource"] for entry in bundle.get("entry", ())]
        links = {link["relation"]: link["url"] for link in bundle["link"]}
        if "next" not in links:
            return found
        bundle = get(api, links["next"])


def gapped_mv():
    x = ecg_mv(128, 70)
    x[1000:1100] = np.nan
    return x


@pytest.fixture(scope="module")
def worn(stack):
    """Summaries at 60, 61, none and 63 a minute across midnight, and later 70 s of ECG."""
    with Api(stack) as admin:
        device = admin.device(admin.patient("Simulated Zoë Fhirtest"))
        rates = (60, 61, None, 63)
        device.send(*(summary(START_S + 300 * n, bpm) for n, bpm in enumerate(rates)))
        device.send(*ecg_frames(START_S + 3620, gapped_mv()))
        yield device


def test_capabilities_are_public_and_every_listed_search_is_taken(stack, worn):
    statement = get(Api(stack, token=None), "metadata")
    assert statement["fhirVersion"] == "4.0.1"
    values = {"date": "2024", "reference": worn.patient_id}
    for resource in statement["rest"][0]["resource"]:
        asked = {p["name"]: values.get(p["type"], "x") for p in resource["searchParam"]}
        assert get(worn.api, resource["type"], **asked)["total"] == 0


def test_patient_and_device_are_read_and_found(worn):
    patient = get(worn.api, f"Patient/{worn.patient_id}")
    assert patient["name"] == [{"text": "Simulated Zoë Fhirtest"}]
    assert search(worn.api, "Patient", name="fhirt") == [patient]
    assert search(worn.api, "Patient", name="%") == []
    device = get(worn.api, f"Device/{worn.id}")
    assert device["patient"]["reference"] == f"Patient/{worn.patient_id}"
    assert search(worn.api, "Device", patient=f"Patient/{worn.patient_id}") == [device]


def test_heart_rate_is_a_vital_sign_or_says_why_it_is_absent(worn):
    code = "http://loinc.org|8867-4"
    found = search(worn.api, "Observation", patient=worn.patient_id, code=code)
    assert [o.get("valueQuantity", {}).get("value") for o in found[:4]] == pytest.approx(
        [60, 61, None, 63], abs=0.01
    )
    assert found[0]["category"][0]["coding"][0]["code"] == "vital-signs"
    assert (found[0]["status"], found[0]["valueQuantity"]["code"]) == ("final", "/min")
    assert "dataAbsentReason" in found[2]
    # The 70 s are too few for a five-minute mean, so their 10 s rates stand in.
    assert [o["valueQuantity"]["value"] for o in found[5:]] == pytest.approx([72] * 7, abs=5)


def test_ecg_is_sampled_data_that_gives_the_signal_back(worn):
    found = search(worn.api, "Observation", subject=worn.patient_id, code="131328")
    assert seconds(found[0]["effectivePeriod"]["start"]) == START_S + 3620
    x = []
    for data in (each["valueSampledData"] for each in found):
        assert (data["period"], data["origin"]["code"]) == (1000 / 128, "mV")
        counts = np.array(data["data"].replace("E", "nan").split(), float)
        x += list(data["origin"]["value"] + data["factor"] * counts)
    assert_allclose(x, gapped_mv())


def test_pages_hold_each_observation_once_in_either_order(worn):
    whole = search(worn.api, "Observation", patient=worn.patient_id)
    assert len({each["id"] for each in whole}) == len(whole) > 25
    assert search(worn.api, "Observation", patient=worn.patient_id, _count=3) == whole
    newest_first = search(worn.api, "Observation", patient=worn.patient_id, _count=4, _sort="-date")
    assert newest_first == whole[::-1]
    assert [get(worn.api, f"Observation/{each['id']}") for each in whole[::3]] == whole[::3]


@pytest.mark.parametrize(
    ("date", "windows"),
    [
        ("2024-03-01", [0, 1]),
        ("gt2024-03-01", [2, 3]),
        ("ge2024-03-02T00:57:00+01:00", [1, 2, 3]),
        ("sa2024-03-01T23:57:00Z", [2, 3]),
        ("lt2024-03-01T23:55:00Z", [0]),
        ("le2024-03-01T23:55:00Z", [0, 1]),
        ("eb2024-03-01T23:57:00Z", [0]),
        (["ge2024-03", "lt2024-03-02"], [0, 1]),
        ("2023", []),
    ],
)
def test_dates_compare_as_ranges(worn, date, windows):
    found = search(worn.api, "Observation", patient=worn.patient_id, code="80404-7", date=date)
    assert [(seconds(o["effectivePeriod"]["start"]) - START_S) / 300 for o in found] == windows


@pytest.mark.parametrize(
    "params",
    [{"date": "2024-03-01T10:00:00"}, {"colour": "red"}, {"_count": "x"}, {"_sort": "code"}],
)
def test_bad_search_is_an_outcome_that_names_the_parameter(worn, params):
    outcome = get(worn.api, "Observation", 400, patient=worn.patient_id, **params)
    assert next(iter(params)) in outcome["issue"][0]["diagnostics"]


def test_other_teams_see_nothing_and_reads_are_audited(api, worn):
    observation_id = search(api, "Observation", patient=worn.patient_id, code="ecg")[0]["id"]
    paths = [f"Patient/{worn.patient_id}", f"Device/{worn.id}", f"Observation/{observation_id}"]
    paths += [f"{kind}?patient={worn.patient_id}" for kind in ("Observation", "Device")]
    team = api.ok("POST", "/teams", {"name": f"Elsewhere {worn.id}"})
    stranger, colleague = api.user(team_ids=[team["id"]]), api.user("admin")
    for path in paths:
        get(stranger, path, 404)
        get(Api(api.stack, token=None), path, 401)
        get(Api(api.stack, token=worn.token), path, 403)
        get(colleague, path)
    assert search(stranger, "Patient") == search(stranger, "Device") == []
    actions = api.stack.sql(
        "SELECT action FROM audit_entries WHERE actor = %s AND patient_id = %s",
        *(colleague.username, worn.patient_id),
    )
    expected = {"patient", "devices", "observations", "raw signal"}
    assert {action.removeprefix("read ") for (action,) in actions} == expected


@pytest.fixture
def client(worn):
    return SyncFHIRClient(f"{worn.api.stack.url}/fhir", worn.api.headers["Authorization"])


@pytest.mark.parametrize(
    "more", [{}, {"code": "8867-4"}, {"code": "ecg"}, {"code": "80404-7", "date": "2024-03-01"}]
)
def test_real_client_counts_what_it_fetches(worn, client, more):
    found = client.resources("Observation").search(patient=worn.patient_id, **more)
    assert found.count() == len(found.limit(7).fetch_all()) > 0
    asked = {"patient": worn.patient_id, **more}
    assert "entry" not in get(worn.api, "Observation", _summary="count", **asked)
    assert (
        get(worn.api, "Observation", _total="accurate", _count=1, **asked)["total"] == found.count()
    )


def test_real_client_counts_patients_and_devices(worn, client):
    assert client.resources("Patient").search(_id=worn.patient_id).count() == 1
    assert client.resources("Device").search(patient=worn.patient_id).count() == 1
    assert client.resources("Patient").search(name="nobody of this name").count() == 0


def test_observations_are_found_by_id_within_ones_own_teams(api, worn, client):
    whole = search(api, "Observation", patient=worn.patient_id)
    ids = f"{whole[0]['id']},{whole[-1]['id']},unknown"
    assert search(api, "Observation", _id=ids, _count=1) == [whole[0], whole[-1]]
    assert search(api, "Observation", _id=ids, date="2024-03-01") == [whole[0]]
    assert client.resources("Observation").search(_id=whole[3]["id"]).get().serialize() == whole[3]
    assert client.resources("Observation").search(_id=ids).count() == 2
    stranger = api.user(team_ids=[api.ok("POST", "/teams", {"name": f"Far {worn.id}"})["id"]])
    assert get(stranger, "Observation", _id=ids, _count=0)["total"] == 0


@pytest.mark.parametrize("kind", ["Patient", "Device", "Observation"])
def test_search_by_post_joins_the_form_and_the_address(worn, kind):
    asked = {"_id" if kind == "Patient" else "patient": worn.patient_id}
    url = f"{worn.api.stack.url}/fhir/{kind}/_search?_count=2"
    assert (
        worn.api.post(url, data=asked).json()["entry"]
        == get(worn.api, kind, _count=2, **asked)["entry"]
    )
    assert worn.api.post(url, json=asked).status_code == 400
    assert Api(worn.api.stack, token=None).post(url, data=asked).status_code == 401


def test_name_is_found_whatever_its_case_and_accents(api, client):
    patient_id = api.patient("Simulated Łucja Groß-Müller")
    for name, count in (("muller", 1), ("MÜLL", 1), ("lucja", 1), ("gross", 1), ("uller", 0)):
        assert client.resources("Patient").search(_id=patient_id, name=name).count() == count
