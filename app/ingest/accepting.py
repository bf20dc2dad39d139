"""Stores the frames of many requests in one transaction, each request whole or not at all."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from uuid import UUID

from sqlalchemy.orm import Session

from app.accounts import tokens
from app.accounts.access import not_a_device
from app.api.errors import Conflict, Refusal
from app.devices import traffic
from app.ingest import checking, probe
from app.ingest.checking import Checked, ClockFault, Sender
from app.ingest.lanes import LIVE, Lane
from app.rulesets.compiled import ACTIVE_SQL
from app.rulesets.node_table import TAG_SQL
from app.runtime import broker
from app.runtime.database import after_commit, as_json, sql

_PRESENT_S = 300
"""Measurements that ended longer ago are no sign that the patient is being watched."""


@dataclass(frozen=True, slots=True)
class Delivery:
    token: str
    frames: Sequence[Checked] | Refusal
    """A fault in the frames is told only to a caller whose token is right."""
    clock_offset_s: float | None = None
    """The clock that the device stated, less the gateway's."""


@dataclass(frozen=True, slots=True)
class Acceptance:
    """The answer to a request whose frames were stored."""

    accepted: int
    duplicates: int
    headers: dict[str, str] = field(default_factory=dict)


PROBE = Delivery("", ())
"""The gateway's own, for the heartbeat. It is known by identity, so no request can be it."""


def accept(db: Session, deliveries: Sequence[Delivery]) -> list[Acceptance | Refusal]:
    digests = [tokens.digest(delivery.token) for delivery in deliveries]
    # Locking a device's traffic row makes its requests take turns across gateways, so that what
    # is read here as new is still new when it is inserted.
    rows = sql(
        db,
        f"""SELECT d.token_hash, d.id, d.kind, d.sample_rate_hz, d.method,
            CASE WHEN d.live_until > now() THEN 'full' ELSE d.mode END AS mode,
            {TAG_SQL} AS tag,
            (SELECT count(*) FROM assignments a JOIN commands c ON c.assignment_id = a.id
             WHERE a.device_id = d.id AND c.state = 'open' AND c.expires_at > now())::text
            AS commands
        FROM (SELECT * FROM devices WHERE token_hash = ANY(%(digests)b) ORDER BY id OFFSET 0) d,
        LATERAL (SELECT FROM traffic WHERE device_id = d.id FOR NO KEY UPDATE) t""",
        digests=digests,
    )
    senders = {r.token_hash: Sender(r.id, r.kind, r.sample_rate_hz, r.method) for r in rows}
    headers = {
        r.token_hash: {"X-Mode": r.mode, "X-Table": r.tag, "X-Commands": r.commands} for r in rows
    }
    batch = _Batch(
        db,
        [
            (senders[digest], delivery.frames)
            for digest, delivery in zip(digests, deliveries, strict=True)
            if digest in senders and not isinstance(delivery.frames, Refusal)
        ],
    )
    outcomes: list[Acceptance | Refusal] = []
    for digest, delivery in zip(digests, deliveries, strict=True):
        if delivery is PROBE:
            probe.enqueue(db)
            outcomes.append(Acceptance(1, 0))
        elif digest not in senders:
            outcomes.append(not_a_device(db, delivery.token))
        elif isinstance(delivery.frames, Refusal):
            outcomes.append(delivery.frames)
        else:
            try:
                new = batch.add(senders[digest], delivery.frames, delivery.clock_offset_s)
                outcomes.append(Acceptance(new, len(delivery.frames) - new, headers[digest]))
            except Refusal as refusal:
                outcomes.append(refusal)
    batch.store()
    return outcomes


def accept_from(db: Session, sender: Sender, body: bytes) -> Acceptance:
    """For frames that the platform made itself, as from an uploaded file."""
    checked = checking.decode(checking.split(body)[0])
    traffic.lock(db, sender.id)
    batch = _Batch(db, [(sender, checked)])
    new = batch.add(sender, checked)
    batch.store()
    return Acceptance(new, len(checked) - new)


@dataclass(slots=True)
class _Account:
    """What one device has stored and sent."""

    name: str
    summaries: dict[int, bytes] = field(default_factory=dict)
    digests: set[bytes] = field(default_factory=set)
    clock_fault: bool = False
    requests: int = 0
    size: int = 0
    new_summaries: int = 0
    samples: int = 0
    signal_until_s: int | None = None
    clock_offset_s: float | None = None


class _Batch:
    def __init__(self, db: Session, coming: Sequence[tuple[Sender, Sequence[Checked]]]) -> None:
        self._db = db
        self._accounts = {sender.id: _Account(str(sender.id)) for sender, _ in coming}
        self._summaries: list[tuple[str, int, str]] = []
        self._receipts: list[tuple[str, int, str]] = []
        self._parcels: list[tuple[str, int, str]] = []
        if coming:
            self._load_stored(coming)

    def add(
        self, sender: Sender, checked: Sequence[Checked], clock_offset_s: float | None = None
    ) -> int:
        """How many of the frames are new."""
        account = self._accounts[sender.id]
        if clock_offset_s is not None:
            account.clock_offset_s = clock_offset_s
        try:
            checking.fit(sender, checked)
        except ClockFault:
            account.clock_fault = True
            raise
        new = _new_among(checked, account)
        account.requests += 1
        account.size += sum(len(each.data) for each in checked)
        for each in new:
            if each.digest is None:
                account.summaries[each.time] = each.data
                account.new_summaries += 1
                self._summaries.append((account.name, each.time, each.data.hex()))
            else:
                account.digests.add(each.digest)
                account.samples += each.count if each.input == 0 else 0
                self._receipts.append((account.name, each.time, each.digest.hex()))
        now_s = time.time()
        until_s = min(max((each.end_s(sender) for each in new), default=0), now_s)
        if until_s >= now_s - _PRESENT_S:
            account.signal_until_s = max(account.signal_until_s or 0, int(until_s))
        packed = checking.parcels(sender, new, now_s + min(clock_offset_s or 0, 0))
        self._parcels += ((account.name, *_hex(parcel)) for parcel in packed)
        return len(new)

    def store(self) -> None:
        sent = [
            traffic.Sent(
                *(a.name, a.requests, a.size, a.new_summaries, a.samples),
                *(a.clock_fault, a.signal_until_s, a.clock_offset_s),
            )
            for a in self._accounts.values()
        ]
        if not sent:
            return
        sql(
            self._db,
            f"""WITH s AS (INSERT INTO summaries (device_id, start_s, frame) {_rows("summaries")}),
            c AS (INSERT INTO receipts (device_id, start_s, digest) {_rows("receipts")}),
            p AS (INSERT INTO inbox (device_id, lane, frames, ruleset_id, received_at)
                SELECT *, {ACTIVE_SQL}, now() FROM ({_rows("parcels")}) r)
            {traffic.ADD_SQL}""",
            summaries=as_json(self._summaries),
            receipts=as_json(self._receipts),
            parcels=as_json(self._parcels),
            traffic=as_json(sent),
        )
        for lane in {parcel[1] for parcel in self._parcels}:
            after_commit(self._db, broker.wake, "live" if lane in LIVE else "bulk")

    def _load_stored(self, coming: Sequence[tuple[Sender, Sequence[Checked]]]) -> None:
        wanted: list[tuple[UUID, list[int], list[int]]] = [
            (
                sender.id,
                [each.time for each in checked if each.digest is None],
                [each.time for each in checked if each.digest is not None],
            )
            for sender, checked in coming
        ]
        rows = sql(
            self._db,
            """SELECT n - 1 AS n, k.*
            FROM jsonb_array_elements(%(wanted)s::jsonb) WITH ORDINALITY t (r, n),
            LATERAL (
                SELECT true AS is_summary, start_s, frame AS content
                FROM summaries WHERE device_id = (r->>0)::uuid
                AND start_s = ANY(translate(r->>1, '[]', '{}')::bigint[])
                UNION ALL
                SELECT false, start_s, digest FROM receipts WHERE device_id = (r->>0)::uuid
                AND start_s = ANY(translate(r->>2, '[]', '{}')::bigint[]) OFFSET 0) k""",
            wanted=as_json(wanted),
        )
        for row in rows:
            account = self._accounts[coming[row.n][0].id]
            if row.is_summary:
                account.summaries[row.start_s] = row.content
            else:
                account.digests.add(row.content)


def _new_among(checked: Sequence[Checked], account: _Account) -> list[Checked]:
    new: dict[int | bytes, Checked] = {}
    for index, each in enumerate(checked):
        if each.digest is not None:
            if each.digest not in account.digests:
                new.setdefault(each.digest, each)
        elif (
            account.summaries.get(each.time) or new.setdefault(each.time, each).data
        ) != each.data:
            cause = f"a different summary for time {each.time} was already sent"
            raise checking.refusal(Conflict, checked, index, cause)
    return list(new.values())


def _hex(parcel: tuple[Lane, bytes]) -> tuple[int, str]:
    return int(parcel[0]), parcel[1].hex()


def _rows(parameter: str) -> str:
    return f"""SELECT (r->>0)::uuid, (r->1)::bigint, decode(r->>2, 'hex')
        FROM jsonb_array_elements(%({parameter})s::jsonb) r"""
