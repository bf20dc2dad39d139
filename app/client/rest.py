"""The public client. Each method is one REST call, or a few for a long list."""

import math
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, Self

from app.client.connection import GatewayError, ask, connect

Moment = datetime | float
"""A datetime with a zone, or Unix seconds."""

_SAMPLES_A_REQUEST = 100_000
_RETRY_WAITS_S = (0.5, 1, 2, 4)


class _Caller:
    def __init__(self, url: str, token: str) -> None:
        self.url, self.token = url, token
        self._http = connect(url, token)

    def call(self, method: str, path: str, body: Any = None, **params: Any) -> Any:
        """Any route under /api/v1. Gives its JSON, or raises GatewayError with the cause."""
        given = {name: value for name, value in params.items() if value is not None}
        return ask(self._http, method, path, json=body, params=given)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Device(_Caller):
    """Sends as one enrolled device."""

    def __init__(self, url: str, token: str) -> None:
        super().__init__(url, token)
        self._rate_hz: float | None = None

    @classmethod
    def pair(cls, url: str, code: str, strap: str = "heart-rate") -> Self:
        """Trades a pairing code for a device. `strap` is heart-rate, polar-h10 or movesense."""
        with connect(url, None) as http:
            paired = ask(http, "POST", "/pairings/redeem", json={"code": code, "strap": strap})
        return cls(url, paired["token"])

    def send_ecg(self, start: Moment, ecg_mv: Iterable[float | None]) -> None:
        """Millivolts at the registered rate from `start`. None and NaN are missing samples."""
        samples = [None if x is None or math.isnan(x) else float(x) for x in ecg_mv]
        self._rate_hz = self._rate_hz or self.call("GET", "/device")["sample_rate_hz"]
        for at in range(0, len(samples), _SAMPLES_A_REQUEST):
            part = samples[at : at + _SAMPLES_A_REQUEST]
            self._send({"start": _unix_s(start) + at / self._rate_hz, "ecg_mv": part})

    def send_intervals(self, start: Moment, rr_ms: Iterable[float]) -> None:
        """Intervals that follow one another from a beat at `start`."""
        self._send({"start": _unix_s(start), "rr_ms": [float(each) for each in rr_ms]})

    def _send(self, samples: dict[str, Any]) -> None:
        """Sending is safe to repeat, so a gateway that is away or busy gets a few more tries."""
        for wait_s in (*_RETRY_WAITS_S, None):
            try:
                clock = {"X-Device-Time": f"{time.time():.1f}"}
                ask(self._http, "POST", "/device/samples", json=samples, headers=clock)
                return
            except GatewayError as error:
                if wait_s is None or error.status not in (None, 429, 502, 503, 504):
                    raise
                time.sleep(wait_s)


class Client(_Caller):
    """Enrols and reads, with the token of an admin or a clinician."""

    def add_patient(self, name: str, **fields: Any) -> str:
        """The new patient's id."""
        return str(self.call("POST", "/patients", {"name": name, **fields})["id"])

    def add_device(self, patient_id: str, kind: str = "ecg-shirt", **fields: Any) -> Device:
        """Needs an admin. The device streams, unless `mode` says otherwise. Keep its `token`."""
        device = {"patient_id": patient_id, "kind": kind, "mode": "full", **fields}
        return Device(self.url, self.call("POST", "/devices", device)["token"])

    def observations(
        self,
        patient_id: str,
        metric: str,
        start: Moment | None = None,
        end: Moment | None = None,
        window_s: int | None = None,
    ) -> list[tuple[datetime, float]]:
        """The start and the value of each window, oldest first."""
        found = self.items(
            f"/patients/{patient_id}/observations",
            metric=metric,
            start=_stamp(start),
            end=_stamp(end),
            window_s=window_s,
        )
        return [(datetime.fromisoformat(each["time"]), each["value"]) for each in found]

    def alarms(self, patient_id: str | None = None) -> list[dict[str, Any]]:
        return self.items("/alarms", patient_id=patient_id)

    def items(self, path: str, **params: Any) -> list[dict[str, Any]]:
        """Every item of any paged list."""
        found: list[dict[str, Any]] = []
        cursor = None
        while True:
            page = self.call("GET", path, **{"limit": 10_000, **params, "cursor": cursor})
            found += page["items"]
            if not (cursor := page["next"]):
                return found


def _unix_s(moment: Moment) -> float:
    if not isinstance(moment, datetime):
        return float(moment)
    if moment.utcoffset() is None:
        raise ValueError(f"{moment} has no time zone; use datetime.now(UTC) or Unix seconds")
    return moment.timestamp()


def _stamp(moment: Moment | None) -> str | None:
    return None if moment is None else datetime.fromtimestamp(_unix_s(moment), UTC).isoformat()
