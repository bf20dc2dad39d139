"""Probes for orchestrators. They need no token and tell nothing about patients."""

from fastapi import APIRouter

from app.api.errors import Unavailable
from app.api.transaction import Transaction
from app.rulesets import compiled
from app.runtime import broker

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def is_alive() -> dict[str, str]:
    return {"status": "alive"}


@router.get("/readyz")
def is_ready(db: Transaction) -> dict[str, str]:
    """200 once the database, the broker and a worker answer."""
    compiled.active_id(db)
    attended = broker.attended_queues()
    if attended is None:
        raise Unavailable("the broker is not answering")
    if "live" not in attended:
        raise Unavailable("no worker is attending the live queue")
    return {"status": "ready"}
