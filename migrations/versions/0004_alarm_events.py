"""Alarms gain their episodes, events, order and true numbers; overrides gain their preset."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0004"
down_revision = "0003"

_REQUIRED: dict[str, sa.types.TypeEngine[Any]] = {
    "stored_episodes": postgresql.JSONB(),
    "worst": postgresql.JSONB(),
    "event_id": sa.Uuid(),
    "severity": sa.BigInteger(),
    "leads": sa.Boolean(),
    "urgency": sa.BigInteger(),
}


def upgrade() -> None:
    op.add_column("overrides", sa.Column("preset", sa.Text()))
    op.add_column("alarms", sa.Column("event_start", sa.DateTime(timezone=True)))
    op.add_column("alarms", sa.Column("event_s", sa.Double()))
    op.add_column("alarms", sa.Column("unanswered_since", sa.DateTime(timezone=True)))
    for name, kind in _REQUIRED.items():
        op.add_column("alarms", sa.Column(name, kind))
    # Open alarms are grouped and ordered at the next start, which knows them by their urgency of 0.
    op.execute(
        """UPDATE alarms SET worst = '{}', event_id = id, leads = open, urgency = 0,
        stored_episodes = jsonb_build_array(jsonb_build_array(assignment_id,
            extract(epoch FROM since)::float8, extract(epoch FROM last_match)::float8, window_s,
            CASE WHEN NOT active THEN extract(epoch FROM coalesce(ended_at, last_match))::float8 END
        )),
        severity = CASE WHEN pattern IS NULL THEN 0
            WHEN priority <> 'high' THEN 2
            WHEN measured ?| '{vf_s,longest_pause_s,no_heartbeat_s,pulseless_s}' THEN 8
            WHEN measured ? 'bed_signal_lost_s' THEN 7
            WHEN measured ? 'vt_s' THEN 6
            WHEN measured ? 'apnoea_s' THEN 5 ELSE 2 END,
        unanswered_since = CASE WHEN open AND acknowledged_at IS NULL AND shelved_until IS NULL
            THEN raised_at END"""
    )
    for name in _REQUIRED:
        op.alter_column("alarms", name, nullable=False)
    op.create_index(op.f("alarms_event_id_idx"), "alarms", ["event_id"])
