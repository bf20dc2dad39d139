"""Delivering frames to `/ingest`, and what to do about each kind of answer.

The bridge and the simulated node both send through this, so it is the reference for firmware.
"""

import logging
import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import httpx

from app.client.connection import GatewayError, problem

_log = logging.getLogger(__name__)

_BATCH_BYTES = 128 * 1024
"""Small enough that an urgent frame never waits long behind one."""
_URGENT_WAIT_S = 0.5


class Later(Exception):
    """The gateway cannot take this now, and may later."""

    def __init__(self, cause: str, after_s: float = 0) -> None:
        super().__init__(cause)
        self.after_s = after_s


@dataclass
class Tally:
    frames: int = 0
    size_bytes: int = 0
    set_aside: dict[bytes, str] = field(default_factory=dict)
    """Frames that the platform would not take, with its reasons."""


class Courier:
    """Talks to the gateway that `http` reaches as one device.

    `clock` is the device's own, and `stamping_clock` the corrected one that dates its frames. That
    is stated with each request, so that the platform can tell a slow clock from late data.

    `on_time(least, most)` hears after each answer between which bounds the server's clock is ahead
    of `clock`. It returns True if that changed the stamps of unsent data. `on_receipt` gets the
    headers of each 202.
    """

    def __init__(
        self,
        http: httpx.Client,
        clock: Callable[[], float],
        stamping_clock: Callable[[], float],
        on_time: Callable[[float, float], bool],
        on_receipt: Callable[[httpx.Headers], None],
        longest_wait_s: float = 60,
    ) -> None:
        self.tally = Tally()
        self.fault: str | None = None
        """Why the gateway cannot be reached, while it cannot."""
        self.batch_bytes = _BATCH_BYTES
        """A batch should end once it passes this size."""
        self._http = http
        self._clock = clock
        self._stamping_clock = stamping_clock
        self._on_time = on_time
        self._on_receipt = on_receipt
        self._longest_wait_s = longest_wait_s
        self._restamped = False
        self._failures = 0
        self._retry_at = self._urgent_retry_at = -math.inf

    def attempt(self, work: Callable[[], None], *, urgent: bool = False) -> bool:
        """Runs `work` unless a failure is too recent. True if it ran and raised no `Later`."""
        if self._clock() < (self._urgent_retry_at if urgent else self._retry_at):
            return False
        try:
            work()
        except Later as later:
            self._back_off(later)
            return False
        if self.fault:
            _log.warning("The gateway answers again.")
        self.fault, self._failures = None, 0
        self._retry_at = self._urgent_retry_at = -math.inf
        return True

    def deliver(self, frames: list[bytes], *, divisible: bool) -> bool:
        """True once each frame is accepted or set aside. False if the batch must be made afresh.

        That is when its stamps have changed, or when it is too large and `divisible`.
        """
        frames, suspects = list(frames), set()
        self._restamped = False
        while frames:
            body = b"".join(frames)
            headers = {
                "Content-Type": "application/octet-stream",
                "X-Device-Time": f"{self._stamping_clock():.1f}",
            }
            answer = self.call("POST", "/ingest", content=body, headers=headers)
            if answer.status_code == 202:
                self.tally.frames += len(frames)
                self.tally.size_bytes += len(body)
                self._on_receipt(answer.headers)
            if self._restamped or answer.status_code == 202:
                return not self._restamped
            if answer.status_code == 413 and divisible:
                self.batch_bytes = min(self.batch_bytes, len(body)) // 2
                return False
            refusal = problem(answer)
            index = refusal.get("frame_index", -1)
            if refusal.get("code") == "clock" or index not in range(len(frames)):
                raise Later(refusal["detail"])
            if answer.status_code == 422 and frames[index] not in suspects:
                suspects.add(frames[index])  # It may have been damaged on the way: once more.
                continue
            _log.warning("A frame was set aside: %s", refusal["detail"])
            self.tally.set_aside[frames.pop(index)] = refusal["detail"]
        return True

    def call(self, method: str, path: str, **options: Any) -> httpx.Response:
        """Raises `Later` if the gateway is away or busy, and GatewayError for a bad token."""
        sent_at = self._clock()
        try:
            answer = self._http.request(method, path, **options)
        except httpx.RequestError as error:
            raise Later(str(error) or type(error).__name__) from None
        # The server read its clock at some moment of the exchange.
        if (server_s := _seconds(answer, "X-Server-Time")) is not None:
            self._restamped |= self._on_time(server_s - self._clock(), server_s - sent_at)
        if answer.status_code in (401, 403):
            cause = f"the gateway refused the device: {problem(answer)['detail']}"
            raise GatewayError(cause, answer.status_code)
        if answer.status_code == 429 or answer.is_server_error:
            raise Later(problem(answer)["detail"], _seconds(answer, "Retry-After") or 0)
        return answer

    def commands(self) -> list[dict[str, Any]]:
        """The open requests for raw signal."""
        answer = self.call("GET", "/device/commands", params={"limit": 1000})
        try:
            return [each for each in answer.json()["items"] if each["type"] == "send_raw"]
        except (ValueError, KeyError, TypeError):
            raise Later(problem(answer)["detail"]) from None

    def decline(self, command_id: str, reason: str) -> None:
        self.call("POST", f"/device/commands/{command_id}/decline", json={"reason": reason})

    def _back_off(self, later: Later) -> None:
        if not self.fault:
            _log.warning("Holding data until the gateway takes it: %s", later)
        self.fault = str(later)
        self._failures += 1
        # Jitter, or a ward of nodes would all come back in the same instant.
        wait_s = min(self._longest_wait_s, 2 ** min(self._failures - 1, 10))
        self._retry_at = self._clock() + max(wait_s * random.uniform(0.5, 1), later.after_s)
        self._urgent_retry_at = self._clock() + _URGENT_WAIT_S


def _seconds(answer: httpx.Response, header: str) -> float | None:
    try:
        value = float(answer.headers[header])
    except (KeyError, ValueError):
        return None
    return value if math.isfinite(value) else None
