"""Reports as a client drafts and signs them. Each is known by its path."""

from tests.stack import stamp


def drafted(api, patient_id, start_s, end_s, **fields):
    period = {"start": stamp(start_s), "end": stamp(end_s), **fields}
    draft = api.ok("POST", f"/patients/{patient_id}/reports", period)
    return f"/patients/{patient_id}/reports/{draft['id']}"


def conclude(api, report, text="Sinus rhythm."):
    revision = api.ok("GET", report)["revision"]
    return api.ok("PATCH", report, {"conclusion": text, "revision": revision})


def seen(api, report):
    fingerprint = api.ok("GET", f"{report}/content")["fingerprint"]
    return {"fingerprint": fingerprint, "revision": api.ok("GET", report)["revision"]}


def signed(api, patient_id, start_s, end_s, **fields):
    report = drafted(api, patient_id, start_s, end_s, **fields)
    conclude(api, report)
    api.ok("POST", f"{report}/sign", seen(api, report))
    return report
