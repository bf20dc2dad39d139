"""Every route with every kind of caller. A new route fails here until it has a rule."""

import re
from types import SimpleNamespace
from uuid import uuid4

import httpx
import pytest
from fastapi.routing import iter_route_contexts

from app.asgi import app
from tests.stack import PASSWORD, TOKEN, Api, ecg_frames, plain_ecg, stamp, summary

T = 1_700_000_100
NAME = "Simulated Quixote"

# `~` is /api/v1, and `@` is /api/v1/patients/{}. OWN is staff, for their own patients only.
RULES = {
    "anyone": """GET /healthz, GET /readyz, GET /openapi.json, GET /docs, GET /docs/start.js,
        GET /docs/assets, GET /static, GET /static/plotly.min.js, GET /sign-in, POST ~/sign-in,
        GET /display, POST ~/display-sign-in,
        GET /fhir/metadata, GET /wear, POST ~/pairings/redeem""",
    "device": """POST ~/ingest, GET ~/device, GET ~/device/commands, GET ~/device/table,
        POST ~/device/commands/{}/decline, POST ~/device/samples,
        GET ~/device/standby, POST ~/device/standby, DELETE ~/device/standby""",
    "watcher": """GET /, GET /wall, GET ~/wall, GET ~/wall/beds, GET ~/status, GET ~/me,
        POST ~/sign-out""",
    "staff": """GET /worklist, GET ~/worklist,
        GET /handover, GET /off-ward, GET ~/handover,
        GET /alarms, GET ~/board, GET ~/events, GET ~/alarms,
        GET ~/presets,
        POST ~/patients, GET ~/patients, GET ~/likely-duplicates,
        GET ~/teams, GET ~/device-kinds, GET ~/devices,
        GET ~/metrics, GET ~/rulesets, GET ~/rulesets/active, GET ~/rulesets/{},
        GET ~/rulesets/{}/diff, POST ~/rulesets/{}/match, GET ~/notifications,
        GET ~/team-contacts,
        POST ~/me/password, GET /fhir/Patient, GET /fhir/Device,
        POST /fhir/Patient/_search, POST /fhir/Device/_search, POST /fhir/Observation/_search,
        GET /fhir/Observation, GET /fhir/{}, POST /fhir/{}, PUT /fhir/{}, PATCH /fhir/{},
        DELETE /fhir/{}""",
    "own": """GET /alarms/{}, GET /patients/{}, GET /patients/{}/signal, GET /patients/{}/sensors,
        POST ~/alarms/{}/acknowledge-event, PUT @/preset, DELETE @/preset,
        GET /patients/{}/care, GET /patients/{}/files, GET /patients/{}/report,
        GET ~/alarms/{}, GET ~/alarms/{}/history, POST ~/alarms/{}/acknowledge,
        POST ~/alarms/{}/shelve, POST ~/alarms/{}/unshelve, POST ~/alarms/{}/verdict,
        GET ~/devices/{}, GET @, PATCH @, GET @/observations, GET @/windows, GET @/extent,
        GET @/timeline, GET @/episodes, GET @/signal, GET @/disagreements, GET @/views,
        GET @/report/document, GET @/reports, POST @/reports, GET @/reports/{}, PATCH @/reports/{},
        DELETE @/reports/{}, GET @/reports/{}/content, GET @/reports/{}/document,
        POST @/reports/{}/strips, DELETE @/reports/{}/strips/{}, DELETE @/reports/{}/left-out,
        POST @/reports/{}/sign, POST @/reports/{}/amend,
        GET @/report, GET @/notes, POST @/notes, GET @/matches, GET @/contacts,
        GET @/raw-requests, POST @/raw-requests, GET @/overrides, PUT @/overrides,
        DELETE @/overrides, GET @/uploads, POST @/uploads, GET @/uploads/{}, DELETE @/uploads/{},
        POST @/discharge, POST @/readmit, POST @/standby, DELETE @/standby,
        POST ~/devices/{}/hand-on, POST @/watch-live, DELETE @/watch-live,
        GET /patients/{}/review, GET @/review, GET @/review/revision, GET @/review/beats,
        GET @/review/groups, GET @/review/snippets, GET @/corrections, POST @/corrections,
        POST @/corrections/{}/undo, GET @/reanalyses, POST @/reanalyses, GET @/reanalyses/{},
        PUT @/uploads/{}/lead, GET ~/alarms/{}/episodes,
        GET @/pairing, POST @/pairing, DELETE @/pairing,
        GET @/export/signal, GET @/export/observations, GET @/export/episodes,
        GET /fhir/Patient/{}, GET /fhir/Device/{}, GET /fhir/Observation/{}""",
    "admin": """GET /metrics, GET /admin/patterns, GET /admin/patients, GET /admin/devices,
        GET ~/rulesets/new-defaults,
        GET /admin/users, GET /admin/audit, GET /admin/system,
        GET ~/set-aside, POST ~/set-aside/{}/retry, POST ~/teams, PATCH ~/teams/{},
        DELETE ~/teams/{}, POST ~/devices, PATCH ~/devices/{}, POST ~/devices/{}/token,
        DELETE ~/devices/{}/token, POST ~/rulesets, POST ~/rulesets/review,
        POST ~/rulesets/{}/activate, POST @/contacts, DELETE @/contacts/{}, DELETE @,
        POST ~/teams/{}/contacts, GET ~/contacts/{}, PATCH ~/contacts/{}, DELETE ~/contacts/{},
        POST ~/contacts/{}/test, PUT ~/mail-server, DELETE ~/mail-server,
        GET ~/notifications/setup, GET /admin/notifications,
        GET ~/displays, POST ~/displays, DELETE ~/displays/{},
        GET ~/users, POST ~/users, PATCH ~/users/{}, POST ~/users/{}/tokens, GET ~/tokens,
        DELETE ~/tokens/{}, GET ~/audit, POST ~/backtests, GET ~/backtests, GET ~/backtests/{}""",
}
RULE_OF = {
    route.strip().replace("@", "~/patients/{}").replace("~", "/api/v1"): rule
    for rule, listed in RULES.items()
    for route in listed.split(",")
}
ROUTES = {
    method + " " + re.sub(r"{.*?}", "{}", route.path): (method, route.path)
    for route in iter_route_contexts(app.routes)
    for method in (getattr(route, "methods", None) or {"GET"}) - {"HEAD"}
}
ALLOWED = {
    "anyone": {"nobody", "wrong token", "device", "display", "outsider", "carer", "admin"},
    "device": {"device"},
    "watcher": {"display", "outsider", "carer", "admin"},
    "staff": {"outsider", "carer", "admin"},
    "own": {"carer", "admin"},
    "admin": {"admin"},
}
BODIES = {"shelve": {"minutes": 1}, "verdict": {"verdict": True}, "hand-on": {"patient_id": None}}
ABSENT = "upload|no report|correction|reanalysis|analysed again"
"""What a patient of the fixture does not have."""
UNDOING = ("/discharge", "/hand-on")


@pytest.fixture(scope="module")
def ward(stack):
    api = Api(stack)
    team = api.ok("POST", "/teams", {"name": f"Team {uuid4()}"})["id"]
    shirt = api.device(api.patient(NAME, team_id=team))
    shirt.send(summary(T, 170), *ecg_frames(T + 600, plain_ecg(20)))
    carer, outsider = api.user(team_ids=[team]), api.user()
    found = api.get(f"{stack.url}/fhir/Observation", params={"patient": shirt.patient_id}).json()
    ids = {
        "patient_id": shirt.patient_id,
        "device_id": shirt.id,
        "alarm_id": shirt.alarms()[0]["id"],
        "observation_id": found["entry"][0]["resource"]["id"],
        "ruleset_id": 1,
        "backtest_id": 0,
        "frame_id": 0,
        "correction_id": 0,
    }
    tokens = {"wrong token": "wrong", "device": api.device().token, "admin": TOKEN}
    tokens["display"] = api.ok("POST", "/displays", {"label": "Of another team"})["token"]
    callers = {name: {"Authorization": f"Bearer {token}"} for name, token in tokens.items()}
    callers |= {"nobody": {}, "outsider": {"Authorization": outsider.headers["authorization"]}}
    # The carer comes as a browser does, so that both ways in are walked.
    answer = Api(stack, None).post(
        "/sign-in", json={"username": carer.username, "password": PASSWORD}
    )
    callers["carer"] = {
        "Cookie": f"heartloom={answer.cookies['heartloom']}",
        "X-CSRF-Token": answer.json()["csrf_token"],
    }
    with httpx.Client(base_url=stack.url, timeout=60, trust_env=False) as http:
        yield SimpleNamespace(http=http, ids=ids, callers=callers, api=api, carer=carer, team=team)


def call(ward, caller, method, template, **params):
    """The status and body. An endless stream's body is left unread."""
    ids = dict(ward.ids)
    if caller == "admin" and method != "GET" and not template.startswith("/api/v1/alarms"):
        spare = ward.api.device()  # These calls may erase or revoke.
        ids |= {"patient_id": spare.patient_id, "device_id": spare.id}
    if template.endswith(UNDOING) and caller != "admin":
        spare = ward.api.device(ward.api.patient(team_id=ward.team))
        ids |= {"patient_id": spare.patient_id, "device_id": spare.id}
    path = re.sub(r"{(\w+).*?}", lambda name: str(ids.get(name[1], uuid4())), template)
    headers = ward.callers[caller]
    if caller == "carer" and path.endswith("/sign-out"):
        headers = {"Authorization": ward.carer.headers["authorization"]}
    body = None if method == "GET" else BODIES.get(path.rpartition("/")[2], {})
    with ward.http.stream(method, path, headers=headers, json=body, params=params) as answer:
        endless = "event-stream" in answer.headers.get("content-type", "")
        return answer.status_code, "" if endless else answer.read().decode(errors="replace")


def test_every_route_has_a_rule_and_every_rule_a_route():
    assert set(ROUTES) == set(RULE_OF)


@pytest.mark.parametrize("route", sorted(ROUTES.keys() & RULE_OF.keys()))
def test_a_route_lets_in_only_whom_its_rule_names(ward, route):
    rule = RULE_OF[route]
    for caller in ward.callers:
        status, body = call(ward, caller, *ROUTES[route])
        if caller in ALLOWED[rule]:
            sent_on = (caller, route) == ("display", "GET /")
            assert sent_on or status not in (303, 401, 403), (caller, status, body)
            assert status < 500, (caller, body)
            assert status != 404 or rule != "own" or re.search(ABSENT, body), (caller, body)
        elif caller in ("nobody", "wrong token") or (rule, caller) == ("device", "carer"):
            assert status in (401, 303), (caller, status)  # No token; a page redirects.
        else:
            assert status == (404 if (rule, caller) == ("own", "outsider") else 403), (caller, body)
            assert "this patient has no" not in body
        if caller not in ("carer", "admin"):
            assert NAME not in body
            assert status == 404 or ward.ids["patient_id"] not in body


@pytest.mark.parametrize(
    ("path", "parameter"),
    [
        ("/api/v1/alarms", "patient_id"),
        ("/api/v1/board", "patient_id"),
        ("/api/v1/devices", "patient_id"),
        ("/fhir/Observation", "patient"),
        ("/fhir/Device", "patient"),
        ("/fhir/Patient", "_id"),
    ],
)
def test_naming_a_patient_in_a_search_shows_an_outsider_nothing(ward, path, parameter):
    def found(caller):
        _, body = call(ward, caller, "GET", path, **{parameter: ward.ids["patient_id"]})
        return bool(re.search(r'"(items|entry)":\s*\[\s*{', body))

    assert (found("carer"), found("outsider")) == (True, False)


def test_anothers_device_cannot_be_read_through_ones_own_patient(ward):
    own = ward.api.patient()
    period = {"start": stamp(T + 600), "end": stamp(T + 610), "device_id": ward.ids["device_id"]}
    for path in ("signal", "export/signal"):
        assert call(ward, "outsider", "GET", f"/api/v1/patients/{own}/{path}", **period)[0] == 404
