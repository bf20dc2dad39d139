"""What each release stored still opens. The folders beside this file are never regenerated."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from app.bridge.relay import Relay
from app.bridge.remembered import Folder
from app.client.connection import connect
from app.rfsm import Table
from app.runtime import embedded
from tests.compatibility.freeze import UNSENT_FROM_S, T, digest, plain
from tests.review.recorded import Review
from tests.stack import HEARTLOOM, Api, Device, Stack, environment, eventually, summary

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/facts.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def facts(release):
    return json.loads((release / "facts.json").read_text())


def as_it_was(now, then):
    """`now` without the fields that were added since."""
    if isinstance(then, dict) and isinstance(now, dict):
        return {key: as_it_was(now[key], then[key]) for key in then if key in now}
    if isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        return list(map(as_it_was, now, then))
    return now


def _deliver_backlog(folder, stack):
    for known in folder.known():
        with connect(stack.url, known.token) as http:
            relay = Relay(http, known.registration, folder.outbox(known))
            eventually(lambda relay=relay: not relay.step() and relay.behind_s() is None)
            relay.outbox.close()
    stack.settle()


def test_the_first_release_is_kept():
    assert "0.1" in [path.name for path in RELEASES]


def test_its_backup_restores_whole_and_its_people_and_devices_go_on(release, facts, tmp_path):
    # The shirts have long been silent, which is not what is tested here.
    stack = Stack(tmp_path, silent_after_s=10**9, silent_stream_after_s=10**9)
    restore = ["restore", release / "backup.zip", "--data-dir", stack.folder]
    subprocess.run([*HEARTLOOM, *restore], env=environment(), check=True)
    with stack, Api(stack) as api:
        for path, then in facts["answers"].items():
            assert as_it_was(api.ok("GET", path), then) == then, path
        for path, then in facts.get("documents", {}).items():
            assert digest(api, path) == then, path

        _check_reviews(api, release)

        Api(stack, None).ok("POST", "/sign-in", facts["sign_in"])
        assert len(Api(stack, facts["nurse_token"]).items("/patients")) == facts.get("patients", 5)
        shirt = Device(api, *facts["shirt"])
        answer = shirt.send(bytes.fromhex(facts["stored_frame"]), summary(T + 3000, 150))
        assert answer == {"accepted": 1, "duplicates": 1}
        assert [a["pattern"] for a in shirt.alarms() if a["active"]] == ["fast-heart-rate"]
        if release.name == "0.1":  # It had no displays and no bridge.
            return

        Api(stack, None).ok("POST", "/display-sign-in", {"token": facts["display_token"]})
        _deliver_backlog(Folder(shutil.copytree(release / "bridge", tmp_path / "bridge")), stack)
        for device in (shirt, Device(api, *facts["strap"])):
            rates = dict(device.values("heart_rate", window_s=10))
            assert rates[UNSENT_FROM_S + 20] == pytest.approx(60, abs=0.5)


def _check_reviews(api, release):
    """Each recording opens for review, takes a correction, and keeps it through a reanalysis."""
    reviews = [Review(api, patient["id"]) for patient in api.items("/patients")]
    with_beats = [review for review in reviews if review.items("review/groups")]
    assert any(len(review.get()["sources"]) > 1 for review in with_beats), "a shirt and an upload"
    for review in with_beats:
        beats_s = {g["device_id"]: g["examples_s"][0] for g in review.items("review/groups")}
        for beat_s in beats_s.values():
            review.correct("relabel", beats_s=[beat_s], label="/")
        if review.items("uploads"):
            if release.name == "0.1":
                assert review.get()["sources"][0]["outdated"]
            review.reanalyse()
            assert not review.get()["sources"][0]["outdated"]
        assert review.get()["beats"]["/"] == len(beats_s)


def test_its_frames_decode_to_the_same_values(facts):
    for frame, then in facts["frames"].items():
        assert as_it_was(plain(bytes.fromhex(frame)), then) == then


def test_its_table_gives_the_same_matches(release, facts):
    table = Table.from_bytes((release / "table.bin").read_bytes())
    for window, names in facts["table_matches"]:
        assert list(table.match(window)) == names


def test_its_data_folders_need_no_other_postgres(facts):
    """Another major version cannot open them: moving to one needs a tested upgrade first."""
    assert facts["postgres_major"] == embedded.POSTGRES_MAJOR
