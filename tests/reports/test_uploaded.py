"""An upload's report, against what `heartloom analyze` says of the same file."""

import json
import re

import pytest
from typer.testing import CliRunner

from app.cli.commands import cli
from simulators.bodies.ecg_rhythm import Event
from tests.readers.files import ecg_mv, save, timed
from tests.reports.signing import signed
from tests.stack import seconds, stamp
from tests.uploads.uploading import upload

START = "2024-03-01T20:58:00+01:00"
START_S = seconds(START)
STORY = Event("vt", 70, 54, 170), Event("bigeminy", 160, 30, 72)


@pytest.fixture(scope="module")
def holter(tmp_path_factory):
    return save(tmp_path_factory.mktemp("holter") / "vt.csv", timed(ecg_mv(128, 240, STORY), 128))


def period(**more):
    return {"start": START, "end": stamp(START_S + 240), "timezone": "Europe/Berlin", **more}


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    pairs = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, each in pairs for k, v in leaves(each, f"{path}/{key}").items()}


def test_upload_with_54_s_of_vt_leads_with_it_and_agrees_with_analyze(api, holter, tmp_path):
    patient_id = api.patient()
    upload(api, patient_id, holter, start=START)
    found = api.ok("GET", f"/patients/{patient_id}/report", **period())
    first = found["holter"]["findings"][0]
    assert (first["subject"], first["weight"]) == ("Ventricular tachycardia", "urgent")
    assert re.match(
        r"1 episode of 5[34] s at 1(69|70|71) /min, from 1 Mar 20:59:(09|10)", first["text"]
    )
    assert found["holter"]["figures"]["ventricular"]["longest_run"]["beats"] == pytest.approx(
        154, abs=2
    )
    page = api.get(f"/patients/{patient_id}/report/document", params=period()).text
    assert "No alarms" not in page and "never raises alarms" in page
    assert "No person has reviewed it" in page

    options = "--start", START, "--timezone", "Europe/Berlin", "--report", str(tmp_path / "a.html")
    printed = CliRunner().invoke(cli, ["analyze", str(holter), "--json", *options]).stdout
    own, theirs = leaves(json.loads(printed)["holter"]), leaves(found["holter"])
    # Beats are stored in single precision, which can move a time by a millisecond.
    assert own.keys() == theirs.keys()
    assert {k: v for k, v in own.items() if not k.endswith("/time")} == {
        k: pytest.approx(v, abs=0.02) if isinstance(v, float) else v
        for k, v in theirs.items()
        if not k.endswith("/time")
    }
    sections = re.compile(r'<section id="(\w+)"|data-strip="(\w+)"')
    assert sections.findall((tmp_path / "a.html").read_text("utf-8")) == sections.findall(page)


def test_second_copy_counts_once_and_each_upload_awaits_its_own_review(api, holter, tmp_path):
    team = api.ok("POST", "/teams", {"name": tmp_path.name})["id"]
    doctor, patient_id = api.user(team_ids=[team]), api.patient(team_id=team)
    path = f"/patients/{patient_id}/report"
    first = upload(api, patient_id, holter, start=START)
    alone = api.ok("GET", path, **period())
    other = save(tmp_path / "other.csv", timed(0.8 * ecg_mv(128, 240, STORY), 128))
    second = upload(api, patient_id, other, start=START)
    both = api.ok("GET", path, **period())
    assert (both["holter"]["figures"], both["totals"]) == (
        alone["holter"]["figures"],
        alone["totals"],
    )
    assert "4 min of signal is left out" in both["holter"]["limits"][0]

    page = doctor.ok("GET", "/worklist", limit=1)
    (item,) = page["items"]
    assert (item["name"], item["state"], item["urgent"]) == ("vt.csv", "unreviewed", True)
    assert (item["machine_found"][0], item["analysed_s"]) == ("vt", alone["coverage"]["analysed_s"])
    assert doctor.ok("GET", "/worklist", cursor=page["next"])["items"][0]["name"] == "other.csv"

    report = signed(doctor, patient_id, START_S, START_S + 240, device_id=second["device_id"])
    assert [each["device_id"] for each in doctor.items("/worklist")] == [first["device_id"]]
    content = doctor.ok("GET", f"{report}/content")
    assert [source.partition(",")[0] for source in content["sources"]] == ["other.csv"]
    api.ok("DELETE", f"/patients/{patient_id}/uploads/{second['id']}")
    assert doctor.ok("GET", f"{report}/content") == content and doctor.ok("GET", report)["outdated"]


def test_unknown_zone_is_refused(api):
    answer = api.get(f"/patients/{api.patient()}/report", params=period(timezone="Mars/Olympus"))
    assert answer.status_code == 422 and "time zone" in answer.json()["detail"]
