"""The gateway: every feature's routes and the pages, assembled."""

import asyncio
import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

import numpy as np
from fastapi import FastAPI

from app.accounts import routes as accounts
from app.alarms import routes as alarms
from app.api import guards, hub, openapi_pages, problems, shortcut
from app.audit import routes as audit
from app.backtests import routes as backtests
from app.commands import routes as commands
from app.devices import node_routes
from app.devices import routes as devices
from app.exports import routes as exports
from app.fhir import routes as fhir
from app.ingest import routes as ingest
from app.notifications import routes as notifications
from app.observations import routes as observations
from app.operations import routes as operations
from app.pairing import routes as pairing
from app.patients import routes as patients
from app.protocol import codec
from app.reports import routes as reports
from app.review import routes as review
from app.rulesets import routes as rulesets
from app.runtime import broker, pulse
from app.uploads import routes as uploads
from app.ward import routes as ward
from frontend import routes as pages

# Routes are tried in order, so the busiest come first.
_FEATURES = (
    ingest,
    node_routes,
    ward,
    alarms,
    observations,
    patients,
    uploads,
    review,
    exports,
    reports,
    devices,
    pairing,
    commands,
    rulesets,
    notifications,
    accounts,
    audit,
    backtests,
)


@asynccontextmanager
async def _lifespan(_: FastAPI) -> AsyncIterator[None]:
    # Compiled and imported now: during a request, either would stall all the others.
    codec.expand(codec.compress(np.zeros((1, 8), np.int16)), 1, 8)
    broker.wake("live")
    # A full collection would walk every imported module, and stall all requests for 0.2 s.
    gc.freeze()
    relay = asyncio.create_task(hub.relay())
    beating = asyncio.create_task(pulse.beat_in_loop())
    probing = asyncio.create_task(ingest.send_probes())
    yield
    probing.cancel()
    relay.cancel()
    beating.cancel()


app = FastAPI(
    title="Heartloom",
    summary="A self-hosted smart-clothing cloud. It is not a certified medical device.",
    version=version("heartloom"),
    docs_url=None,
    redoc_url=None,
    responses=problems.DOCUMENTED,
    lifespan=_lifespan,
)
app.add_middleware(
    shortcut.Shortcut,
    posts={"/api/v1/ingest": ingest.ingest, "/api/v1/device/samples": ingest.post_samples},
)
app.add_middleware(guards.Guards)
problems.install(app)
for _feature in _FEATURES:
    app.include_router(_feature.router, prefix="/api/v1")
app.include_router(fhir.router)
app.include_router(operations.router)
openapi_pages.install(app)
pages.install(app)
