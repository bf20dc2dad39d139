"""A simulated recording with two leads, and a client for its review."""

import time
from datetime import UTC, datetime

import numpy as np
import wfdb

from tests.stack import eventually, plain_ecg, seconds, stamp
from tests.uploads.uploading import upload

T = 1_700_000_100
FS = 128


def with_wide_beats(length_s, every=10):
    """75 a minute. Every so many beats, a wide one stands in for the usual, a little early."""
    x, t = plain_ecg(length_s), np.arange(length_s * FS) / FS
    wide_s = np.arange(0.4, length_s - 1, 0.8)[every::every] - 0.25
    for at in wide_s:
        own = (t > at - 0.05) & (t < at + 0.7)
        x[own] = np.random.default_rng(2).normal(0, 0.008, own.sum())
        x += -1.6 * np.exp(-0.5 * ((t - at) / 0.04) ** 2)
        x += 0.6 * np.exp(-0.5 * ((t - at - 0.25) / 0.07) ** 2)
    return x, wide_s


def written(folder, name="holter", start_s=T, **leads):
    start = datetime.fromtimestamp(start_s, UTC).replace(tzinfo=None)
    wfdb.wrsamp(
        *(name, FS, ["mV"] * len(leads), list(leads), np.column_stack(list(leads.values()))),
        fmt=["16"] * len(leads),
        adc_gain=[200 * (n + 1) for n in range(len(leads))],
        baseline=[0] * len(leads),
        base_datetime=start,
        write_dir=str(folder),
    )
    return folder / f"{name}.hea", folder / f"{name}.dat"


class Review:
    def __init__(self, api, patient_id):
        self.api, self.patient_id, self.path = api, patient_id, f"/patients/{patient_id}"

    def upload(self, paths, **fields):
        done = upload(self.api, self.patient_id, *paths, timezone="UTC", **fields)
        assert done["state"] == "done", done
        return done

    def get(self, what="review", **params):
        return self.api.ok("GET", f"{self.path}/{what}", **params)

    def items(self, what, **params):
        return self.api.items(f"{self.path}/{what}", **params)

    def post(self, action, revision=None, beats_s=None, span=None, **fields):
        revision = self.get("review/revision")["revision"] if revision is None else revision
        fields |= {"beats": [stamp(at) for at in beats_s]} if beats_s else {}
        fields |= {"start": stamp(span[0]), "end": stamp(span[1])} if span else {}
        given = {"action": action, "revision": revision, **fields}
        return self.api.post(f"{self.path}/corrections", json=given)

    def correct(self, action, **fields):
        answer = self.post(action, **fields)
        assert answer.status_code == 201, answer.text
        return answer.json()

    def undo(self, correction):
        return self.api.post(f"{self.path}/corrections/{correction['id']}/undo")

    def values(self, metric, window_s=10):
        found = self.items("observations", metric=metric, window_s=window_s)
        return {seconds(each["time"]): each["value"] for each in found}

    def finished(self, job):
        def poll():
            time.sleep(0.2)
            now = self.get(f"reanalyses/{job['id']}")
            return now["state"] != "running" and now

        ended = eventually(poll, 400)
        assert (ended["state"], ended["progress"]) == ("done", 1), ended
        return ended

    def reanalyse(self, **fields):
        return self.finished(self.api.ok("POST", f"{self.path}/reanalyses", fields))
