"""Requests generated from the OpenAPI description, valid and not. None may end in a 500."""

import os
import subprocess
import sys

from tests.stack import TOKEN, Api, Stack, ecg_frames, plain_ecg, summary

EXAMPLES = os.environ.get("GENERATED_EXAMPLES", "8")


def test_no_generated_request_ends_in_a_server_error(tmp_path):
    with Stack(tmp_path) as stack, Api(stack) as api:
        shirt = api.device()
        shirt.send(summary(1_700_000_000, 170), *ecg_frames(1_700_000_900, plain_ecg(20)))
        # Real ids, so that requests get past the 404 and into the routes.
        ids = {"patient_id": shirt.patient_id, "device_id": shirt.id, "ruleset_id": "1"}
        ids |= {"alarm_id": shirt.alarms()[0]["id"], "user_id": api.user().user_id}
        lines = [f'"path.{name}" = "{value}"' for name, value in ids.items()]
        (tmp_path / "schemathesis.toml").write_text("\n".join(["[parameters]", *lines]))

        def generate(token, *selection):
            command = [sys.executable, "-m", "schemathesis.cli", "run", f"{stack.url}/openapi.json"]
            command += ["--header", f"Authorization: Bearer {token}", "--seed=1", "--mode=all"]
            command += ["--checks=not_a_server_error", "--phases=fuzzing", "--no-shrink"]
            command += [f"--max-examples={EXAMPLES}", "--suppress-health-check=all", *selection]
            env = os.environ | {"NO_PROXY": "127.0.0.1"}
            done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
            assert "passed" in done.stdout

        # Left out: two that wait by design; contacts, whose addresses the server would call; and
        # erasure, which would leave the rest no patient.
        generate(shirt.token, "--include-tag=for devices", "--exclude-path=/api/v1/device/commands")
        generate(
            TOKEN,
            "--exclude-tag=for devices",
            "--exclude-path=/api/v1/events",
            "--exclude-name-regex=^(POST|PUT|PATCH) .*/(contacts|mail-server)",
            "--exclude-name=DELETE /api/v1/patients/{patient_id}",
        )
        assert '"ERROR"' not in stack.log.read_text()
