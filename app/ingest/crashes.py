"""Finds the parcel or pass that kills its worker outright, which no exception handler can see.

A batch is counted in Redis before it is processed, and forgotten after. A count that is still
there was left by a worker that died.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from app.runtime import broker

_DEATHS = 3
_MEMORY_S = 3600


def go_singly(first_id: int | str) -> bool:
    """Whether this parcel was in a batch that kept killing workers."""
    with broker.best_effort():
        return bool(broker.client().exists(f"heartloom:suspect:{first_id}"))
    return False


@contextmanager
def attempt(parcel_ids: Sequence[int | str]) -> Iterator[bool]:
    """Gives False if the batch must not be tried again as it is."""
    key = f"heartloom:attempts:{parcel_ids[0]}:{min(len(parcel_ids), 2)}"
    deaths = 0
    with broker.best_effort():
        with broker.client().pipeline(transaction=False) as pipe:
            deaths = pipe.incr(key).expire(key, _MEMORY_S).execute()[0] - 1
        if deaths >= _DEATHS:
            for each in parcel_ids:
                broker.client().set(f"heartloom:suspect:{each}", 1, ex=_MEMORY_S)
    try:
        yield deaths < _DEATHS
    finally:
        with broker.best_effort():
            broker.client().delete(key)
