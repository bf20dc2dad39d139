"""Prometheus metrics. They come from Postgres and Redis, so every gateway gives the same."""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

import sqlalchemy as sa
from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy.orm import Session

from app.alarms import latency
from app.alarms.models import URGENCY, Alarm
from app.ingest.inbox import queue_age_s
from app.ingest.lanes import Lane
from app.ingest.models import Parcel, SetAside
from app.notifications.models import Notification
from app.runtime import broker


def exposition(db: Session) -> bytes:
    return generate_latest(_Platform(db))


class _Platform(Collector):
    def __init__(self, db: Session) -> None:
        self._db = db

    def collect(self) -> Iterator[Metric]:
        db, count = self._db, sa.select(sa.func.count())
        lanes = {lane.name.lower(): lane for lane in Lane}
        ages = {name: queue_age_s(db, lane) for name, lane in lanes.items()}
        yield _gauge("queue_age_seconds", "How long the first work has waited", "lane", ages)
        depths = {k: self._count(count.where(Parcel.lane == v)) for k, v in lanes.items()}
        yield _gauge("queue_parcels", "Batches of frames that wait", "lane", depths)
        attended = broker.attended_queues() or set()
        up = {queue: float(queue in attended) for queue in broker.QUEUES}
        yield _gauge("queue_attended", "Whether the queue has a worker", "queue", up)
        alarms = {p: self._count(count.where(Alarm.open, Alarm.priority == p)) for p in URGENCY}
        yield _gauge("open_alarms", "Alarms that are active or unacknowledged", "priority", alarms)
        failing = count.where(Notification.error.is_not(None))
        states = {
            s: self._count(failing.where(Notification.state == s)) for s in ("pending", "failed")
        }
        yield _gauge("failing_notifications", "Messages whose last try failed", "state", states)
        kept = self._count(count.select_from(SetAside))
        yield GaugeMetricFamily("heartloom_set_aside_frames", "Frames that crashed a worker", kept)

        # Left out while Redis does not answer: Prometheus would take zeros for a reset.
        if (histogram := latency.histogram()) is None:
            return
        counts, total_s = histogram
        bounds = [*map(str, latency.BUCKETS_S), "+Inf"]
        yield HistogramMetricFamily(
            "heartloom_alarm_latency_seconds",
            "From accepting a frame to storing the alarm that it raised",
            buckets=list(zip(bounds, accumulate(counts), strict=True)),
            sum_value=total_s,
        )

    def _count(self, query: sa.Select[int]) -> float:
        return float(self._db.execute(query).scalar_one())


def _gauge(name: str, text: str, label: str, values: Mapping[Any, float]) -> Metric:
    gauge = GaugeMetricFamily(f"heartloom_{name}", text, labels=[label])
    for key, value in values.items():
        gauge.add_metric([key], value)
    return gauge
