"""The demo, from a built wheel, away from the checkout."""

import re
import subprocess
import sys
import time
from pathlib import Path

import app
from tests.stack import Api, Stack, eventually, seconds, stamp

ROOT = Path(app.__file__).parents[1]


def install_wheel(folder):
    """Into a folder that comes first on the path. The dependencies are this environment's."""
    uv = [sys.executable, "-m", "uv", "--quiet"]
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder],
        cwd=ROOT,
        check=True,
    )
    (wheel,) = folder.glob("*.whl")
    target = ["--python", sys.executable, "--target", folder / "site"]
    subprocess.run([*uv, "pip", "install", "--no-deps", "--offline", *target, wheel], check=True)
    return folder / "site"


def test_the_demo_from_a_wheel_has_history_pages_and_a_new_alarm_with_its_ecg(
    tmp_path, monkeypatch
):
    site = install_wheel(tmp_path)
    monkeypatch.chdir(tmp_path)
    stack = Stack(tmp_path, command="demo")
    stack.env["PYTHONPATH"] = str(site)
    packages = "app, frontend, migrations, simulators, workers"
    where = f"import {packages}; print({packages})"
    found = subprocess.run(
        [sys.executable, "-c", where], env=stack.env, capture_output=True, text=True
    )
    assert found.stdout.count(str(site)) == 5

    with stack:
        began = time.time()
        password = re.search(r"demo-clinician +Password: (\S+)", stack.log.read_text())[1]
        nurse = Api(stack, None)
        nurse.ok("POST", "/sign-in", {"username": "demo-clinician", "password": password})
        page = nurse.get(stack.url).text
        linked = re.findall(r'(?:src|href)="(/static/[^"#]*)', page)
        assert {nurse.get(stack.url + path).status_code for path in linked} == {200}

        beds = nurse.items("/board")
        assert all(bed["simulated"] and bed["name"].startswith("Simulated") for bed in beds)
        kinds = {bed["devices"][0]["kind"]: bed["id"] for bed in beds if bed["devices"]}
        assert len(kinds) == 5
        link = re.search(r"/display#(\S+)", stack.log.read_text())
        on_wall = Api(stack, link[1]).ok("GET", "/wall/beds")["items"]
        assert {bed["id"] for bed in on_wall} >= {bed["id"] for bed in beds if bed["devices"]}
        (athlete,) = nurse.items("/patients", q="athlete")
        history = f"/patients/{athlete['id']}/observations"
        eventually(lambda: len(nurse.items(history, metric="heart_rate", window_s=300)) >= 280)

        def new_arrests():
            urgent = nurse.items("/alarms", priority="high")
            return [a for a in urgent if a["pattern"] == "asystole" and seconds(a["since"]) > began]

        (alarm,) = eventually(new_arrests, 180)
        period = {"start": stamp(seconds(alarm["since"]) - 20), "end": alarm["since"]}
        assert (
            len(nurse.ok("GET", f"/patients/{alarm['patient_id']}/signal", **period)["beats_s"])
            > 10
        )
        (holter,) = eventually(lambda: nurse.items("/worklist"), 180)
        assert holter["patient"]["simulated"] and holter["name"] == "simulated-holter.edf"
    assert "Traceback" not in stack.log.read_text()
