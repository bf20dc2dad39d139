"""Freezes what this release stores: `python -m tests.compatibility.freeze NAME`.

Everything is simulated, and the tokens and the password open nothing but the fixture.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from app.protocol import frames
from app.runtime import embedded
from simulators.scenarios import catalogue
from tests.readers.files import rr_ms
from tests.stack import (
    HEARTLOOM,
    PASSWORD,
    Api,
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
_MAY_CHANGE = {"why", "reason", "warnings", "next"}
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
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in fields.items()}


def _sample_frames():
    channels = np.array([np.arange(-40, 40) ** 2, np.arange(80) * -400], np.int16)
    channels[0, 10:20] = frames.MISSING
    return [
        summary(T),
        summary(T + 300, None, None, None, None),
        frames.encode_raw(T, np.array([1, -1, 2047, frames.MISSING, 5], np.int16)),
        frames.encode(frames.Waveform(T, 250_000, 1, True, channels)),
        frames.encode(frames.Status(T, 80, True, True, -54.9, 23.95)),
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


def _results(device, at_s):
    own = f"/patients/{device.patient_id}"
    second = f"{own}/signal?start={stamp(at_s)[:19]}Z&end={stamp(at_s + 1)[:19]}Z"
    return [own, f"/devices/{device.id}", f"{own}/windows", f"{own}/episodes", second]


def _stable(value):
    if isinstance(value, dict):
        return {key: _stable(each) for key, each in value.items() if key not in _MAY_CHANGE}
    return [_stable(each) for each in value] if isinstance(value, list) else value


def freeze(target, scratch):
    with Stack(scratch) as stack, Api(stack) as api:
        nurse = api.user()
        version = api.activate(*api.ok("GET", "/rulesets/active")["patterns"], _PATTERN)["id"]
        shirt, first_frame, paths = _shirt(api, scratch)
        for name in ("worker-shift", "night", "pvdf-chest", "piezo-rest"):
            paths += _sensor(api, name)
        backtest = f"/backtests/{api.ok('POST', '/backtests', {'ruleset_id': 1})['id']}"
        eventually(lambda: api.ok("GET", backtest)["state"] == "done")
        paths += ["/rulesets/active", "/users", "/teams", backtest]
        matches = api.ok("POST", f"/rulesets/{version}/match", {"windows": _WINDOWS})["matches"]
        facts = {
            "postgres_major": embedded.POSTGRES_MAJOR,
            "sign_in": {"username": nurse.username, "password": PASSWORD},
            "nurse_token": nurse.headers["authorization"].split()[1],
            "shirt": [shirt.id, shirt.token, shirt.patient_id],
            "stored_frame": first_frame.hex(),
            "frames": {frame.hex(): plain(frame) for frame in _sample_frames()},
            "table_matches": list(zip(_WINDOWS, matches, strict=True)),
            "answers": {path: _stable(api.ok("GET", path)) for path in paths},
        }
        target.mkdir()
        (target / "table.bin").write_bytes(shirt.request("GET", "/device/table").content)
        (target / "facts.json").write_text(json.dumps(facts, separators=(",", ":")) + "\n")
        backup = ["backup", target / "backup.zip", "--data-dir", stack.folder]
        subprocess.run([*HEARTLOOM, *backup], env=environment(), check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        freeze(Path(__file__).with_name(sys.argv[1]), Path(folder))
