"""Who a patient is, discharge, standby, and watching a device live."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for column in (
        sa.Column("record_number", sa.Text(), nullable=False, server_default=""),
        sa.Column("birth_date", sa.Date()),
        sa.Column("indication", sa.Text(), nullable=False, server_default=""),
        sa.Column("pacemaker", sa.Boolean(), nullable=False, server_default="false"),
        sa.Column("discharged_at", sa.DateTime(timezone=True)),
        sa.Column("unknown_wearer", sa.Boolean(), nullable=False, server_default="false"),
    ):
        op.add_column("patients", column)
    op.add_column("devices", sa.Column("live_until", sa.DateTime(timezone=True)))
    op.create_table(
        "standbys",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("since", sa.DateTime(timezone=True), nullable=False),
        sa.Column("until", sa.DateTime(timezone=True), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("by", sa.Text(), nullable=False),
        sa.Column("ended_by", sa.Text()),
        sa.ForeignKeyConstraint(
            ["patient_id"],
            ["patients.id"],
            name=op.f("standbys_patient_id_fkey"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("standbys_pkey")),
    )
    op.create_index(op.f("standbys_patient_id_until_idx"), "standbys", ["patient_id", "until"])
