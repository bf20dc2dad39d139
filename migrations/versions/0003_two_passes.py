"""Live and final passes, disputed signal, engine versions, and what is known of devices' clocks."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    added: dict[str, list[sa.Column[Any]]] = {
        "signal_minutes": [
            sa.Column("tail", sa.LargeBinary(), server_default="", nullable=False),
            sa.Column("filled", sa.Integer()),
            sa.Column("ahead", sa.Boolean(), server_default="false", nullable=False),
        ],
        "analysed_minutes": [sa.Column("memory", sa.LargeBinary()), _engine_version()],
        "observations": [_engine_version()],
        "traffic": [
            sa.Column("signal_until_s", sa.BigInteger()),
            sa.Column("last_signal_at", _TIME),
            sa.Column("clock_offset_s", sa.Double()),
            sa.Column("clock_stated_at", _TIME),
        ],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)
    op.execute("UPDATE traffic SET last_signal_at = last_frame_at")
    op.create_index("disagreements_last_at_idx", "disagreements", ["last_at"])

    op.create_table(
        "due_minutes",
        _assignment("due_minutes"),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("live_from_s", sa.SmallInteger()),
        sa.Column("live_at", _TIME),
        sa.Column("final_at", _TIME, nullable=False),
        sa.Column("ruleset_id", sa.BigInteger(), nullable=False),
        sa.Column("received_at", _TIME, nullable=False),
        sa.PrimaryKeyConstraint("assignment_id", "start_s", name="due_minutes_pkey"),
    )
    op.create_table(
        "disputed_pieces",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        _assignment("disputed_pieces"),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("input", sa.SmallInteger(), nullable=False),
        sa.Column("displaced", sa.Boolean(), nullable=False),
        sa.Column("piece", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="disputed_pieces_pkey"),
    )
    op.create_index(
        "disputed_pieces_assignment_id_start_s_id_idx",
        "disputed_pieces",
        ["assignment_id", "start_s", "id"],
    )

    # Its rows change every second, and all die within two minutes.
    op.execute(
        """ALTER TABLE due_minutes SET (fillfactor = 50, autovacuum_vacuum_scale_factor = 0,
        autovacuum_vacuum_threshold = 1000, vacuum_truncate = false)"""
    )
    # A streamed minute is rewritten several times, so its dead versions outweigh it.
    op.execute(
        """ALTER TABLE signal_minutes SET (autovacuum_vacuum_scale_factor = 0.02,
        toast.autovacuum_vacuum_scale_factor = 0.02)"""
    )
    # Already compressed.
    op.execute("ALTER TABLE signal_minutes ALTER tail SET STORAGE EXTERNAL")
    op.execute("ALTER TABLE disputed_pieces ALTER piece SET STORAGE EXTERNAL")


def _engine_version() -> sa.Column[int]:
    return sa.Column("engine_version", sa.SmallInteger(), server_default="1", nullable=False)


def _assignment(table: str) -> sa.Column[int]:
    owner = sa.ForeignKey("assignments.id", name=f"{table}_assignment_id_fkey", ondelete="CASCADE")
    return sa.Column("assignment_id", sa.BigInteger(), owner, nullable=False)
