"""One transaction for each request, committed before the answer is sent."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager
from typing import Annotated, TypeVar

from fastapi import Depends
from fastapi.concurrency import run_in_threadpool
from sqlalchemy.orm import Session

from app.api.errors import Unavailable
from app.runtime import database

T = TypeVar("T")

# Requests queue here and not in the connection pool: there they would take every thread, and
# leave none for the requests that hold a connection and need a thread to give it back.
_turns = asyncio.Semaphore(database.POOL_SIZE)
_LONGEST_QUEUE_S = 30


@asynccontextmanager
async def _in_turn() -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(_LONGEST_QUEUE_S):
            await _turns.acquire()
    except TimeoutError:
        raise Unavailable("the gateway is overloaded; keep your data and try again") from None
    try:
        yield
    finally:
        _turns.release()


async def _turn() -> AsyncIterator[None]:
    async with _in_turn():
        yield


def _transaction(_: Annotated[None, Depends(_turn, scope="function")]) -> Iterator[Session]:
    with database.transaction() as db:
        yield db


Transaction = Annotated[Session, Depends(_transaction, scope="function")]


async def in_short_transaction(work: Callable[[Session], T]) -> T:
    """A short transaction from a route that waits, and must hold no connection while it does."""

    def run() -> T:
        with database.transaction() as db:
            return work(db)

    async with _in_turn():
        return await run_in_threadpool(run)
