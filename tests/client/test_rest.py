from datetime import UTC, datetime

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
