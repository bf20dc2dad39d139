"""Whether anybody would be told."""

from collections.abc import Iterable
from uuid import UUID

from sqlalchemy.orm import Session

from app.runtime.database import as_json, sql


def untold(db: Session, patient_ids: Iterable[UUID]) -> set[UUID]:
    """The patients whose high alarm would reach nobody.

    They and their team have no contact, or the latest message to each reached none of its
    recipients. A contact that was never tried counts as working.
    """
    rows = sql(
        db,
        """SELECT p.id FROM patients p
        WHERE p.id = ANY(ARRAY(SELECT json_array_elements_text(%(ids)s::json)::uuid))
        AND NOT EXISTS (
            SELECT FROM contacts c WHERE (c.patient_id = p.id OR c.team_id = p.team_id)
            AND coalesce((
                SELECT n.error IS NULL OR n.accepted <> '[]' FROM notifications n
                WHERE n.contact_id = c.id AND n.created_at >= c.addressed_at
                AND (n.state = 'sent' OR n.error IS NOT NULL)
                ORDER BY n.created_at DESC LIMIT 1), true))""",
        ids=as_json(list(patient_ids)),
    )
    return {row.id for row in rows}
