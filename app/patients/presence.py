"""Who is on the ward, as filters on patients."""

import sqlalchemy as sa

_SENDING_S = 660
"""Two summaries and a minute. An unassigned device heard within this time may be on somebody."""

ON_THE_WARD = sa.literal_column(
    f"""(EXISTS (SELECT FROM alarms WHERE patient_id = patients.id AND open)
    OR CASE WHEN patients.unknown_wearer THEN EXISTS (
        SELECT FROM assignments a JOIN traffic t USING (device_id)
        WHERE a.patient_id = patients.id AND a.until_s IS NULL AND t.last_frame_at
            > greatest(patients.created_at, now() - make_interval(secs => {_SENDING_S})))
    ELSE patients.discharged_at IS NULL AND (
        SELECT bool_and(d.uploaded) FROM assignments a JOIN devices d ON d.id = a.device_id
        WHERE a.patient_id = patients.id) IS NOT TRUE END)""",
    sa.Boolean,
)
"""Not the discharged, nor those with only recordings; but an open alarm is never out of sight."""

WAS_MEASURED = sa.literal_column(
    "EXISTS (SELECT FROM observations WHERE patient_id = patients.id)", sa.Boolean
)
