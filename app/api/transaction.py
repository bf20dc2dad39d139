"""One transaction for each request, committed before the answer is sent."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Annotated, TypeVar

from fastapi import Depends
from fastapi.concurrency import run_in_threadpool
from sqlalchemy.orm import Session

from app.runtime import database

T = TypeVar("T")

# Requests queue here and not in the connection pool: there they would take every thread, and
# leave none for the requests that hold a connection and need a thread to give it back.
_turns = asyncio.Semaphore(database.POOL_SIZE)


async def _turn() -> AsyncIterator[None]:
    async with _turns:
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

    async with _turns:
        return await run_in_threadpool(run)
