"""The table that a node downloads."""

from uuid import UUID

from sqlalchemy.orm import Session

from app.rulesets import compiled
from app.runtime.database import sql

TAG_SQL = f"""'"' || {compiled.ACTIVE_SQL} || coalesce((
    SELECT '-' || left(md5(jsonb_object_agg(o.pattern, o.change)::text), 12)
    FROM assignments a JOIN overrides o USING (patient_id)
    WHERE a.device_id = d.id AND a.until_s IS NULL), '') || '"'"""
"""The ETag for the device `d`. Every ingest answers with it, so it needs no compiling."""


def for_device(db: Session, device_id: UUID) -> tuple[str, bytes]:
    # The tag is read first: if the patterns change in between, the node fetches once more.
    (row,) = sql(
        db,
        f"""SELECT {TAG_SQL} AS tag, w.patient_id FROM devices d
        JOIN assignments w ON w.device_id = d.id AND w.until_s IS NULL WHERE d.id = %(id)s""",
        id=device_id,
    )
    return row.tag, compiled.for_patient(db, row.patient_id).table.to_bytes()
