"""Freezes what this release stores: `python -m tests.compatibility.freeze NAME`.

Everything is simulated, and the tokens and the password open nothing but the fixture.
"""

import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from app.bridge.outbox import Outbox
from app.bridge.remembered import Folder, Known
from app.client.connection import Registration
from app.protocol import frames
from app.runtime import embedded
from simulators.scenarios import catalogue
from tests.readers.files import rr_ms
from tests.receivers import webhook
from tests.reports import signing
from tests.review.recorded import Review, with_wide_beats, written
from tests.stack import (
    HEARTLOOM,
    PASSWORD,
    Api,
    Device,
    Stack,
    ecg_frames,
    environment,
    eventually,
    plain_ecg,
    stamp,
    summary,
)
from tests.uploads.uploading import upload

T = 1_700_000_100
UNSENT_FROM_S = T + 3600
"""The start of the signal that the bridge still holds."""
_MAY_CHANGE = {"why", "reason", "in_words", "warnings", "next"}
_EMPTY_AT_REST = {
    "due_minutes", "inbox", "pairing_attempts", "passed_probes", "set_aside", "sign_in_attempts",
    "upload_pieces",
}  # fmt: skip
_PATTERN = {
    "name": "fast-and-fixed",
    "when": {"heart_rate": {"gte": 120}, "sdnn": {"lt": 20}},
    "for_windows": 2,
    "of_last": 3,
    "clear": {"heart_rate": {"lte": 110}},
    "actions": ["alarm", "finding"],
}
_WINDOWS = [{}, {"heart_rate": 150, "sdnn": 5}, {"heart_rate": 30}, {"vf_s": 3, "heart_rate": 160}]


def plain(frame):
    fields = asdict(frames.decode(frame))
    return {name: np.asarray(value).tolist() for name, value in fields.items()}


def digest(api, path):
    return hashlib.sha256(api.get(path).raise_for_status().content).hexdigest()


def _sample_frames():
    channels = np.array([np.arange(-40, 40) ** 2, np.arange(80) * -400], np.int16)
    channels[0, 10:20] = frames.MISSING
    return [
        summary(T),
        summary(T + 300, None, None, None, None),
        frames.encode_raw(T, np.array([1, -1, 2047, frames.MISSING, 5], np.int16)),
        frames.encode(frames.Waveform(T, 250_000, 1, True, channels)),
        frames.encode(frames.Status(T, 80, True, True, -54.9, 23.95)),
        frames.encode(frames.Intervals(T * 10**6 + 250_000, (812_500, 798_000, 1_605_250))),
        frames.encode(frames.Intervals(T * 10**6, (5_000_000,), contact=False)),
    ]


def _shirt(api, folder):
    shirt = api.device(api.patient("Simulated shirt wearer", place="Bed 1"))
    own = f"/patients/{shirt.patient_id}"
    override = {"pattern": "slow-heart-rate", "when": {"heart_rate": {"lte": 35}}}
    api.ok("PUT", f"{own}/overrides", override | {"reason": "An athlete"})
    sent = [summary(T + 300 * n, bpm, 12) for n, bpm in enumerate((38, 125, 125, 70, 70, 135))]
    sent += ecg_frames(T + 2100, plain_ecg(300, quiet=(100, 107)))
    sent.append(frames.encode(frames.Status(T, 80, latitude=54.9, longitude=23.95)))
    shirt.send(*sent)
    for alarm in shirt.alarms():
        api.ok("POST", f"/alarms/{alarm['id']}/acknowledge", {"note": "Seen"})
        api.ok("POST", f"/alarms/{alarm['id']}/verdict", {"verdict": True})
    api.ok("POST", f"{own}/notes", {"text": "Zwei Zeilen,\nmit Ümlaut", "time": stamp(T)})
    # No alarm that the fixture can raise is high, so nothing is ever sent to this address.
    contact = {"name": "Nurse", "url": "json://nurse.invalid", "min_priority": "high"}
    api.ok("POST", f"{own}/contacts", contact)
    (intervals := folder / "rr.txt").write_text("\n".join(map(str, rr_ms())))
    upload(api, shirt.patient_id, intervals, start=stamp(T - 3600), unit="ms")

    paths = [f"{own}/{what}" for what in ("notes", "overrides", "contacts", "uploads", "matches")]
    paths += [f"/alarms/{a['id']}{tail}" for a in shirt.alarms() for tail in ("", "/history")]
    return shirt, sent[0], [*paths, *_results(shirt, T + 2198)]


def _sensor(api, name):
    scenario = catalogue()[name]
    rates = {"sample_rate_hz": scenario.sample_rate_hz, "counts_per_mv": scenario.counts_per_mv}
    device = api.device(api.patient(f"Simulated {name}"), kind=scenario.kind, **rates)
    inputs = enumerate(scenario.build(0).read(0, 40))
    device.send(*(frames.encode(frames.Waveform(T, 0, n, False, counts)) for n, counts in inputs))
    return _results(device, T + 20)


def _discharged(api):
    """A stay with particulars, a preset, a standby and signal that disagrees with itself."""
    who = {"record_number": "S-001", "birth_date": "1950-02-28", "indication": "Syncope"}
    shirt = api.device(api.patient("Simulated past patient", **who, pacemaker=True))
    own = f"/patients/{shirt.patient_id}"
    api.ok("PUT", f"{own}/preset", {"name": "paced"})
    shirt.send(*ecg_frames(T, plain_ecg(30)))
    shirt.send(*ecg_frames(T + 10, plain_ecg(10, bpm=90)))
    api.ok("POST", f"{own}/standby", {"reason": "Shower"})
    api.ok("DELETE", f"{own}/standby")
    api.ok("POST", f"{own}/discharge")
    paths = _results(shirt, T + 12)
    return [*paths, f"{paths[-1]}&disputed=true", f"{own}/disagreements", f"{own}/overrides"]


def _strap(api):
    patient_id = api.patient("Simulated strap wearer")
    code = api.ok("POST", f"/patients/{patient_id}/pairing")["code"]
    offer = {"code": code, "strap": "heart-rate", "label": "Simulated strap"}
    token = Api(api.stack, None).ok("POST", "/pairings/redeem", offer)["token"]
    pairing = f"/patients/{patient_id}/pairing"
    strap = Device(api, api.ok("GET", pairing)["strap"]["device_id"], token, patient_id)
    strap.send(frames.encode(frames.Intervals(T * 10**6, (790_000, 810_000) * 190)))
    return strap, [pairing, *_results(strap, T + 20)]


def _bridge(folder, shirt, strap):
    """The folder of a bridge that stopped with 40 s of each device unsent."""
    start_us, remembered = UNSENT_FROM_S * 10**6, Folder(folder)
    for n, device in enumerate((shirt, strap)):
        registration = Registration.of(device.request("GET", "/device").json())
        known = Known(
            "http://ward.invalid", device.token, device.id, registration, f"00:00:00:00:00:0{n}"
        )
        remembered.keep(known)
        outbox = Outbox(remembered.outbox(known), registration.sample_rate_hz)
        if device is shirt:
            outbox.add_ecg(start_us, np.rint(200 * plain_ecg(40, bpm=60)).astype(np.int16))
        else:
            outbox.add_intervals(frames.Intervals(start_us, (1_000_000,) * 40))
            outbox.add_intervals(frames.Intervals(start_us + 40 * 10**6, (10**6,), contact=False))
        outbox.add_status(frames.Status(UNSENT_FROM_S, 55))
        outbox.close()


def _holter(nurse, folder):
    """An upload in two leads: corrected, signed, corrected again and amended; and a draft."""
    review = Review(nurse, nurse.patient("Simulated Holter wearer"))
    ecg, wide_s = with_wide_beats(120)
    uploaded = review.upload(written(folder, start_s=T, II=ecg, V5=-0.5 * ecg))
    review.reanalyse(start=stamp(T), end=stamp(T + 120))
    review.correct("relabel", beats_s=[T + wide_s[0]], label="S")
    review.correct("mark_artefact", span=(T + 50, T + 54))
    review.undo(review.correct("delete", beats_s=[T + wide_s[1]])).raise_for_status()
    first = signing.signed(nurse, review.patient_id, T, T + 120, timezone="Europe/Vilnius")

    review.correct("add_episode", kind="af", span=(T + 70, T + 110))
    amended = nurse.ok("POST", f"{first}/amend", {"reason": "AF was missed"})
    second = f"{review.path}/reports/{amended['id']}"
    nurse.ok("POST", f"{second}/strips", {"start": stamp(T + 68), "caption": "Onset"})
    nurse.ok("POST", f"{second}/sign", signing.seen(nurse, second))
    draft = signing.drafted(nurse, review.patient_id, T, T + 60)
    signing.conclude(nurse, draft, "Not yet signed")

    reads = ("corrections", "reanalyses", "reports", "review/beats")
    paths = [f"{review.path}/{what}" for what in (*reads, f"uploads/{uploaded['id']}")]
    paths += [first, second, draft, f"{second}/content"]
    device = Device(nurse, uploaded["device_id"], None, review.patient_id)
    own, _, *results = _results(device, T + 7)
    return [*paths, own, *results], [f"{first}/document", f"{second}/document"]


def _empty_team(api):
    """It has no patients, so its contact is never sent anything but the test here."""
    team_id = api.ok("POST", "/teams", {"name": "Simulated night team"})["id"]
    mail = {"host": "mail.invalid", "username": "ward", "password": PASSWORD}
    api.ok("PUT", "/mail-server", mail | {"sender": "ward@example.org"})
    with webhook() as hook:
        given = {"name": "Pager", "url": hook.url, "short": True}
        contact = f"/contacts/{api.ok('POST', f'/teams/{team_id}/contacts', given)['id']}"
        api.ok("POST", f"{contact}/test")
        eventually(lambda: api.ok("GET", contact)["latest"]["state"] == "sent")
    api.ok("PATCH", contact, {"url": "json://pager.invalid"})
    display = api.ok("POST", "/displays", {"label": "Corridor", "team_id": team_id})
    return display["token"], [contact, "/displays"]


def _results(device, at_s):
    own = f"/patients/{device.patient_id}"
    second = f"{own}/signal?start={stamp(at_s)[:19]}Z&end={stamp(at_s + 1)[:19]}Z"
    return [own, f"/devices/{device.id}", f"{own}/windows", f"{own}/episodes", second]


def _stable(value):
    if isinstance(value, dict):
        return {key: _stable(each) for key, each in value.items() if key not in _MAY_CHANGE}
    return [_stable(each) for each in value] if isinstance(value, list) else value


def _check_every_table_has_rows(backup):
    with zipfile.ZipFile(backup) as archive:
        empty = {Path(each.filename).stem for each in archive.infolist() if not each.file_size}
    assert empty <= _EMPTY_AT_REST, f"nothing is frozen of {sorted(empty - _EMPTY_AT_REST)}"


def freeze(target, scratch):
    target.mkdir()
    with Stack(scratch) as stack, Api(stack) as api:
        nurse = api.user()
        version = api.activate(*api.ok("GET", "/rulesets/active")["patterns"], _PATTERN)["id"]
        shirt, first_frame, paths = _shirt(api, scratch)
        for name in ("worker-shift", "night", "pvdf-chest", "piezo-rest"):
            paths += _sensor(api, name)
        strap, of_strap = _strap(api)
        of_holter, documents = _holter(nurse, scratch)
        display_token, of_team = _empty_team(api)
        paths += [*of_strap, *of_holter, *of_team, *_discharged(api)]
        backtest = f"/backtests/{api.ok('POST', '/backtests', {'ruleset_id': 1})['id']}"
        eventually(lambda: api.ok("GET", backtest)["state"] == "done")
        paths += ["/rulesets/active", "/users", "/teams", backtest]
        matches = api.ok("POST", f"/rulesets/{version}/match", {"windows": _WINDOWS})["matches"]
        facts = {
            "postgres_major": embedded.POSTGRES_MAJOR,
            "sign_in": {"username": nurse.username, "password": PASSWORD},
            "nurse_token": nurse.headers["authorization"].split()[1],
            "display_token": display_token,
            "patients": len(nurse.items("/patients")),
            "shirt": [shirt.id, shirt.token, shirt.patient_id],
            "strap": [strap.id, strap.token, strap.patient_id],
            "stored_frame": first_frame.hex(),
            "frames": {frame.hex(): plain(frame) for frame in _sample_frames()},
            "table_matches": list(zip(_WINDOWS, matches, strict=True)),
            "answers": {path: _stable(api.ok("GET", path)) for path in paths},
            "documents": {path: digest(api, path) for path in documents},
        }
        _bridge(target / "bridge", shirt, strap)
        (target / "table.bin").write_bytes(shirt.request("GET", "/device/table").content)
        (target / "facts.json").write_text(json.dumps(facts, separators=(",", ":")) + "\n")
        backup = ["backup", target / "backup.zip", "--data-dir", stack.folder]
        subprocess.run([*HEARTLOOM, *backup], env=environment(), check=True)
    _check_every_table_has_rows(target / "backup.zip")


if __name__ == "__main__":
    if (release := Path(__file__).with_name(sys.argv[1])).exists():
        sys.exit(f"{release} exists, and a release's folder is never made again")
    with tempfile.TemporaryDirectory() as folder:
        freeze(Path(folder) / "frozen", Path(folder))
        shutil.copytree(Path(folder) / "frozen", release)
