"""Contacts of care teams, the mail server, retries by recipient, and the heartbeat's probes."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "passed_probes",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name="passed_probes_pkey"),
    )
    op.create_table(
        "mail_server",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("port", sa.BigInteger(), nullable=False),
        sa.Column("security", sa.Text(), nullable=False),
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("password", sa.Text(), nullable=False),
        sa.Column("sender", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="mail_server_pkey"),
    )
    op.execute(
        """ALTER TABLE contacts
        ALTER patient_id DROP NOT NULL,
        ADD team_id uuid CONSTRAINT contacts_team_id_fkey REFERENCES teams ON DELETE CASCADE,
        ADD CONSTRAINT contacts_one_owner CHECK ((patient_id IS NULL) <> (team_id IS NULL))"""
    )
    op.create_index("contacts_team_id_idx", "contacts", ["team_id"])
    _add("contacts", "addressed_at", sa.DateTime(timezone=True), "1970-01-01T00:00:00Z")
    _add("contacts", "short", sa.Boolean(), "false")

    op.alter_column("notifications", "alarm_id", nullable=True)
    _add("notifications", "accepted", JSONB(), "[]")
    for name in ("priority", "brief", "link"):
        _add("notifications", name, sa.Text(), "")
    op.execute(
        """UPDATE notifications n SET priority = a.priority, brief = n.title
        FROM alarms a WHERE a.id = n.alarm_id"""
    )
    op.drop_index("notifications_contact_id_idx")
    op.create_index(
        "notifications_contact_id_created_at_idx", "notifications", ["contact_id", "created_at"]
    )
    # Who is due is now worked out from the messages and the first unanswered call.
    op.drop_column("alarms", "escalation_step")
    op.drop_column("alarms", "escalate_at")


def _add(table: str, name: str, kind: sa.types.TypeEngine[Any], for_old_rows: str) -> None:
    op.add_column(table, sa.Column(name, kind, nullable=False, server_default=for_old_rows))
    op.alter_column(table, name, server_default=None)
