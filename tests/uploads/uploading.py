"""Uploads as a client makes them."""

from tests.stack import eventually


def post(api, patient_id, *paths, **fields):
    files = [("file", (path.name, path.read_bytes())) for path in paths]
    return api.post(f"/patients/{patient_id}/uploads", files=files, data=fields)


def ended(api, patient_id, upload_id):
    def poll():
        upload = api.ok("GET", f"/patients/{patient_id}/uploads/{upload_id}")
        return upload["state"] in ("done", "failed") and upload

    return eventually(poll, 400)


def upload(api, patient_id, *paths, **fields):
    answer = post(api, patient_id, *paths, **fields)
    assert answer.status_code == 202, answer.text
    return ended(api, patient_id, answer.json()["id"])
