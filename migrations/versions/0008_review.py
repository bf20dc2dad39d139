"""Corrections, reanalyses, the shapes of beats, and an upload's other leads."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0008"
down_revision = "0007"

_TIME = sa.DateTime(timezone=True)


def _required(**types: sa.types.TypeEngine) -> list[sa.Column]:  # type: ignore[type-arg]
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def _owner(table: str, column: str, target: str) -> sa.ForeignKeyConstraint:
    name = op.f(f"{table}_{column}_fkey")
    return sa.ForeignKeyConstraint([column], [target], name, ondelete="CASCADE")


def _key(table: str, *columns: str) -> sa.PrimaryKeyConstraint:
    return sa.PrimaryKeyConstraint(*columns, name=op.f(f"{table}_pkey"))


def upgrade() -> None:
    big, small, text, binary = sa.BigInteger(), sa.SmallInteger(), sa.Text(), sa.LargeBinary()
    op.add_column("observations", sa.Column("machine", JSONB(none_as_null=True)))
    op.create_table(
        "leads",
        *_required(assignment_id=big, position=small, name=text),
        *_required(counts_per_mv=sa.Double(), analysed=sa.Boolean()),
        sa.Column("clean_share", sa.Double()),
        _owner("leads", "assignment_id", "assignments.id"),
        _key("leads", "assignment_id", "position"),
    )
    op.create_table(
        "lead_minutes",
        *_required(assignment_id=big, start_s=big, position=small, samples=binary),
        _owner("lead_minutes", "assignment_id", "assignments.id"),
        _key("lead_minutes", "assignment_id", "start_s", "position"),
    )
    op.create_table(
        "revisions",
        *_required(patient_id=sa.Uuid(), number=big),
        _owner("revisions", "patient_id", "patients.id"),
        _key("revisions", "patient_id"),
    )
    op.create_table(
        "corrections",
        sa.Column("id", big, sa.Identity(always=False), nullable=False),
        *_required(assignment_id=big, action=text, start_s=sa.Double(), end_s=sa.Double()),
        *_required(beats=binary, made_by=text, made_at=_TIME, revision=big),
        *(sa.Column(name, text) for name in ("label", "kind", "new_kind", "undone_by")),
        sa.Column("undone_at", _TIME),
        _owner("corrections", "assignment_id", "assignments.id"),
        _key("corrections", "id"),
    )
    op.create_index(
        "corrections_assignment_id_end_s_idx", "corrections", ["assignment_id", "end_s"]
    )
    op.create_table(
        "reanalyses",
        *_required(id=sa.Uuid(), patient_id=sa.Uuid(), start_s=big, end_s=big, asked_by=text),
        *_required(created_at=_TIME, state=text, unfinished=JSONB(none_as_null=True)),
        *_required(minutes=big, minutes_done=big, revision=big),
        sa.Column("device_id", sa.Uuid()),
        sa.Column("error", text),
        _owner("reanalyses", "patient_id", "patients.id"),
        _owner("reanalyses", "device_id", "devices.id"),
        _key("reanalyses", "id"),
    )
    op.create_index("reanalyses_patient_id_idx", "reanalyses", ["patient_id"])
    op.create_index("reanalyses_state_idx", "reanalyses", ["state"])
    op.create_table(
        "shape_sets",
        *_required(assignment_id=big, templates=binary),
        _owner("shape_sets", "assignment_id", "assignments.id"),
        _key("shape_sets", "assignment_id"),
    )
    op.create_table(
        "shape_minutes",
        *_required(assignment_id=big, start_s=big, digest=binary, shapes=binary),
        _owner("shape_minutes", "assignment_id", "shape_sets.assignment_id"),
        _key("shape_minutes", "assignment_id", "start_s"),
    )
