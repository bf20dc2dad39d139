import json
import os
import re
import shutil
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import pytest

from app.client import Client, GatewayError
from tests.stack import TOKEN, plain_ecg

START = datetime(2024, 3, 1, 20, 10, tzinfo=UTC)


def test_the_client_enrols_sends_and_reads(stack):
    with Client(stack.url, TOKEN) as client:
        first, second = (client.add_patient("Simulated", simulated=True) for _ in range(2))
        with client.add_device(first, sample_rate_hz=250) as shirt:
            x = plain_ecg(420, bpm=60, quiet=(405, 412), fs=250)
            x[:100] = float("nan")
            shirt.send_ecg(START, x)
        with client.add_device(second, "heart-rate-strap") as strap:
            strap.send_intervals(START.timestamp(), [750] * 400)
            with pytest.raises(GatewayError, match="sends no ECG") as refused:
                strap.send_ecg(START, [0.0])
            assert refused.value.status == 422
            with pytest.raises(ValueError, match="no time zone"):
                strap.send_intervals(START.replace(tzinfo=None), [750])
        stack.settle()
        assert client.observations(second, "heart_rate", START, window_s=300) == [(START, 80)]
        rates = client.observations(first, "heart_rate", end=START.timestamp() + 400, window_s=10)
        assert [round(bpm) for _, bpm in rates] == [60] * 40
        assert [alarm["pattern"] for alarm in client.alarms(first)] == ["asystole"]
        path = f"/patients/{first}/observations"
        assert len(client.items(path, metric="heart_rate", window_s=10, limit=7)) >= 40


def test_the_manuals_curl_and_python_examples_work(api, capsys):
    page = (Path(__file__).parents[2] / "docs" / "devices.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    curl, python = (next(b for b in blocks if word in b) for word in ("curl", "app.client"))
    exec(python, {"URL": api.stack.url, "ADMIN_TOKEN": TOKEN})
    assert "75.0" in capsys.readouterr().out
    if not shutil.which("curl"):
        pytest.skip("curl is not installed")
    given = {"URL": api.stack.url, "DEVICE_TOKEN": api.device(kind="heart-rate-strap").token}
    env = os.environ | given | {"no_proxy": "127.0.0.1"}
    done = subprocess.run(curl, shell=True, env=env, capture_output=True, text=True)
    assert json.loads(done.stdout) == {"accepted": 1, "duplicates": 0}
