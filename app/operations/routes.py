"""Probes and metrics, at the root and not under the API."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST

from app.accounts.access import Admin
from app.api.errors import Unavailable
from app.api.transaction import Transaction
from app.operations import metrics
from app.rulesets import compiled
from app.runtime import broker, database, health

router = APIRouter(tags=["operations"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def is_alive() -> dict[str, str]:
    return {"status": "alive"}


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
def is_ready() -> dict[str, str]:
    """200 once the database takes writes, and the broker and a worker answer."""
    with database.transaction("brief") as db:
        compiled.active_id(db)
        refusal = health.cannot_store(db)
    if refusal:
        raise Unavailable(refusal)
    attended = broker.attended_queues()
    if attended is None:
        raise Unavailable("the broker is not answering")
    if "live" not in attended:
        raise Unavailable("no worker is attending the live queue")
    return {"status": "ready"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def get_metrics(_: Admin, db: Transaction) -> Response:
    """For Prometheus, with an admin's token."""
    return Response(metrics.exposition(db), media_type=CONTENT_TYPE_LATEST)
