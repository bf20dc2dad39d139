"""Requests that arrive while a commit is under way share the next one.

Much of a commit's cost is the same whatever it holds, so requests that may wait are gathered.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from app.api.errors import Refusal, Unavailable
from app.ingest import accepting
from app.ingest.accepting import Acceptance, Delivery
from app.runtime import database
from app.runtime.connection import Patience

_GATHER_S = 0.05
"""The least time from one commit's start to the next, while every request may wait."""
_Waiting = tuple[Delivery, asyncio.Future[Acceptance | Exception]]


class GroupCommit:
    def __init__(
        self, most_at_once: int, most_waiting: int, patience: Patience = "ordinary"
    ) -> None:
        self._patience = patience
        self._most_at_once, self._most_waiting = most_at_once, most_waiting
        self._waiting: list[_Waiting] = []
        self._flushing: asyncio.Task[None] | None = None
        self._thread = ThreadPoolExecutor(1, "commit")
        self._hurry = asyncio.Event()
        self._gather_until = 0.0

    async def submit(self, delivery: Delivery, *, may_wait: bool = False) -> Acceptance:
        """Returns once the frames are committed."""
        if len(self._waiting) >= self._most_waiting:
            raise Unavailable("the gateway is overloaded; keep your data and try again")
        answer: asyncio.Future[Acceptance | Exception] = asyncio.get_running_loop().create_future()
        self._waiting.append((delivery, answer))
        if not may_wait or len(self._waiting) >= self._most_at_once:
            self._hurry.set()
        if self._flushing is None or self._flushing.done():
            self._flushing = asyncio.create_task(self._flush())
        outcome = await answer
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    async def _flush(self) -> None:
        loop = asyncio.get_running_loop()
        while self._waiting:
            if not self._hurry.is_set() and loop.time() < self._gather_until:
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(self._gather_until):
                        await self._hurry.wait()
            self._gather_until = loop.time() + _GATHER_S
            batch = self._waiting[: self._most_at_once]
            del self._waiting[: self._most_at_once]
            if not self._waiting:
                self._hurry.clear()
            deliveries = [delivery for delivery, _ in batch]
            outcomes = await loop.run_in_executor(self._thread, _commit, deliveries, self._patience)
            for (_, answer), outcome in zip(batch, outcomes, strict=True):
                if not answer.done():
                    answer.set_result(outcome)


def _commit(deliveries: list[Delivery], patience: Patience) -> list[Acceptance | Exception]:
    try:
        with database.transaction(patience) as db:
            outcomes: list[Acceptance | Refusal] = accepting.accept(db, deliveries)
    except database.UNAVAILABLE as error:
        return [error] * len(deliveries)
    except Exception as error:
        if len(deliveries) == 1:
            return [error]
        # Whatever one request did must not fail the others.
        return [_commit([delivery], patience)[0] for delivery in deliveries]
    return list(outcomes)
